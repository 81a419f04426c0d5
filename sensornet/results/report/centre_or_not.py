"""Centre or no centre? The answer in words."""

from __future__ import annotations

from sensornet.results.report import phrases
from sensornet.results.report.view import View, name_of, values_text
from sensornet.results.report.words import continuing, plain
from sensornet.results.verdict.schemes import Scheme

QUESTION = "Centre or no centre?"


def sentence(view: View) -> str:
    """It is empty unless the study has both sides, and chose a scheme."""
    decided = [(each, each.chosen, each.contest.loser) for each in view.verdicts if each.contest and each.chosen]
    if not decided:
        return ""
    _, chosen, loser = decided[0]
    if len(view.verdicts) == 1 and loser:
        return _in_one_setting(view, chosen, loser)
    without = [verdict for verdict, chosen, _ in decided if not chosen.needs_centre]
    if not without:
        return "A centre wins in every setting."
    if len(without) == len(decided):
        return "Doing without a centre wins in every setting."
    where = f"in {len(without)} of {len(decided)} settings"
    if len(without) <= 3:
        where = "with " + ", and with ".join(values_text(verdict.conditions) for verdict in without)
    return f"Doing without a centre wins {where}. Elsewhere a centre wins."


def _in_one_setting(view: View, chosen: Scheme, loser: Scheme) -> str:
    difference = f"{name_of(loser)}, {phrases.beside(view, loser, chosen)}"
    if chosen.needs_centre:
        return f"Keep the centre. The best scheme without one, {difference}."
    knowledge = continuing(plain(chosen.traits.knows))
    return f"Do without. The best scheme with a centre, {difference}. With {plain(chosen.method)}, {knowledge}"
