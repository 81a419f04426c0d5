"""The report of a result folder: the answer in words, one offline page, and its figures as files."""

from __future__ import annotations

import logging
from contextlib import suppress
from pathlib import Path

from sensornet.results.files import replacing
from sensornet.results.folder.reading import Folder
from sensornet.results.report import renderer
from sensornet.results.report.charts import Figure
from sensornet.results.report.figures import NAMES, details, study_figures
from sensornet.results.report.page import notebook_page, page
from sensornet.results.report.sentences import answer
from sensornet.results.report.tradeoffs import shown_tradeoffs, tradeoff_figure
from sensornet.results.report.view import View

__all__ = ["answer", "notebook_html", "warm_up", "write_report"]


def warm_up() -> None:
    """Start the chart renderer in the background, so that it is ready when the study ends."""
    with suppress(renderer.RendererDied):  # write_report tries again, and reports it
        renderer.start()


def write_report(results: Folder) -> None:
    """Write `report.html`, and each figure as PNG, SVG and PDF in `figures/`.

    Where the chart renderer cannot run, the page still has its words and tables, and one line is logged.
    """
    warm_up()
    view = View(results)
    overview = study_figures(view)
    points = list(details(view))
    folder = results.folder / "figures"
    _clear(folder)
    javascript = ""
    try:
        javascript = renderer.javascript()
        _save(overview + (points[0].figures if points else []), folder)
    except renderer.RendererDied as error:
        logging.getLogger("sensornet").warning(
            f"The figures could not be drawn: {error}, as it does under a cap on memory such as `ulimit -v`. "
            "`sensornet report` on the result folder tries again."
        )
    with replacing(results.folder / "report.html") as file:
        file.write(page(view, overview, points, javascript).encode())


def notebook_html(results: Folder) -> str:
    """The answer and the main figure, as a piece of HTML that needs no script. Nothing is written."""
    view = View(results)
    figure = tradeoff_figure(view, shown_tradeoffs(view)[0])
    svg = None
    with suppress(renderer.RendererDied), renderer.drawing({figure.name: figure.for_print()}) as drawn:
        svg = dict(drawn)[figure.name]
    return notebook_page(view, figure.title, svg)


def _clear(folder: Path) -> None:
    """Remove the figures of an earlier study, and no other file."""
    folder.mkdir(exist_ok=True)
    for name in NAMES:
        for suffix in renderer.FORMATS:
            (folder / f"{name}.{suffix}").unlink(missing_ok=True)


def _save(figures: list[Figure], folder: Path) -> None:
    with renderer.drawing({figure.name: figure.for_print() for figure in figures}) as drawn:
        for name, svg in drawn:
            renderer.save(svg, folder, name)
