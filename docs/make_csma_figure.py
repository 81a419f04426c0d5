"""Draws figures/csma.png, sensornet beside ns-3. Run `python -m docs.make_csma_figure` in the repository's root."""

from pathlib import Path

import vl_convert

from tests.benchmarks.ns3_table import TABLE
from tests.benchmarks.radio import agreement

PANELS = {
    "delivered_share": ("Share delivered", {"domain": [0, 1]}),
    "transmissions_per_message": ("Transmissions per message", {"domain": [0, 7]}),
    "latency_ms": ("Mean latency, ms", {"domain": [0, 60]}),
}
TOPOLOGIES = {
    "star": "A star",
    "hidden": "Two hidden groups",
    "grid_centre": "A grid, sink in the middle",
    "grid_corner": "A grid, sink in a corner",
}


def panel(column: str, title: str, scale: dict[str, object]) -> dict[str, object]:
    axes = {
        "x": {"field": f"{column}_ns3", "type": "quantitative", "title": "ns-3", "scale": scale},
        "y": {"field": column, "type": "quantitative", "title": "sensornet", "scale": scale},
    }
    equal = [{column: end, f"{column}_ns3": end} for end in scale["domain"]]
    line = {"data": {"values": equal}, "mark": {"type": "line", "color": "#bbb", "strokeWidth": 1}, "encoding": axes}
    groups = {channel: {"field": "topology", "title": None} for channel in ("color", "shape")}
    points = {"mark": {"type": "point", "size": 30}, "encoding": axes | groups}
    return {"title": title, "width": 220, "height": 220, "layer": [line, points]}


if __name__ == "__main__":
    ours = agreement()
    theirs = TABLE[ours.columns]
    print("The largest gaps:", (ours - theirs).abs().max(), "Relative:", (ours / theirs - 1).abs().max(), sep="\n")
    topologies = TABLE.topology.map(TOPOLOGIES)
    chart = {
        "data": {"values": ours.join(theirs.add_suffix("_ns3")).assign(topology=topologies).to_dict("records")},
        "hconcat": [panel(column, *about) for column, about in PANELS.items()],
        "config": {"axis": {"grid": False}},
    }
    Path(__file__).with_name("figures").joinpath("csma.png").write_bytes(vl_convert.vegalite_to_png(chart, scale=1.5))
