"""The columns that the network's ledger fills."""

COUNTS = (
    *("messages", "delivered", "dropped", "payload_bytes"),
    *("air_bytes", "uplink_bytes", "downlink_bytes", "peer_bytes"),
)
"""Whole numbers in each slot."""
TRAFFIC = (*COUNTS, "energy_j")
"""In slots.csv, and as means over the slots in summary.csv."""
LATER_TRAFFIC: tuple[str, ...] = ()
"""The same, at the end of both tables. A figure for the whole run takes the place of the mean, if there is one."""
LATER_COUNTS: tuple[str, ...] = ()
"""Those of them that are whole numbers."""
LATER_TOTALS: tuple[str, ...] = ()
"""Figures for the whole run alone, at the end of summary.csv."""
NODE_TRAFFIC = ("messages", "air_bytes", "heard_bytes", "energy_j", "death_slot")
"""In nodes.csv."""
