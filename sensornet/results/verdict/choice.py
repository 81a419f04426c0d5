"""The answer to a study, as data: which scheme to deploy in each setting, and what stands against it.

A scheme that is not viable is never chosen, and nor is one whose mean error is above the target. Schemes are ranked by
what they were measured to cost, not by their budgets: some methods ignore the budget, and feedback is not in it.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple, get_args

from sensornet.results.verdict.caveats import Caveat
from sensornet.results.verdict.comparisons import Compare, Ratio
from sensornet.results.verdict.schemes import ROUNDING, Goal, Scheme, by_setting, distinct, grouped, pareto_front
from sensornet.scenario.model import Objective

Status = Literal["met", "missed", "no_target", "no_truth", "none_viable"]
NEARLY_BEST = 0.1
"""With no target, a scheme is accurate enough if its error is within this share of the lowest."""
_NEAR_MISS = 0.05
_MUCH_BETTER = 1.5


class Rival(NamedTuple):
    """A scheme that is accurate enough too, and much better than the chosen one on another cost."""

    scheme: Scheme
    objective: Objective
    ratio: Ratio
    """The chosen scheme's figure over the rival's."""


@dataclass(frozen=True)
class Verdict:
    """The answer in one setting."""

    conditions: dict[str, Any]
    schemes: list[Scheme]
    """No method is repeated for a choice that it ignores."""
    front: list[Scheme]
    """The viable schemes that are more accurate than all that cost no more, cheapest first."""
    baseline: Scheme | None
    """The scheme that sends every reading to a centre, if there is one. It may not be viable."""
    status: Status
    chosen: Scheme | None = None
    """The cheapest viable scheme that is accurate enough. There is one if the status is `met` or `no_target`."""
    closest: Scheme | None = None
    """The most accurate viable scheme; with `no_truth` the cheapest; with `none_viable` the one that would have won."""
    sure: bool | None = None
    """Whether the whole interval of the chosen scheme's error is within the target. None without either."""
    safe: Scheme | None = None
    """If the chosen scheme is not sure, the cheapest that is."""
    runner_up: Scheme | None = None
    """What would be chosen without the chosen scheme's method."""
    ruled_out: list[Scheme] = field(default_factory=list)
    """For each method, the cheapest scheme that would have won if it were viable."""
    near_miss: Scheme | None = None
    """The cheaper scheme nearest the target, if it misses by little or by less than its interval."""
    real_time: Scheme | None = None
    """If the chosen scheme smooths, the cheapest that is accurate enough without."""
    rivals: list[Rival] = field(default_factory=list)


def decide(schemes: Iterable[Scheme], goal: Goal, compare: Compare, methods: Mapping[str, str]) -> list[Verdict]:
    """A verdict for each setting. Rivals are added to the chosen schemes' caveats.

    `methods` gives each method's parts, as the manifest does.
    """
    verdicts = [_in_setting(distinct(shared), goal, compare, methods) for shared in by_setting(schemes)]
    for verdict in verdicts:
        if verdict.chosen:
            verdict.chosen.caveats.extend(Caveat("rival", _on_rival(rival)) for rival in verdict.rivals)
    return verdicts


def best_of(schemes: Sequence[Scheme], goal: Goal) -> Scheme | None:
    """The cheapest that is accurate enough, or else the most accurate. Only if none is viable are the others taken."""
    schemes = [scheme for scheme in schemes if scheme.viable] or schemes
    front = pareto_front(schemes, goal.objective)
    if not front:
        return _cheapest([scheme for scheme in schemes if not scheme.diverged], goal.objective)
    return _cheapest(_accurate_enough(schemes, goal, most_accurate=front[-1]), goal.objective) or front[-1]


