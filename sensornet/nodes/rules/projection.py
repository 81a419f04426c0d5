"""Random projections by a fast Hadamard transform. Both ends have the seed, so only values travel."""

from __future__ import annotations

from functools import cached_property

from sensornet.network.messages import Messages
from sensornet.nodes.base import Now, Turn
from sensornet.nodes.rules.base import Received
from sensornet.nodes.rules.sketching import SketchRule
from sensornet.nodes.rules.tree_sum import TreeSum
from sensornet.numerics.arrays import Ints
from sensornet.numerics.reduction.sketches import HadamardSketch, Sketch
from sensornet.options import RULES, Kind


class ProjectionOptions(Kind):
    summed: bool = False
    """Sketch all sensors' rows together: each node adds its part to the sums that it passes up the routing tree."""


@RULES.register("projection", ProjectionOptions)
class Projection(SketchRule):
    """Random mixtures of each sensor's rows."""

    reads_rows = False

    @classmethod
    def hears_nothing(cls, options: ProjectionOptions) -> bool:
        return not options.summed

    @cached_property
    def _tree_sum(self) -> TreeSum:
        return TreeSum(self.options, self.deployment, self.sensors)

    def sketch(self, now: Now, rows: Ints, sizes: Ints, kept: Ints, batch: Messages | None) -> Sketch:
        draws = self.deployment.keys.generator("sketch", now.step.slot).random((2, self.model.rows))
        return HadamardSketch(sizes, kept, draws[:, rows + self.rows.start])

    def sense(self, now: Now) -> Turn:
        return self._tree_sum.sense(now) if self.options.summed else super().sense(now)

    def decode(self, now: Now) -> Received:
        return self._tree_sum.decode(now) if self.options.summed else super().decode(now)
