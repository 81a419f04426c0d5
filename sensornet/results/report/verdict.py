"""The answer in words: the best scheme at each bandwidth, and the cheapest that meets the target.

Bandwidth is the bytes that were on air, not the budget: some methods ignore the budget, and feedback is not in it.
"""

from __future__ import annotations

import itertools

from sensornet.results.folder import Results
from sensornet.results.report.outcomes import ROUNDING, Outcome, Outcomes, divergence, grouped, pareto_front, spread
from sensornet.results.report.words import number, percent, plain

_MOST_SETTINGS = 6
_MOST_STEPS = 7


def answer(results: Results) -> list[str]:
    """A few plain sentences on which scheme buys the most."""
    outcomes = Outcomes(results)
    if not outcomes.all:
        return ["No method finished, so there is nothing to compare."]
    sentences: list[str] = []
    winners: list[Outcome] = []
    for setting in spread(list(outcomes.settings), _MOST_SETTINGS):
        said, named = _in_setting(outcomes.settings[setting], outcomes.target, brief=len(outcomes.settings) > 1)
        sentences += [f"With {setting}, {text[0].lower()}{text[1:]}" if setting else text for text in said]
        winners += named
    if len(outcomes.settings) > _MOST_SETTINGS:
        sentences.append(f"These are {_MOST_SETTINGS} of {len(outcomes.settings)} settings; summary.csv has them all.")
    sentences += filter(None, [*_caveats(winners), divergence(outcomes.all)])
    if len(outcomes.all) > 1 and winners and not any(winner.has("rmse_ci95") for winner in winners):
        sentences.append("One run gives no confidence intervals, so small differences may be chance.")
    if failed := len(results.failures):
        sentences.append(f"Left out: {failed} of {failed + len(outcomes.all)} results, which failed.")
    if results.manifest.get("complete") is False and not failed:
        sentences.append("The study is not complete, so the answer may change.")
    return sentences


def cheapest_within(outcomes: list[Outcome], target: float) -> Outcome | None:
    meeting = (outcome for outcome in outcomes if outcome.has("rmse", "air_bytes") and outcome["rmse"] <= target)
    return min(meeting, key=lambda outcome: (outcome["air_bytes"], outcome["rmse"]), default=None)


def _in_setting(outcomes: list[Outcome], target: float | None, brief: bool) -> tuple[list[str], list[Outcome]]:
    """The sentences on one setting, and the outcomes that they recommend."""
    front = pareto_front(outcomes, "air_bytes")
    if not front and any(outcome.diverged for outcome in outcomes):
        return ["Every scheme diverged."], []
    if not front:
        cheapest = min(outcomes, key=lambda outcome: outcome["air_bytes"])
        return [
            "There is no RMSE to rank by, as no truth is known. "
            f"The fewest bytes on air are {number(cheapest['air_bytes'])} per slot, by {cheapest.name}."
        ], []
    sentences, winners = ([], []) if target is None else _on_target(outcomes, front[-1], target)
    if len(outcomes) == 1:
        return sentences or [f"The only scheme is {_offer(front[0])}."], front
    reigns = [list(reign) for _, reign in itertools.groupby(front, lambda outcome: outcome.method)]
    shown = _landmarks(front) if brief or len(reigns) > _MOST_STEPS else front
    if brief:
        steps = "; ".join(
            f"at {number(step['air_bytes'])}, {step.name} with RMSE {_rmse(step)}{_rival([step], outcomes)}"
            for step in shown
        )
        return [*sentences, f"The best by bytes on air per slot: {steps}."], winners + shown
    if len(shown) < len(front):
        sentences += [_on_reign("At", [step], outcomes) for step in shown]
        sentences.append(f"These are {len(shown)} of the {len(front)} points on the Pareto front.")
    else:
        sentences += [_on_reign("From", reign, outcomes) for reign in reigns]
    return sentences + _as_accurate(front[-1], outcomes), winners + shown


def _landmarks(front: list[Outcome]) -> list[Outcome]:
    """A few points over the whole front. Of two that cost nearly the same, the more accurate stays."""
    if len(front) <= _MOST_STEPS:
        return front
    apart = (front[-1]["air_bytes"] / (front[0]["air_bytes"] or front[1]["air_bytes"])) ** (1 / (_MOST_STEPS - 0.5))
    kept = [front[-1]]
    for outcome in reversed(front[:-1]):
        if outcome["air_bytes"] * apart <= kept[-1]["air_bytes"]:
            kept.append(outcome)
    return kept[::-1]


