"""The report of a result folder: the answer in words, one offline page, and its figures as files."""

from __future__ import annotations

from contextlib import suppress
from itertools import islice

from sensornet.results.atomic import replacing
from sensornet.results.folder import Results
from sensornet.results.report import renderer
from sensornet.results.report.charts import for_print
from sensornet.results.report.figures import NAMES, details, main_point
from sensornet.results.report.outcomes import Outcomes
from sensornet.results.report.page import page
from sensornet.results.report.tradeoffs import study_figures
from sensornet.results.report.verdict import answer

__all__ = ["answer", "warm_up", "write_report"]


def warm_up() -> None:
    """Start the chart renderer in the background, so that it is ready when the study ends."""
    with suppress(OSError):  # write_report tries again, and reports it
        renderer.start()


def write_report(results: Results) -> None:
    """Write `report.html`, and each figure as PNG, SVG and PDF in `figures/`."""
    warm_up()
    outcomes = Outcomes(results)
    main = main_point(outcomes)
    overview, points = study_figures(outcomes, main), details(results, outcomes, main)
    first = list(islice(points, 1))  # the others are built while the renderer works
    printed = {figure.name: for_print(figure.spec) for figure in overview + (first[0].figures if first else [])}
    folder = results.folder / "figures"
    folder.mkdir(exist_ok=True)
    with renderer.drawing(printed) as drawn:
        with replacing(results.folder / "report.html") as file:
            file.write(page(results, outcomes, overview, [*first, *points], renderer.javascript()).encode())
        for name, svg in drawn:
            renderer.save(svg, folder, name)
    for name in set(NAMES) - set(printed):  # left by an earlier study in this folder
        for suffix in renderer.FORMATS:
            (folder / f"{name}.{suffix}").unlink(missing_ok=True)
