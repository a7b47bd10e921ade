"""The queue with any arrivals, several servers and limited room."""

from __future__ import annotations

import math
from functools import cached_property, partial
from typing import Any

from numpy.typing import ArrayLike

from bernphase.distributions.phase_type import PhaseType
from bernphase.inputs import arguments
from bernphase.inputs.notices import warn
from bernphase.queues.measures import QueueMeasures
from bernphase.queues.numerics.model import ENCLOSURE, FIT_TOL, Model, interarrival_and_rate
from bernphase.queues.numerics.stand_ins import stand_ins
from bernphase.queues.numerics.times import QueueTime
from bernphase.queues.solver_list import solve
from bernphase.targets.convert import TargetLike

MAX_SERVERS = 10_000
MAX_CAPACITY = 100_000
#: A closer enclosure or fit than this would be lost in rounding.
LEAST_TOL = 1e-8


class Queue(QueueMeasures):
    """Servers that share one line, first come first served, in the steady state.

    The gaps between arrivals and the service times are all independent. The queue's length counts the jobs in service,
    at a random time. Waits are those of the jobs that are admitted.

    Chains, exponentials, Erlangs and their mixtures are solved exactly. So is any service time with Poisson arrivals,
    at one server with unlimited room or where there is no room to wait. With unlimited room, so are any arrivals with
    exponential service, and Poisson arrivals with constant service. Any other target is replaced by a chain from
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
        tol: float = FIT_TOL,
        backend: str = "auto",
    ) -> None:
        servers = arguments.whole_number(servers, "servers", 1, MAX_SERVERS)
        capacity = _checked_capacity(capacity, servers)
        tol = arguments.between(tol, "tol", LEAST_TOL, 1, below=True)
        interarrival, rate = interarrival_and_rate(arrivals, backend)
        work = QueueTime(service, backend)

        # An enclosure costs too little to loosen.
        enclosure = min(tol, ENCLOSURE)
        self._solve(arrivals, Model(interarrival, work, rate, backend, servers, capacity, tol, enclosure))

    def _solve(self, arrivals: float | TargetLike, given: Model) -> None:
        given.require_stable()
        self._arrivals = arrivals
        self._service = given.service.target
        self._given = given

        self._model, self._solver = solve(given)
        if self._model.remark:
            warn(self._model.remark)

    @property
    def arrivals(self) -> float | TargetLike:
        """The rate or the time between arrivals, as it was given."""
        return self._arrivals

    @property
    def servers(self) -> int:
        """How many jobs can be served at once."""
        return self._given.servers

    @property
    def capacity(self) -> int | None:
        """The most jobs present, or None for unlimited room."""
        return self._given.capacity

    @cached_property
    def _chains(self) -> tuple[PhaseType | None, PhaseType | None]:
        """The chains for the time between arrivals and for the service, which may have to be fitted first."""
        model = self._model
        needs_none = (
            model.is_mg1 or (model.is_poisson and model.capacity == model.servers) or not model.service.mean
        )
        if needs_none or (model.interarrival.chain and model.service.chain):
            return model.interarrival.chain, model.service.chain

        interarrival, service = stand_ins(model, must_fit=False)
        return interarrival.chain, service.chain

    @property
    def arrival_chain(self) -> PhaseType | None:
        """A chain for the time between arrivals, or None for Poisson arrivals.

        It is the one that was used. Where the exact answer needed none, it is fitted when it is first asked for.
        """
        if self._given.is_poisson:
            return None
        interarrival, _ = self._chains
        return interarrival

    @property
    def service_chain(self) -> PhaseType | None:
        """A chain for the service time, found as `arrival_chain` is.

        It is None for a target that is no chain in M/G/1, or with Poisson arrivals and no room to wait.
        """
        _, service = self._chains
        return service

    @property
    def approximate(self) -> bool:
        """Whether a fitted chain stands in for a target."""
        return bool(self._model.remark)

    @property
    def reason(self) -> str:
        """Which chains stand in for the targets, and how far they are off."""
        return self._model.remark or "no target was replaced by a fit"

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
        if self.approximate:
            warn(
                "these bounds hold for the fitted chains, not for the true queue; queue_bounds bounds one server"
            )
        return super().waiting_time_bounds(t)

    def __reduce__(self) -> tuple[Any, ...]:
        given = (self._arrivals, self._service, self.servers, self.capacity)
        return partial(Queue, tol=self._given.fit_tol, backend=self._given.backend), given

    def __repr__(self) -> str:
        interarrival = self._model.interarrival
        service = self._model.service
        parts = [
            f"{self.arrival_rate:g}"
            if self._given.is_poisson
            else f"{interarrival.chain or interarrival.law.label}",
            f"{service.chain or service.law.label}",
            f"servers={self.servers}",
            f"capacity={self.capacity}",
            f"utilization={self.utilization:.6g}",
        ]
        if self.approximate:
            parts.append("approximate")
        return f"Queue({', '.join(parts)})"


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
