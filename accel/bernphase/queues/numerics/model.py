"""What a solver is told about its queue, and the one rule for whether that is stable."""

import math
import numbers
from dataclasses import dataclass

from bernphase.distributions.phase_type import CF1
from bernphase.inputs import arguments
from bernphase.laws.law import Law
from bernphase.laws.mixed import Constant
from bernphase.laws.wrapped.continued import with_a_tail
from bernphase.queues.numerics.times import QueueTime
from bernphase.targets.convert import TargetLike, as_law
from bernphase.tolerances import LEAST_DEFECT
from bernphase_kernels.backends import Backend, select

# Above this, the load is 1 but for rounding.
_HIGHEST_LOAD = 1 - 1e-14

#: The `tol` of a simulation or a fit, and how closely a lattice encloses P(wait > t), unless the user says.
FIT_TOL = 1e-3
ENCLOSURE = 1e-4


@dataclass(frozen=True)
class Model:
    """A queue with the user's own targets."""

    interarrival: QueueTime
    service: QueueTime
    arrival_rate: float
    backend: str
    servers: int = 1
    #: The most jobs present, or None for unlimited room.
    capacity: int | None = None
    fit_tol: float = FIT_TOL
    enclosure: float = ENCLOSURE
    #: How long a job waits before it gives up, or None if none ever does.
    patience: Law | None = None
    seed: int = 0
    may_simulate: bool = True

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
        """Whether it has one server, and every job joins the line and stays."""
        return self.servers == 1 and self.capacity is None and self.patience is None

    @property
    def share_that_never_leaves(self) -> float:
        if self.patience is None:
            return 1.0
        return self.patience.defect if self.patience.defect > LEAST_DEFECT else 0.0

    @property
    def is_mg1(self) -> bool:
        return self.is_poisson and self.is_single

    @property
    def notation(self) -> str:
        """The model in Kendall's notation, such as M/G/2/10. With patience it ends in +G."""
        parts = ["M" if self.is_poisson else "GI", "G", str(self.servers)]
        if self.capacity:
            parts.append(str(self.capacity))
        if self.patience:
            parts[-1] += "+G"
        return "/".join(parts)

    def require_stable(self) -> None:
        staying = self.share_that_never_leaves
        if self.load < math.inf and is_stable(staying * self.load, self.capacity):
            return

        offered = self.load * self.servers
        if self.service.mean == math.inf:
            remedy = "the service time has no finite mean"
        elif self.patience:
            remedy = f"a share {staying:.3g} of the jobs never gives up, and those alone are too many"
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


def patience_law(patience: float | TargetLike | None, backend: str) -> Law | None:
    """None if nobody ever gives up. Censored data gets a guess for its tail."""
    if patience is None:
        return None
    if is_rate(patience):
        time = arguments.between(patience, "patience", 0, math.inf)
        return Constant(time) if time < math.inf else None

    return with_a_tail(as_law(patience, backend))