def _in_setting(schemes: list[Scheme], goal: Goal, compare: Compare, methods: Mapping[str, str]) -> Verdict:
    objective = goal.objective
    viable = [scheme for scheme in schemes if scheme.viable]
    front = pareto_front(viable, objective)
    verdict = Verdict(schemes[0].conditions, schemes, front, _baseline(schemes, methods), "none_viable")
    if not viable:
        return replace(verdict, closest=best_of(schemes, goal))
    if not front:
        return replace(verdict, status="no_truth", closest=_cheapest(viable, objective))

    accurate = _accurate_enough(schemes, goal, most_accurate=front[-1])
    candidates = [scheme for scheme in accurate if scheme.viable]
    chosen = _cheapest(candidates, objective)
    price = chosen.cost(objective) if chosen else math.inf
    unviable = [scheme for scheme in accurate if not scheme.viable and scheme.cost(objective) <= price]
    verdict = replace(verdict, closest=front[-1], ruled_out=_cheapest_of_each_method(unviable, objective))
    if chosen is None:
        return replace(verdict, status="missed")

    cheaper = [scheme for scheme in viable if scheme.cost(objective) < price]
    in_real_time = [scheme for scheme in candidates if not _smooths(scheme)]
    highest_error = goal.error_interval(chosen)[1]
    sure = None if goal.target is None or math.isnan(highest_error) else highest_error <= goal.target
    safe = [scheme for scheme in candidates if goal.target and goal.error_interval(scheme)[1] <= goal.target]
    return replace(
        verdict,
        status="no_target" if goal.target is None else "met",
        chosen=chosen,
        sure=sure,
        safe=None if sure else _cheapest(safe, objective),
        runner_up=_cheapest([scheme for scheme in candidates if scheme.method != chosen.method], objective),
        near_miss=min((scheme for scheme in cheaper if _nearly_meets(scheme, goal)), key=goal.error, default=None),
        real_time=_cheapest(in_real_time, objective) if _smooths(chosen) else None,
        rivals=_rivals(chosen, candidates, objective, compare),
    )


def _accurate_enough(schemes: Iterable[Scheme], goal: Goal, most_accurate: Scheme) -> list[Scheme]:
    if goal.target is None:
        return [scheme for scheme in schemes if scheme["rmse"] <= (1 + NEARLY_BEST) * most_accurate["rmse"]]
    return [scheme for scheme in schemes if goal.error(scheme) <= goal.target]


def _cheapest(schemes: Sequence[Scheme], objective: Objective) -> Scheme | None:
    """Of those that cost the same, the most accurate; and of those, the first."""
    if not schemes:
        return None
    price = min(scheme.cost(objective) for scheme in schemes)
    tied = [scheme for scheme in schemes if not scheme.cost(objective) > price * (1 + ROUNDING)]
    error = min(scheme["rmse"] for scheme in tied)
    return next(scheme for scheme in tied if not scheme["rmse"] > error * (1 + ROUNDING))


def _cheapest_of_each_method(schemes: Iterable[Scheme], objective: Objective) -> list[Scheme]:
    by_cost = sorted(schemes, key=lambda scheme: scheme.cost(objective))
    return [own[0] for own in grouped(by_cost, lambda scheme: scheme.method).values()]


def _baseline(schemes: Iterable[Scheme], methods: Mapping[str, str]) -> Scheme | None:
    """Of those that send everything to a centre, a plain Kalman filter if there is one."""
    central = [
        scheme
        for scheme in schemes
        if methods.get(scheme.method, "").startswith("all + ") and scheme["uplink_bytes"] and not scheme.has("rounds")
    ]
    return min(central, key=lambda scheme: methods[scheme.method] != "all + kalman", default=None)


def _smooths(scheme: Scheme) -> bool:
    return scheme.has("smoothed_fraction")


def _nearly_meets(scheme: Scheme, goal: Goal) -> bool:
    if goal.target is None:
        return False
    return goal.error(scheme) <= (1 + _NEAR_MISS) * goal.target or goal.error_interval(scheme)[0] <= goal.target


def _rivals(chosen: Scheme, candidates: Sequence[Scheme], objective: Objective, compare: Compare) -> list[Rival]:
    """A gap that the paired interval puts down to chance does not count, nor a lifetime under the ideal radio."""
    rivals = []
    for other in get_args(Objective):
        best = _cheapest(candidates, other)
        if other == objective or best is None or (other == "lifetime" and not best.has("lifetime_days")):
            continue
        ratio = compare(chosen, best, other)
        if chosen.cost(other) > _MUCH_BETTER * best.cost(other) and (ratio.is_clear or not ratio.has_interval):
            rivals.append(Rival(best, other, ratio))
    return rivals


def _on_rival(rival: Rival) -> str:
    choices = ", ".join(f"{path} {value}" for path, value in rival.scheme.choices.items())
    name = f"{rival.scheme.method} ({choices})" if choices else rival.scheme.method
    times = rival.ratio.value
    if rival.objective == "lifetime":
        gap = f"the batteries last {_rounded(1 / times)} times as long with {name}"
    elif math.isinf(times):
        gap = f"no {rival.objective} would be spent with {name}"
    else:
        gap = f"it uses {_rounded(times)} times the {rival.objective} of {name}"
    return f"{gap}, which is accurate enough too"


def _rounded(times: float) -> str:
    return f"{times:.1f}" if times < 10 else f"{times:,.0f}"
