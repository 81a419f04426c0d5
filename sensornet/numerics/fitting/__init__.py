"""A linear Gaussian model fitted to a table of readings."""
