"""Filters in which each node talks only to its radio neighbours."""
