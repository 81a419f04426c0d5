"""Who should have been heard by now, and was not.

A message is *due* when the rule bounds the gap between two, by a timetable or a heartbeat. Any other is *voluntary*.
While all works, the probability that nobody is heard is

    calm(voluntary messages expected meanwhile) × Π (1 − delivery of each due message),

where `calm` has the heavy tail of real calm spells. Devices that share their weather fall silent together, more often
than their rate foretells. So over n slots `calm` is at least sⁿ, where s is the share of the slots that have begun such
a lull. A single device is judged in the same way by `Overdue`.
"""

from __future__ import annotations

from typing import ClassVar

import numpy as np

from sensornet.numerics.arrays import Bools, Floats
from sensornet.numerics.silence.absence import Overdue, calm_probability

_OUTAGE = 0.01
"""A silence of the whole fleet that is less probable than this is an outage."""
_LONE_OUTAGE = 0.002  # one device's calm spells are far longer than a fleet's, for its rate
_PROOF = 1e-4
"""Calm spells can be longer than any rate foretells. So an outage is proved only by due messages that are this
unlikely to have all been lost, or else by the devices that come back from it."""
_PROOF_SHARE = 0.3  # of those devices, which must have lost a message
_OVERDUE = 0.05  # the probability that a device is dead, from which it is overdue
_OVERDUE_UNBOUNDED = 0.012  # the same where nothing is ever due, so that the evidence grows far more slowly
_BEST_DELIVERY = 0.95  # a real radio loses some messages, whatever the study's did
_DELIVERY_MEMORY = 30  # in due messages
_RATE_MEMORIES = np.array([20, 1000])
"""In slots. The lower of the two rates counts, so that neither a calm night nor the end of a storm is an outage."""
_LULL_MEMORY = 1000  # in slots, which is long enough to tell a share from `_OUTAGE`
_PRIOR_SLOTS = 3  # of silence, so that the first few messages do not set the rate


class Attendance:
    """`longest_gap` is the rule's, and `delivery` each device's probability that a due message comes."""

    remembers: ClassVar = {
        "ages": "_ages",
        "delivery": "_delivery",
        "devices": "_devices",
        "slots": "_slots",
        "rates": "_rates",
        "lull_share": "_lull_share",
        "silent_slots": "_silent_slots",
        "all_lost": "_all_lost",
        "is_outage": "_is_outage",
        "since_outage": "_since_outage",
        "outage_slots": "outage_slots",
        "overdue": "overdue",
        "cut_off": "_cut_off",
        "is_proved": "_is_proved",
        "surplus_losses": "_surplus_losses",
    }

    def __init__(self, longest_gap: int | None, batch: int, delivery: Floats):
        devices = len(delivery)
        self._gap = longest_gap or np.inf
        self._batch = batch
        self._patience = self._gap + batch - 1
        """The most slots from one message of a device to its next."""
        self._overdue_from = _OVERDUE if longest_gap else _OVERDUE_UNBOUNDED
        self._ages = np.zeros(devices)
        self._delivery = delivery.copy()
        self._devices = Overdue(devices)
        self._slots = 0
        self._rates = np.zeros(len(_RATE_MEMORIES))
        """Of the fleet's voluntary messages in a slot."""
        self._lull_share = 0.0
        """The share of the slots that began a lull: a silence of the whole fleet in which nothing was lost."""
        self._all_lost = 1.0
        """The probability that every message was lost that has been due since anybody was heard."""
        self._silent_slots = 0
        self._is_outage = False
        self._since_outage = batch
        self.outage_slots = 0
        """For how many slots readings may have been lost in an outage, or 0. A lost batch held older ones too."""
        self.overdue = np.zeros(devices, dtype=bool)
        self._cut_off = np.zeros(devices, dtype=bool)
        """The devices that have not been heard since an outage began, in which they may have spoken."""
        self._is_proved = False
        self._surplus_losses = 0.0
        """How many more of the devices that came back had lost a message than `_PROOF_SHARE` of them."""

    @property
    def out_of_touch(self) -> Bools:
        """The devices whose silence says nothing, since their last message may have been lost in an outage."""
        return self._cut_off & (self._is_proved or self._surplus_losses > 0)

    def count(self, senders: list[int], after_loss: list[int], silent_slots_to_come: int) -> None:
        """Call it in every slot. `after_loss` are the senders whose message before may have been lost."""
        heard = np.zeros(len(self._ages), dtype=bool)
        heard[senders] = True
        self._ages += 1
        due = self._ages % self._patience == 0
        delivery = np.minimum(self._delivery, _BEST_DELIVERY) * due
        if not senders:
            self._weigh_silence(delivery, max(silent_slots_to_come, 0))
        # What the fleet's outage explains counts against no device. It may have lasted into the slot that ends it.
        self._devices.learn(heard, delivery * (not self._is_outage))
        if senders:
            self._surplus_losses += self._cut_off[after_loss].sum() - _PROOF_SHARE * self._cut_off[senders].sum()
            self._count_lull(was_lull=self._silent_slots > 0 and not after_loss)
            self._learn(heard, due & (not self._is_outage))
        self.overdue = ~heard & (self.overdue | (self._devices.out > self._overdue_from))
        self._cut_off = ~heard & (self._cut_off | self._is_outage)
        self._ages[heard] = 0
        self._since_outage = 0 if self._is_outage else self._since_outage + 1
        self.outage_slots = max(self.outage_slots + 1, self._silent_slots) if self._since_outage < self._batch else 0

    def _count_lull(self, was_lull: bool) -> None:
        """A lull counts once however long it was, so that one outage which left no trace cannot hide the next."""
        slots = self._silent_slots + 1
        memory = min(self._slots + slots + _PRIOR_SLOTS, _LULL_MEMORY)
        self._lull_share = self._lull_share * (1 - 1 / memory) ** slots + was_lull / memory

    def _learn(self, heard: Bools, due: Bools) -> None:
        counted = (due | (heard & (self._gap <= self._ages) & (self._ages < self._patience))) & ~self.overdue
        self._delivery += counted * (heard - self._delivery) / _DELIVERY_MEMORY
        if self._slots and not self._is_outage:  # in the first slot, every device sends its first reading
            slots = self._silent_slots + 1
            rate = np.count_nonzero(heard & (self._ages < min(self._gap, self._slots + slots))) / slots
            memories = np.minimum(_RATE_MEMORIES, self._slots + _PRIOR_SLOTS)
            self._rates = rate + (self._rates - rate) * (1 - 1 / memories) ** slots
        self._slots += self._silent_slots + 1
        self._silent_slots = 0
        self._all_lost = 1.0
        self._is_outage = False

    def _weigh_silence(self, delivery: Floats, slots_to_come: int) -> None:
        self._silent_slots += 1
        if self._silent_slots >= self._batch:  # or a batch that is due now may have been lost before this silence
            self._all_lost *= float(np.prod(1 - delivery[~self.overdue]))
        slots = self._silent_slots + slots_to_come
        if_working = self._all_lost * max(calm_probability(self._rates.min() * slots), self._lull_share**slots)
        if not self._is_outage and if_working < (_OUTAGE if len(delivery) > 1 else _LONE_OUTAGE):
            self._is_outage = True
            self._is_proved = bool((self.out_of_touch & ~self.overdue).any())  # an earlier one may still matter
            self._surplus_losses = 0.0
        self._is_proved |= self._all_lost < _PROOF
