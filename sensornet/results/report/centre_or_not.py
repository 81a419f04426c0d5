"""Centre or no centre? The answer in words."""

from __future__ import annotations

from sensornet.results.report import phrases, quantities
from sensornet.results.report.view import View, name_of, values_text
from sensornet.results.report.words import continuing, listed, plain
from sensornet.results.verdict.contest import Contest
from sensornet.results.verdict.schemes import Scheme

QUESTION = "Centre or no centre?"


def sentence(view: View) -> str:
    """It is empty unless the study has both sides, and chose a scheme."""
    decided = [(each, each.chosen, each.contest) for each in view.verdicts if each.contest and each.chosen]
    if not decided:
        return ""
    without = [verdict for verdict, chosen, _ in decided if not chosen.needs_centre]
    if len(view.verdicts) == 1:
        outcome = _in_one_setting(view, *decided[0][1:])
    elif not without:
        outcome = "A centre wins in every setting."
    elif len(without) == len(decided):
        outcome = "Doing without a centre wins in every setting."
    else:
        where = f"in {len(without)} of {len(decided)} settings"
        if len(without) <= 3:
            where = "with " + ", and with ".join(values_text(verdict.conditions) for verdict in without)
        outcome = f"Doing without a centre wins {where}. Elsewhere a centre wins."
    return outcome + _untried(view, [(chosen, contest) for _, chosen, contest in decided])


def _in_one_setting(view: View, chosen: Scheme, contest: Contest) -> str:
    loser = contest.loser
    assert loser is not None
    difference = f"{name_of(loser)}, {phrases.beside(view, loser, chosen)}."
    if len(contest.longest_lived) == 2:
        central, other = map(quantities.LIFETIME.text, contest.longest_lived)
        difference += f" With each side at its best, batteries last {central} with a centre and {other} without."
    if chosen.needs_centre:
        return f"Keep the centre. The best scheme without one, {difference}"
    knowledge = continuing(plain(chosen.traits.knows))
    return f"Do without. The best scheme with a centre, {difference} With {plain(chosen.method)}, {knowledge}"


def _untried(view: View, outcomes: list[tuple[Scheme, Contest]]) -> str:
    """The means that a losing side was not given."""
    means = {
        "a send rule": any(contest.loser_lacked_a_rule for _, contest in outcomes),
        "network.merge": view.assumed.unmerged and any(not chosen.needs_centre for chosen, _ in outcomes),
        "a window_seconds of its own": view.assumed.window_seconds is not None,
    }
    lacking = [name for name, lacked in means.items() if lacked]
    return f" For a fair contest, also try the losing side with {listed(lacking)}." if lacking else ""
