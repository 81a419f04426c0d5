"""From a result folder to a working network: the firmware, and the receiver of real uplinks."""
