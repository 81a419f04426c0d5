"""What ns-3 3.37 gives for unslotted CSMA/CA, and the same experiments as scenarios.

In each period every sensor offers one message to a sink, at a uniform time within a window. Every link has the same
power. `retries: 3` means acknowledged frames, and 0 unacknowledged.
"""

import itertools
from pathlib import Path

import pandas as pd

TABLE = pd.read_csv(Path(__file__).with_name("ns3_csma.csv"))


def topology(name, sensors, folder):
    """`hidden` has two halves that cannot hear each other. A grid is 5 by 5, and its routes go along x first."""
    if name == "star":
        return "star"
    files = {}
    if name == "hidden":
        pairs = [
            (a, b) for a, b in itertools.combinations(range(sensors), 2) if (a < sensors // 2) == (b < sensors // 2)
        ]
        links = [*pairs, *((sensor, "sink") for sensor in range(sensors))]
    elif name == "line":
        links = list(itertools.pairwise(["sink", *range(sensors)]))
    else:
        side = range(-2, 3) if name == "grid_centre" else range(5)
        places = sorted(itertools.product(side, side), key=lambda place: place == (0, 0))
        names = dict(zip(places, [*range(24), "sink"], strict=True))
        pairs = itertools.combinations(places, 2)
        links = [(names[a], names[b]) for a, b in pairs if abs(a[0] - b[0]) + abs(a[1] - b[1]) == 1]
        rows = [(names[x, y], x * (10 - abs(y) / 10), y * 10) for x, y in places]  # outer rows are the shorter way
        files["positions"] = pd.DataFrame(rows, columns=["id", "x", "y"])
    files["links"] = pd.DataFrame(links, columns=["from", "to"])
    for key, table in files.items():
        table.to_csv(Path(folder, f"{key}.csv"), index=False)
    return {"kind": "file"} | {key: str(Path(folder, f"{key}.csv")) for key in files}


def scenario(row, messages, folder):
    """`row` has the table's first five fields."""
    network = {
        "topology": topology(row.topology, row.sensors, folder),
        "precision": "float32",
        "retries": row.retries,
        "slot_seconds": 5,
        "mac": {"kind": "csma", "window_seconds": row.window_seconds},
    }
    world = {"kind": "spiral", "sensors": row.sensors, "rows_per_sensor": row.payload_bytes // 4}
    return {"slots": messages // row.sensors, "world": world, "network": network, "methods": {"all": {}}}


def figures(summary):
    """Ours, under the table's names."""
    row = summary.iloc[0]
    return {
        "delivered_share": row.delivered / row.messages,
        "transmissions_per_message": row.transmissions / row.messages,
        "latency_ms": 1e3 * row.latency_s,
    }
