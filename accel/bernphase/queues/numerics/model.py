"""What a solver is told about its queue."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from bernphase.distributions.phase_type import PhaseType
from bernphase.laws.law import Law
from bernphase.markov.chain import Chain
from bernphase_kernels.arrays import Floats
from bernphase_kernels.backends import Backend

_HIGHEST_LOAD = 1 - 1e-14  # above it, the load is 1 but for rounding


@dataclass(frozen=True)
class Model:
    """The law, the mean and the second moment are those of `service`, which is a chain, an ME or another target.

    `gaps` is the time between arrivals, or None if they are Poisson's. `capacity` is None for unlimited room.
    """

    service: Any
    law: Law
    mean: float
    second_moment: Callable[[], float]
    arrival_rate: float
    tol: float
    kernels: Backend
    gaps: PhaseType | None = None
    servers: int = 1
    capacity: int | None = None

    @property
    def load(self) -> float:
        """What each server is offered."""
        return self.arrival_rate * self.mean / self.servers

    @property
    def is_mg1(self) -> bool:
        return self.gaps is None and self.servers == 1 and self.capacity is None

    @property
    def notation(self) -> str:
        """Kendall's."""
        return f"{'GI' if self.gaps else 'M'}/G/{self.servers}" + (
            f"/{self.capacity}" if self.capacity else ""
        )

    def require_stable(self) -> None:
        if self.mean < math.inf and (self.capacity or self.load <= _HIGHEST_LOAD):
            return

        remedy = f"use an arrival_rate below {self.servers / self.mean:.6g}"
        if self.servers > 1 and self.mean < math.inf:
            remedy += f", or {math.floor(self.load * self.servers / _HIGHEST_LOAD) + 1:,} servers"

        raise ValueError(
            f"the queue is unstable: arrival_rate × mean service time is {self.load * self.servers:.6g}, and must be "
            f"under {self.servers:,}; {remedy if self.mean < math.inf else 'the service time has no finite mean'}"
        )


def used_phases(time: PhaseType) -> tuple[Floats, Chain]:
    """The entry weights and the chain, without phases that are never reached."""
    kept = time._chain.reachable(time.alpha > 0) | (not time.alpha.any())
    return time.alpha[kept], time._chain.within(kept)
