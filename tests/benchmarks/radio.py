"""CSMA/CA beside ns-3, and how its cost grows."""

import os
import subprocess
import tempfile
from types import SimpleNamespace

import pandas as pd

from . import ns3_table
from .bench import agree, run, seconds, show

LIBRARIES = [f"-lns3-{name}" for name in ("core", "network", "mobility", "propagation", "spectrum", "lr-wpan")]


def agreement(table=ns3_table.TABLE, messages=6000):
    """Our figures for each row of a table."""
    with tempfile.TemporaryDirectory() as folder:
        scenarios = (ns3_table.scenario(row, messages, folder) for row in table.itertuples())
        return pd.DataFrame([ns3_table.figures(run(scenario).summary) for scenario in scenarios], table.index)


def csma_table():
    """The worst gap to ns-3 over every row of ns3_csma.csv, at 6,000 messages a row."""
    theirs, ours = ns3_table.TABLE, agreement()
    agree("delivered share", (ours.delivered_share - theirs.delivered_share).abs().max(), 0.04)
    for column, tolerance in (("transmissions_per_message", 0.08), ("latency_ms", 0.12)):
        agree(f"{column}, relative", (ours[column] / theirs[column] - 1).abs().max(), tolerance)


def csma_speed(sensors=200, slots=300):
    """Messages a second on a star of 200 sensors with acknowledgements, over those of ns-3. The filter is included."""
    source = os.environ.get("SENSORNET_NS3_CSMA")
    if not source:
        print("  Skipped: install libns3-dev, and set SENSORNET_NS3_CSMA to the peer's source, ns3_csma.cc.")
        return
    with tempfile.TemporaryDirectory() as folder:
        peer = os.path.join(folder, "csma")
        subprocess.run(["g++", "-O2", "-std=c++17", source, "-o", peer, *LIBRARIES], check=True)
        for window in (0, 0.1, 1):
            call = [peer, "star_equal", str(sensors), str(window), "8", "1", "1", "100", "1"]
            fields = subprocess.run(call, capture_output=True, text=True, check=True).stdout.split(",")
            their_share, their_rate = float(fields[7]), float(fields[-3])
            row = SimpleNamespace(topology="star", sensors=sensors, window_seconds=window, payload_bytes=8, retries=3)
            scenario = ns3_table.scenario(row, sensors * slots, folder)
            share = ns3_table.figures(run(scenario).summary)["delivered_share"]
            agree(f"window {window} s: gap in the delivered share", abs(share - their_share), 0.04)
            rate = sensors * slots / seconds(scenario)["all"]
            show(f"window {window} s: messages a second", rate)
            show(f"window {window} s: over ns-3's", rate / their_rate, at_least=100)


def csma_scale(sizes=((1000, 100), (10_000, 10))):
    """Time per transmission on a geometric network with 3 retries: 10,000 sensors over 1,000."""
    network = {"topology": "geometric", "mac": "csma", "retries": 3, "slot_seconds": 1800}
    costs = []
    for sensors, slots in sizes:
        world = {"kind": "spiral", "sensors": sensors}
        scenario = {"world": world, "slots": slots, "network": network, "methods": {"all": {}}}
        rows = pd.concat(run(scenario).summary for _ in range(3))
        costs.append((rows.seconds / (slots * rows.transmissions)).min())
        show(f"{sensors:,} sensors", 1e9 * costs[-1], "ns")
    show("ratio", costs[1] / costs[0], at_most=1.5)
