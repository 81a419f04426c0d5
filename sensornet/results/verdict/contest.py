"""Centre or no centre? Each side is judged at its best, over all its methods and all the swept choices."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from sensornet.results.verdict.ranking import best_of, cheapest
from sensornet.results.verdict.schemes import Goal, Scheme, grouped


class Contest(NamedTuple):
    schemes: list[Scheme]
    """The best with a centre, then the best of each method that needs none. Each is followed by its longest-lived."""
    loser: Scheme | None
    """The best on the other side from the chosen scheme."""
    longest_lived: list[Scheme]
    """Of each side that has a scheme that is accurate enough, the centre's first."""
    loser_lacked_a_rule: bool
    """Whether the chosen scheme sends only some readings, while the other side was tried only with all."""


def contest(
    schemes: Sequence[Scheme], candidates: Sequence[Scheme], chosen: Scheme | None, goal: Goal
) -> Contest | None:
    """None unless there are both sides. The `candidates` are the schemes that are viable and accurate enough."""

    def best(some: Sequence[Scheme]) -> Scheme | None:
        return cheapest([scheme for scheme in some if scheme in candidates], goal.objective) or best_of(some, goal)

    def longest_lived(some: Sequence[Scheme]) -> Scheme | None:
        return cheapest([scheme for scheme in some if scheme in candidates and scheme.has("lifetime_days")], "lifetime")

    central = [scheme for scheme in schemes if scheme.needs_centre]
    others = [scheme for scheme in schemes if not scheme.needs_centre]
    if best(central) is None or best(others) is None:
        return None
    groups = [central, *grouped(others, lambda scheme: scheme.method).values()]
    shown = dict.fromkeys(pick(group) for group in groups for pick in (best, longest_lived))
    losers = others if chosen in central else central
    rules_tried = {scheme.traits.sends_everything for scheme in losers if scheme.traits.talks}
    return Contest(
        schemes=list(filter(None, shown)),
        loser=best(losers),
        longest_lived=list(filter(None, map(longest_lived, (central, others)))),
        loser_lacked_a_rule=chosen is not None and not chosen.traits.sends_everything and rules_tried == {True},
    )
