"""Filters that learn from the readings that were not sent."""
