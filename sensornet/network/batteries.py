"""The batteries through one run: which are flat, and how long each would last.

A battery gives what the ledger has charged to its node, and leaks besides. A node goes on until the end of the slot in
which its battery runs out.
"""

from __future__ import annotations

import numpy as np

from sensornet.errors import listed
from sensornet.network.ledger import ENERGY, Ledger
from sensornet.network.mac.base import Accounts
from sensornet.network.routes import Routing
from sensornet.numerics.arrays import Floats, Ints

_DAY = 86_400.0
_YEAR = 365.25 * _DAY
_NOBODY = np.zeros(0, dtype=np.int64)


class Batteries:
    def __init__(self, routing: Routing, ledger: Ledger, slot_seconds: float):
        options, self._graph, self._ledger = routing.options, routing.graph, ledger
        self._capacity = options.battery_j
        keeps_time = options.mac.implementation.keeps_time
        self._slot_days = slot_seconds / _DAY if keeps_time else np.nan
        self._leak = options.self_discharge * (slot_seconds / _YEAR) * self._capacity if keeps_time else 0.0
        """Joules in each slot."""
        self._spent = 0.0
        """No battery that still works has given more than this, so none is looked at until it reaches the capacity."""

    def flat_after(self, joules: float) -> Ints:
        """Given what a slot took in all, the nodes whose batteries are newly flat, and perhaps some that are dead."""
        self._spent += joules + self._leak
        if self._spent < self._capacity * (1 - 1e-9):
            return _NOBODY
        self._ledger.settle()
        nodes = self._graph.on_battery
        drained = self._ledger.nodes[nodes, ENERGY] + self._leak * self._ledger.slot
        flat = drained >= self._capacity
        self._spent = float(drained[~flat].max(initial=0))
        return nodes[flat]

    def accounts(self, slots: int, death_slots: Floats) -> Accounts:
        """A lifetime is the slots that a flat battery lasted, or else is extrapolated from the node's mean drain.

        A node that failed has none, and does not count as the busiest: its few slots say little.
        """
        nodes = self._graph.on_battery
        used, lived = self._ledger.nodes[nodes, ENERGY], np.fmin(death_slots[nodes] - 1, slots)
        drained = used + self._leak * lived
        flat = drained >= self._capacity
        counted = flat | np.isnan(death_slots[nodes])
        draining = counted & (drained > 0)
        lifetimes = np.full(self._graph.size, np.nan)
        with np.errstate(over="ignore"):
            lifetimes[nodes[draining]] = self._capacity / (drained[draining] / lived[draining])
        lifetimes[nodes[flat]] = lived[flat]
        days = lifetimes * self._slot_days
        totals = {
            "busiest_energy_j": float(np.fmax.reduce(used[counted] / lived[counted], initial=np.nan)),
            "lifetime_slots": float(np.fmin.reduce(lifetimes)),
            "lifetime_days": float(np.fmin.reduce(days)),
        }
        warnings = {"battery": self._warning(nodes[flat], lived[flat])} if flat.any() else {}
        return Accounts({}, {"lifetime_days": days}, totals, warnings)

    def _warning(self, flat: Ints, lived: Floats) -> str:
        names = listed(self._graph.names[node] for node in flat[np.argsort(lived, kind="stable")])
        return (
            f"{len(flat):,} of the {len(self._graph.on_battery):,} batteries ran flat, the first in slot "
            f"{lived.min():.0f}: {names}. A dead node sends nothing, so the mean costs look lower than they are."
        )
