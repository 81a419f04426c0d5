"""The result folder: its manifest, and writing and reading its tables."""
