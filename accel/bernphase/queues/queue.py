"""The queue with any arrivals, several servers and limited room."""

from __future__ import annotations

import math
import numbers
from dataclasses import replace
from functools import partial
from typing import Any

from numpy.typing import ArrayLike

from bernphase.distributions.phase_type import CF1, PhaseType
from bernphase.inputs import arguments
from bernphase.inputs.notices import warn
from bernphase.queues.measures import QueueMeasures
from bernphase.queues.mg1 import LEAST_TOL, MG1
from bernphase.queues.numerics.model import Model
from bernphase.queues.solver_list import solve
from bernphase.queues.solvers.birth_death import is_exponential
from bernphase.queues.stand_ins import Time, in_words, stand_ins
from bernphase.targets.convert import TargetLike
from bernphase_kernels.backends import select

MAX_SERVERS = 10_000
MAX_CAPACITY = 100_000
_ENCLOSURE = 1e-4  # MG1's own default, which costs too little to loosen


class Queue(QueueMeasures):
    """Servers that share one line, first come first served, in the steady state.

    The gaps between arrivals and the service times are all independent. The queue's length counts the jobs in service,
    at a random time. Waits are those of the jobs that are admitted.

    Chains, exponentials, Erlangs and their mixtures are solved exactly. So is any service time with Poisson arrivals,
    at one server with unlimited room or where there is no room to wait. Any other target is replaced by a chain from
    `fit`, with a warning that says so.

    Parameters
    ----------
    arrivals : float or target
        The rate of Poisson arrivals, or the time between arrivals in any form of target.
    service : target
        The service time.
    servers : int, default 1
        How many jobs can be served at once.
    capacity : int, optional
        The most jobs present, counting those in service. Further arrivals are lost. Unlimited by default.
    tol : float, default 0.001
        How closely `fit` follows a target that is no chain, from 1e-8.
    backend : str, default "auto"
        Where to compute: "auto", "numba", "numpy" or "cupy".

    Examples
    --------
    >>> queue = bp.Queue(2.4, "erlang(k=2, mean=1)", servers=3)
    >>> round(queue.mean_waiting_time(), 6), round(float(queue.waiting_time_sf(0)), 6)
    (0.818262, 0.643239)
    >>> round(bp.Queue(1.2, "exponential(rate=1)", capacity=2).blocking_probability, 6)
    0.395604
    """

    def __init__(
        self,
        arrivals: float | TargetLike,
        service: TargetLike,
        servers: int = 1,
        capacity: int | None = None,
        *,
        tol: float = 1e-3,
        backend: str = "auto",
    ) -> None:
        self._arrivals = arrivals
        self._service = service
        self._backend = backend
        self._remark = ""
        self._servers = servers = arguments.whole_number(servers, "servers", 1, MAX_SERVERS)
        self._capacity = capacity = _checked_capacity(capacity, servers)
        self._tol = tol = arguments.between(tol, "tol", LEAST_TOL, 1, below=True)
        gaps, rate = gaps_and_rate(arrivals, backend)
        work = Time(service, backend)
        is_poisson = is_exponential(gaps.exact)
        self._chains = (None if is_poisson else gaps.exact, work.exact)
        self._waits_without_end = False
        if (is_poisson and servers == 1 and capacity is None) or not work.mean:
            direct = MG1(work.exact or service, rate, tol=min(tol, _ENCLOSURE), backend=backend)
            self._model = direct._model
            self._solver = direct._solver
            return

        self._model = Model(
            service,
            work.law,
            work.mean,
            work.second_moment,
            rate,
            tol,
            select(backend),
            None,
            servers,
            capacity,
        )
        self._model.require_stable()
        if not (is_poisson and capacity == servers):
            found = stand_ins((gaps, work), servers, capacity, tol)
            between, chain = (one.chain for one in found)
            self._chains = None if is_poisson else between, chain
            self._model = replace(self._model, service=chain, law=chain._law(backend), gaps=self._chains[0])
            self._remark = in_words((gaps, work), found, servers)
            # One long job is enough to swamp the rest of the servers.
            is_tight = capacity is None and rate * work.mean > servers - 1
            self._waits_without_end = is_tight and not work.exact and work.second_moment() == math.inf

        self._solver = solve(self._model)
        if self._remark:
            warn(self._remark)

    @property
    def arrivals(self) -> float | TargetLike:
        """The rate or the time between arrivals, as it was given."""
        return self._arrivals

    @property
    def servers(self) -> int:
        """How many jobs can be served at once."""
        return self._servers

    @property
    def capacity(self) -> int | None:
        """The most jobs present, or None for unlimited room."""
        return self._capacity

    @property
    def arrival_chain(self) -> PhaseType | None:
        """The chain that was used for the time between arrivals, or None for Poisson arrivals."""
        return self._chains[0]

    @property
    def service_chain(self) -> PhaseType | None:
        """The chain that was used for the service time, or None if none was needed."""
        return self._chains[1]

    @property
    def approximate(self) -> bool:
        """Whether a fitted chain stands in for a target."""
        return bool(self._remark)

    @property
    def reason(self) -> str:
        """Which chains stand in for the targets, and how far they are off."""
        return self._remark or "no target was replaced by a fit"

    def mean_waiting_time(self) -> float:
        """The mean time from arrival to the start of service. A service time with no variance can make it inf."""
        if self._waits_without_end:
            return math.inf
        return super().mean_waiting_time()

    def waiting_time_bounds(self, t: ArrayLike) -> tuple[Any, Any]:
        """Bounds on P(W > t). If the answer is approximate they hold only for the fitted chains, and it warns.

        Parameters
        ----------
        t : array_like
            Times of 0 or more.

        Returns
        -------
        low, high : float or ndarray
        """
        if self._remark:
            warn(
                "these bounds hold for the fitted chains, not for the true queue; queue_bounds bounds one server"
            )
        return super().waiting_time_bounds(t)

    def __reduce__(self) -> tuple[Any, ...]:
        given = self._arrivals, self._service, self._servers, self._capacity
        return partial(Queue, tol=self._tol, backend=self._backend), given

    def __repr__(self) -> str:
        gaps, service = self._chains
        return (
            f"Queue({gaps or format(self.arrival_rate, 'g')}, {service or self._model.law.label}, "
            f"servers={self._servers}, capacity={self._capacity}, utilization={self.utilization:.6g}"
            f"{', approximate' * self.approximate})"
        )


def is_rate(arrivals: object) -> bool:
    return isinstance(arrivals, numbers.Number) or getattr(arrivals, "ndim", None) == 0


def gaps_and_rate(arrivals: float | TargetLike, backend: str) -> tuple[Time, float]:
    if is_rate(arrivals):
        rate = arguments.rate(arrivals, "the arrival rate")
        return Time(CF1([1], [rate]), backend), rate

    gaps = Time(arrivals, backend)
    if not 0 < gaps.mean < math.inf:
        raise ValueError(
            f"the time between arrivals ({gaps.law.label}) has the mean {gaps.mean:g}; it must be positive and finite"
        )
    return gaps, 1 / gaps.mean


def _checked_capacity(capacity: object, servers: int) -> int | None:
    if capacity is None or (isinstance(capacity, float) and capacity == math.inf):
        return None

    room = arguments.whole_number(capacity, "capacity", 1, MAX_CAPACITY)
    if room < servers:
        raise ValueError(
            f"capacity = {room} is less than servers = {servers}; it counts the jobs in service too, so for {room} "
            f"places to wait give {servers + room}"
        )

    return room