def _on_reign(opening: str, reign: list[Outcome], outcomes: list[Outcome]) -> str:
    """A stretch of the front that one method holds."""
    first, last = reign[0], reign[-1]
    text = f"{opening} {number(first['air_bytes'])} bytes on air per slot, "
    text += f"the best is {first.name}: RMSE {_rmse(first)}"
    if last is not first:
        text += f", falling to {_rmse(last)} at {number(last['air_bytes'])} bytes ({last.values(last.choices)})"
    return f"{text}{_rival(reign, outcomes)}."


def _as_accurate(best: Outcome, outcomes: list[Outcome]) -> list[str]:
    """The cheapest other method that matches the lowest RMSE, but with more bytes."""
    dearer = [o for o in outcomes if o.method != best.method and o["air_bytes"] > best["air_bytes"]]
    other = cheapest_within(dearer, best["rmse"] * (1 + ROUNDING))
    return [f"The same RMSE costs {other.name} {number(other['air_bytes'])} bytes per slot."] if other else []


def _on_target(outcomes: list[Outcome], closest: Outcome, target: float) -> tuple[list[str], list[Outcome]]:
    winner = cheapest_within(outcomes, target)
    if winner is None:
        return [f"No scheme meets the target RMSE of {target:g}. The closest is {_offer(closest, target)}."], [closest]
    text = f"The cheapest scheme that meets the target RMSE of {target:g} is {_offer(winner, target)}."
    winners = [winner]
    if winner["rmse"] + winner.margin > target:
        text += " Its 95% confidence interval reaches above the target."
    if _smooths(winner) or _unconverged(winner):
        sound = cheapest_within([o for o in outcomes if not _smooths(o) and not _unconverged(o)], target)
        text += f" Of those that {'work in real time' if _smooths(winner) else 'converged'}, "
        text += f"it is {_offer(sound, target)}." if sound else "none does."
        winners += [sound] if sound else []
    return [text], winners


def _offer(outcome: Outcome, target: float | None = None) -> str:
    return f"{outcome.name}: RMSE {_rmse(outcome, target)} for {number(outcome['air_bytes'])} bytes on air per slot"


def _rmse(outcome: Outcome, target: float | None = None) -> str:
    """With as many digits as show on which side of the target it lies."""
    rmse, digits = outcome["rmse"], 3
    while target is not None and digits < 17 and (float(f"{rmse:.{digits}g}") <= target) != (rmse <= target):
        digits += 1
    return number(rmse, digits) + (f" ± {number(outcome.margin, 2)}" if outcome.margin else "")


def _rival(reign: list[Outcome], outcomes: list[Outcome]) -> str:
    """Another method that costs no more than a winner and cannot be told from it."""
    for winner in reign:
        rivals = [o for o in outcomes if o.method != winner.method and o.has("rmse")]
        where = f" at {number(winner['air_bytes'])} bytes" if len(reign) > 1 else ""
        for rival in sorted((o for o in rivals if o["air_bytes"] <= winner["air_bytes"]), key=lambda o: o["rmse"]):
            gap = rival["rmse"] - winner["rmse"]
            if gap <= ROUNDING * winner["rmse"]:
                return f", tied{where} with {rival.name}"
            if gap <= rival.margin + winner.margin:
                return f", though{where} its confidence interval overlaps that of {rival.name}"
    return ""


def _smooths(outcome: Outcome) -> bool:
    return outcome.has("smoothed_fraction")


def _unconverged(outcome: Outcome) -> bool:
    return outcome["converged"] < 1


def _caveats(winners: list[Outcome]) -> list[str]:
    sentences = []
    for method, own in grouped(winners, lambda outcome: outcome.method).items():
        if any(map(_smooths, own)):
            sentences.append(f"Note that {plain(method)} smooths with later readings, so it is not real-time.")
        if shares := [outcome["converged"] for outcome in own if _unconverged(outcome)]:
            sentences.append(
                f"Note that {plain(method)} did not always converge: in as few as {percent(min(shares))} of slots."
            )
    return sentences
