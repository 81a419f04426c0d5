"""Centre or no centre? The best scheme with a fusion centre, beside the best of each method that needs none."""

from __future__ import annotations

from typing import NamedTuple

from sensornet.results.report import phrases
from sensornet.results.report.view import View, name_of, values_text
from sensornet.results.report.words import continuing, plain
from sensornet.results.verdict.choice import Verdict, best_of
from sensornet.results.verdict.schemes import Scheme, grouped

QUESTION = "Centre or no centre?"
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
    return [contest for verdict in view.verdicts if (contest := _contest(view, verdict))]


def challenger(view: View, verdict: Verdict) -> Scheme | None:
    """The best scheme on the other side from the chosen one."""
    contest = _contest(view, verdict)
    if contest is None:
        return None
    return best_of(contest.decentralised, view.goal) if verdict.chosen is contest.central else contest.central


def who_knows(view: View, scheme: Scheme) -> str:
    return _WITHOUT_A_CENTRE.get(_estimator(view, scheme), _AT_THE_CENTRE)


def sentence(view: View) -> str:
    """The answer to the question. It is empty unless the study has both sides, and chose a scheme."""
    decided = [contest for contest in contests(view) if contest.verdict.chosen]
    if not decided:
        return ""
    if len(view.verdicts) == 1:
        return _in_one_setting(view, decided[0].verdict)
    without = [contest for contest in decided if contest.verdict.chosen is not contest.central]
    if not without:
        return "A centre wins in every setting."
    if len(without) == len(decided):
        return "Doing without a centre wins in every setting."
    where = f"in {len(without)} of {len(decided)} settings"
    if len(without) <= 3:
        where = "with " + ", and with ".join(values_text(contest.verdict.conditions) for contest in without)
    return f"Doing without a centre wins {where}. Elsewhere a centre wins."


def _contest(view: View, verdict: Verdict) -> Contest | None:
    sides = grouped(verdict.schemes, lambda scheme: _needs_centre(view, scheme))
    central = _best(view, verdict, sides.get(True, []))
    by_method = grouped(sides.get(False, []), lambda scheme: scheme.method)
    others = [best for own in by_method.values() if (best := _best(view, verdict, own))]
    return Contest(verdict, central, others) if central and others else None


def _in_one_setting(view: View, verdict: Verdict) -> str:
    chosen, loser = verdict.chosen, challenger(view, verdict)
    assert chosen is not None and loser is not None
    difference = f"{name_of(loser)}, {_beside(view, loser, chosen)}"
    if _needs_centre(view, chosen):
        return f"Keep the centre. The best scheme without one, {difference}."
    knowledge = continuing(who_knows(view, chosen))
    return f"Do without. The best scheme with a centre, {difference}. With {plain(chosen.method)}, {knowledge}"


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
