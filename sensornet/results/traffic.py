"""The columns that the network's ledger fills."""

COUNTS = (
    *("messages", "delivered", "dropped", "payload_bytes"),
    *("air_bytes", "uplink_bytes", "downlink_bytes", "peer_bytes"),
)
"""Whole numbers in each slot."""
TRAFFIC = (*COUNTS, "energy_j")
"""In slots.csv, and as means over the slots in summary.csv."""
LATER_COUNTS = ("transmissions", "collisions", "late")
"""Whole numbers too, which stand at the end of both tables."""
LATER_TRAFFIC = (*LATER_COUNTS, "airtime_s", "latency_s", "send_j", "listen_j", "sleep_j")
"""All that stand there. A figure for the whole run takes the place of the mean, if there is one."""
LATER_TOTALS = ("latency_p95_s", "lifetime_days")
"""Figures for the whole run alone, at the end of summary.csv."""
NODE_TRAFFIC = (
    *("messages", "air_bytes", "heard_bytes", "energy_j", "death_slot"),
    *("send_j", "listen_j", "sleep_j", "send_s", "listen_s", "sleep_s", "lifetime_days"),
)
"""In nodes.csv."""
