"""What the runs measured: scores, their summary, and how far they can be trusted."""
