"""Every decision: which schemes are viable, which wins, and what stands against it."""
