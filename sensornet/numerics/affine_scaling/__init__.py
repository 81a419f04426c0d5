"""Linear programs by affine scaling, with each step solved by Gaussian belief propagation."""

from sensornet.numerics.affine_scaling.interior_point import Program, Status, affine_scaling

__all__ = ["Program", "Status", "affine_scaling"]
