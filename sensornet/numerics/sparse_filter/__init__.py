"""The ℓ1 Kalman filter, and the lasso and homotopy behind it."""

from sensornet.numerics.sparse_filter.l1_filter import Path, SparseEstimate, SparseFilter

__all__ = ["Path", "SparseEstimate", "SparseFilter"]
