"""Gaussian belief propagation: positive definite systems and the Kalman step, solved by a set of nodes."""

from sensornet.numerics.gabp.messages import walk_radius
from sensornet.numerics.gabp.node import Settings
from sensornet.numerics.gabp.solver import Solution, Solver, solve

__all__ = ["Settings", "Solution", "Solver", "solve", "walk_radius"]
