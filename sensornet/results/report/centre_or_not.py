"""Centre or no centre? The best scheme with a fusion centre, beside the best of each method that needs none."""

from __future__ import annotations

from typing import NamedTuple

from sensornet.results.report import phrases
from sensornet.results.report.view import View, name_of, values_text
from sensornet.results.schemes import Scheme, grouped
from sensornet.results.verdict import Verdict, best_of

_AT_THE_CENTRE = "The centre knows the whole field."
_WITHOUT_A_CENTRE = {
    "gabp": "Each GaBP node knows all the states that are coupled to its own.",
    "gabp_steady": "Each GaBP node knows its own block, and no one has the whole field.",
    "gabp_local": "Each sensor knows its own value, and no one has the whole field.",
    "gabp_tree": "Every sensor knows the whole state.",
    "consensus": "Every sensor has its own estimate of the whole state.",
    "alone": "Each sensor knows only what its own readings say.",
}
"""Who knows what after a slot, by estimator."""


class Contest(NamedTuple):
    """The two sides in one setting."""

    verdict: Verdict
    central: Scheme
    decentralised: list[Scheme]
    """The best scheme of each method."""


def contests(view: View) -> list[Contest]:
    """One for each setting that has both sides."""
    found = []
    for verdict in view.verdicts:
        sides = grouped(verdict.schemes, lambda scheme: _needs_centre(view, scheme))
        central = _best(view, verdict, sides.get(True, []))
        by_method = grouped(sides.get(False, []), lambda scheme: scheme.method)
        others = [best for own in by_method.values() if (best := _best(view, verdict, own))]
        if central and others:
            found.append(Contest(verdict, central, others))
    return found


def who_knows(view: View, scheme: Scheme) -> str:
    return _WITHOUT_A_CENTRE.get(_estimator(view, scheme), _AT_THE_CENTRE)


def sentence(view: View) -> str:
    """Empty unless the study has both sides, and chose a scheme."""
    decided = [contest for contest in contests(view) if contest.verdict.chosen]
    if not decided:
        return ""
    if len(view.verdicts) == 1:
        return f"Centre or no centre? {_in_one_setting(view, decided[0])}"
    without = [contest for contest in decided if contest.verdict.chosen is not contest.central]
    if not without:
        return "Centre or no centre? A centre wins in every setting."
    if len(without) == len(decided):
        return "Centre or no centre? Doing without a centre wins in every setting."
    where = f"in {len(without)} of {len(decided)} settings"
    if len(without) <= 3:
        where = "with " + ", and with ".join(values_text(contest.verdict.conditions) for contest in without)
    return f"Centre or no centre? Doing without a centre wins {where}. Elsewhere a centre wins."


def _in_one_setting(view: View, contest: Contest) -> str:
    chosen = contest.verdict.chosen
    assert chosen is not None
    if chosen is not contest.central:
        rival = _beside(view, contest.central, chosen)
        return f"No centre. The best scheme with one, {name_of(contest.central)}, {rival}. {who_knows(view, chosen)}"
    challenger = best_of(contest.decentralised, view.goal) or contest.decentralised[0]
    return f"Keep the centre. The best scheme without one, {name_of(challenger)}, {_beside(view, challenger, chosen)}."


def _beside(view: View, loser: Scheme, chosen: Scheme) -> str:
    if not loser.viable:
        return f"is not viable: {phrases.faults(loser)}"
    changes = (phrases.compared(view, loser, chosen, measure) for measure in (view.goal.objective, "error"))
    return " and ".join(filter(None, changes)) or f"has {phrases.offer(view, loser)}"


def _best(view: View, verdict: Verdict, schemes: list[Scheme]) -> Scheme | None:
    return verdict.chosen if verdict.chosen in schemes else best_of(schemes, view.goal)


def _needs_centre(view: View, scheme: Scheme) -> bool:
    return _estimator(view, scheme) not in _WITHOUT_A_CENTRE


def _estimator(view: View, scheme: Scheme) -> str:
    """The manifest describes a method as "rule + estimator", at the first sweep point."""
    path = f"methods.{scheme.method}.estimate"
    if swept := scheme.row.get(f"{path}.kind") or scheme.row.get(path):
        return str(swept)
    parts = (view.results.manifest.get("methods") or {}).get(scheme.method, "").split(" + ")
    return parts[1] if len(parts) > 1 else ""
