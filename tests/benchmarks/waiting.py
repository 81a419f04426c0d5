"""What a batch saves on real recordings."""

import os
from pathlib import Path

import sensornet

from ..made_up import threshold_that_sends
from .bench import run, show

TABLES = (
    *("molene/temperature.csv", "intel_lab/temperature.txt", "more/vlinder.csv.gz", "more/lake.csv.gz"),
    *("more/road_speeds.csv.gz", "more/soil.csv.gz", "more/router.csv.gz", "more/wind.csv.gz"),
    *("more/pm10.csv.gz", "more/library.csv.gz"),
)


def batches(precision=12):
    """`delta` sending about 12% over LoRaWAN: the sensors' waking energy with a batch, over that without."""
    if not os.environ.get("SENSORNET_DATA"):
        return print("  skipped: set SENSORNET_DATA")
    for table in TABLES:
        path = Path(os.environ["SENSORNET_DATA"], table)
        send = {"kind": "delta", "threshold": threshold_that_sends(sensornet.read_recording(path).values, 0.12)}
        results = run(
            {
                "world": {"kind": "recorded", "data": path, "train": 0.3},
                "network": {"mac": "lorawan", "precision": precision, "slot_seconds": 600},
                "methods": {str(batch): {"send": send | {"batch": batch}, "estimate": "hold"} for batch in (1, 6, 24)},
            }
        )
        sensors = results.nodes.query("role == 'sensor'")
        waking = (sensors.energy_j - sensors.sleep_j).groupby(sensors.method).sum()
        name = f"{table}, {results.summary.sent_fraction[0]:.0%} sent"
        show(f"{name}, batch 6", waking["6"] / waking["1"], at_most=0.7)
        show(f"{name}, batch 24", waking["24"] / waking["1"], at_most=0.4)
