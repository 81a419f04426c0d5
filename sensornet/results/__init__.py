"""Scoring, the result folder and the report."""
