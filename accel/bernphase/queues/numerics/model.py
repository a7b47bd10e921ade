"""What a solver is told about its queue, and the one rule for whether that is stable."""

import math
import numbers
from dataclasses import dataclass

from bernphase.distributions.phase_type import CF1
from bernphase.inputs import arguments
from bernphase.queues.numerics.times import QueueTime
from bernphase.targets.convert import TargetLike
from bernphase_kernels.backends import Backend, select

# Above this, the load is 1 but for rounding.
_HIGHEST_LOAD = 1 - 1e-14

#: How closely a fit follows a target, and how closely a lattice encloses P(wait > t), unless the user says.
FIT_TOL = 1e-3
ENCLOSURE = 1e-4


@dataclass(frozen=True)
class Model:
    """A queue with the user's own targets, unless `remark` says that fits have replaced them."""

    interarrival: QueueTime
    service: QueueTime
    arrival_rate: float
    backend: str
    servers: int = 1
    #: The most jobs present, or None for unlimited room.
    capacity: int | None = None
    fit_tol: float = FIT_TOL
    enclosure: float = ENCLOSURE

    #: Which chains stand in for the targets, and what that may do to the answer.
    remark: str = ""
    #: Whether the true mean wait is infinite, though that of the stand-ins is not.
    waits_without_end: bool = False

    @property
    def kernels(self) -> Backend:
        return select(self.backend)

    @property
    def load(self) -> float:
        """The work that each server is offered per unit of time."""
        return self.arrival_rate * self.service.mean / self.servers

    @property
    def is_poisson(self) -> bool:
        return self.interarrival.is_exponential

    @property
    def is_single(self) -> bool:
        """Whether it has one server and unlimited room."""
        return self.servers == 1 and self.capacity is None

    @property
    def is_mg1(self) -> bool:
        return self.is_poisson and self.is_single

    @property
    def notation(self) -> str:
        """The model in Kendall's notation, such as M/G/2/10."""
        parts = ["M" if self.is_poisson else "GI", "G", str(self.servers)]
        if self.capacity:
            parts.append(str(self.capacity))
        return "/".join(parts)

    def require_stable(self) -> None:
        if is_stable(self.load, self.capacity):
            return

        offered = self.load * self.servers
        if self.service.mean == math.inf:
            remedy = "the service time has no finite mean"
        else:
            remedy = f"use an arrival_rate below {self.servers / self.service.mean:.6g}"
            if self.servers > 1:
                remedy += f", or {math.floor(offered / _HIGHEST_LOAD) + 1:,} servers"

        raise ValueError(
            f"the queue is unstable: arrival_rate × mean service time is {offered:.6g}, and must be "
            f"under {self.servers:,}; {remedy}"
        )


def is_stable(load: float, capacity: int | None = None) -> bool:
    """Whether a queue has a steady state. With limited room, any finite load will do."""
    if capacity:
        return load < math.inf
    return load <= _HIGHEST_LOAD


def is_rate(arrivals: object) -> bool:
    """Whether the arrivals are given as a Poisson rate, and not as the time between them."""
    return isinstance(arrivals, numbers.Number) or getattr(arrivals, "ndim", None) == 0


def interarrival_and_rate(arrivals: float | TargetLike, backend: str) -> tuple[QueueTime, float]:
    """The time between arrivals and their rate, from either."""
    if is_rate(arrivals):
        rate = arguments.rate(arrivals, "the arrival rate")
        return QueueTime(CF1([1], [rate]), backend), rate

    time = QueueTime(arrivals, backend)
    if not 0 < time.mean < math.inf:
        raise ValueError(
            f"the time between arrivals ({time.law.label}) has the mean {time.mean:g}; it must be positive and finite"
        )
    return time, 1 / time.mean
