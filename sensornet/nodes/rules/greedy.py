"""The estimator picks the rows, and tells the sensors."""

from __future__ import annotations

import numpy as np

from sensornet.network.messages import Messages, subset_bytes
from sensornet.nodes.base import Now
from sensornet.nodes.rules.base import RowRule, whole_rows
from sensornet.nodes.rules.feedback import FEEDBACK, flood, listeners
from sensornet.numerics.arrays import Bools
from sensornet.numerics.estimate import Estimate
from sensornet.numerics.gaussian import Gaussian
from sensornet.numerics.reduction.sampling import greedy
from sensornet.options import RULES


@RULES.register("greedy")
class Greedy(RowRule):
    """The rows about which the estimator is least sure. Its schedule is downlink traffic."""

    needs = "covariance"
    choice_is_known = True

    def feedback(self, now: Now, prediction: Estimate) -> Messages | None:
        assert prediction.covariance is not None
        step, total = now.step, self.model.rows
        count = int(whole_rows(self.deployment.budget * total, step.slot, 0.5))
        allowed = now.routes.uplink[self.owners] > 0
        if self.model.missing is not None:  # a row that is silent ever grows more tempting
            allowed &= self.deployment.keys.generator("polls", step.slot).random(total) >= self.model.missing
        belief = Gaussian(prediction.mean, prediction.covariance)
        rows = greedy(belief, step.observation, step.noise.diagonal(), count, allowed)
        labels = {"label_counts": np.array([len(rows)]), "label_bytes": int(subset_bytes(len(rows), total))}
        return flood(self.deployment, np.zeros(0), labels=rows, **labels) if len(rows) else None

    def choose(self, now: Now) -> Bools:
        chosen, told = np.zeros(self.model.rows, dtype=bool), np.zeros(self.model.sensors, dtype=bool)
        if (heard := listeners(now)) is not None:
            chosen[now.inbox[FEEDBACK].labels] = told[heard] = True
        return chosen[self.rows] & told[self.model.sensor_of_row[self.rows]]
