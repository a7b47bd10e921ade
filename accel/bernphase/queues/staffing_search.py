"""The search for a number of servers, and the quick model that gives its first guess."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bernphase.distributions.phase_type import CF1
from bernphase.inputs.notices import held_back
from bernphase.laws.law import Law
from bernphase.queues.numerics.model import Model, is_stable
from bernphase.queues.queue import MAX_SERVERS, Queue

# Outside these, the sum of the two SCVs is no guide to the waits.
_VARIABILITY_LIMITS = (0.05, 50)


def fewest_servers(level: Callable[[int], float], share: float, guess: int) -> float:
    """The servers at which a rising level reaches the share, interpolated between the two whole numbers around it."""
    level = functools.cache(level)
    enough = min(max(guess, 1), MAX_SERVERS)
    too_few = enough - 1

    # Steps that double bracket it.
    step = 1
    while level(enough) < share:
        if enough == MAX_SERVERS:
            raise ValueError(
                f"even the limit of {MAX_SERVERS:,} servers would serve only {level(enough):.1%} in time"
            )
        too_few = enough
        enough = min(enough + step, MAX_SERVERS)
        step *= 2
    while too_few and level(too_few) >= share:
        enough = too_few
        too_few = max(too_few - step, 0)
        step *= 2

    while enough - too_few > 1:
        middle = (too_few + enough) // 2
        if level(middle) >= share:
            enough = middle
        else:
            too_few = middle

    part = (share - level(too_few)) / (level(enough) - level(too_few))
    return max(too_few + part, math.nextafter(too_few, math.inf))


class ExponentialModel(NamedTuple):
    """A queue with the same load and patience, but with Poisson arrivals and exponential service, which is quick.

    Waits go roughly with the sum of the two SCVs (Allen and Cunneen), so its times are stretched by half that sum.
    """

    offered: float
    #: The mean service time, times half that sum.
    unit: float
    patience: Law | None

    @classmethod
    def of(cls, model: Model) -> ExponentialModel:
        variability = np.clip(model.interarrival.scv + model.service.scv, *_VARIABILITY_LIMITS)
        return cls(model.load, model.service.mean * float(variability) / 2, model.patience)

    def servers_for(self, within: float, share: float, guess: float | None = None) -> float:
        if not self.offered:
            return 1.0
        service = CF1([1], [1 / self.unit])
        staying = self.patience.defect if self.patience else 1

        def level(servers: int) -> float:
            if servers == MAX_SERVERS:
                return 1.0
            if not servers or not is_stable(staying * self.offered / servers):
                return 0.0
            with held_back():
                queue = Queue(self.offered / self.unit, service, servers, patience=self.patience)
            return float(queue.service_level(within))

        return fewest_servers(level, share, math.ceil(guess or self.offered))
