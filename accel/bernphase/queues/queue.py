"""The queue with any arrivals, several servers and limited room."""

from __future__ import annotations

import math
from functools import cached_property, partial
from typing import Any

import numpy as np

from bernphase.distributions.phase_type import PhaseType
from bernphase.inputs import arguments
from bernphase.inputs.notices import warn
from bernphase.laws.wrapped.continued import ContinuedTail
from bernphase.queues.measures import QueueMeasures
from bernphase.queues.numerics.fitted_time import fitted_time
from bernphase.queues.numerics.model import ENCLOSURE, FIT_TOL, Model, interarrival_and_rate, patience_law
from bernphase.queues.numerics.times import QueueTime
from bernphase.queues.solver_list import solve
from bernphase.queues.solvers.fitted import FittedSolver
from bernphase.targets.convert import TargetLike

MAX_SERVERS = 10_000
MAX_CAPACITY = 100_000
#: A closer enclosure or fit than this would be lost in rounding.
LEAST_TOL = 1e-8
# A guess at the patience matters if more than this share of the waits rests on it.
_NOTICEABLE_GUESS = 0.005


class Queue(QueueMeasures):
    """Servers that share one line, first come first served, in the steady state.

    The gaps between arrivals, the service times and the patiences are all independent. The queue's length counts the
    jobs in service and those that will give up, at a random time. Waits are those of the jobs that are served.

    The answer is exact wherever a formula or a small enough chain gives it. Any other queue is simulated, or
    solved with fitted chains where those do better. A warning then says so, and
    `error` says how far off its mean wait may be.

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
    patience : target or float, optional
        A job gives up if its service has not begun within this time. It may be censored data. Any load is then stable.
    seed : int, default 0
        For a queue that is simulated.
    tol : float, default 0.001
        An approximate answer aims at a mean wait within 5·tol, from 1e-8. A simulation takes up to 50 million jobs for
        that, or with a smaller `tol` up to 800 million.
    backend : str, default "auto"
        Where to compute: "auto", "numba", "numpy" or "cupy".

    Examples
    --------
    >>> queue = bp.Queue(2.4, "erlang(k=2, mean=1)", servers=3)
    >>> round(queue.mean_waiting_time(), 6), round(float(queue.waiting_time_sf(0)), 6)
    (0.818262, 0.643239)
    >>> round(bp.Queue(1.2, "exponential(rate=1)", capacity=2).blocking_probability, 6)
    0.395604
    >>> calls = bp.Queue(1 / 1.8, "exponential(mean=180)", servers=96, patience="exponential(mean=120)")
    >>> round(calls.abandonment_probability, 4), round(float(calls.service_level(20)), 4)
    (0.067, 0.8046)
    """

    _patience: float | TargetLike | None = None

    def __init__(
        self,
        arrivals: float | TargetLike,
        service: TargetLike,
        servers: int = 1,
        capacity: int | None = None,
        *,
        patience: float | TargetLike | None = None,
        seed: int = 0,
        tol: float = FIT_TOL,
        backend: str = "auto",
    ) -> None:
        servers = arguments.whole_number(servers, "servers", 1, MAX_SERVERS)
        capacity = _checked_capacity(capacity, servers)
        tol = arguments.between(tol, "tol", LEAST_TOL, 1, below=True)
        interarrival, rate = interarrival_and_rate(arrivals, backend)
        work = QueueTime(service, backend)

        seed = arguments.whole_number(seed, "seed", 0, 2**64)

        # Where nobody waits, nobody gives up.
        self._patience = patience
        leaving = patience_law(patience, backend)
        if capacity == servers or not work.mean:
            leaving = None

        # An enclosure costs too little to loosen.
        enclosure = min(tol, ENCLOSURE)
        model = Model(interarrival, work, rate, backend, servers, capacity, tol, enclosure, leaving, seed)
        self._solve(arrivals, model)

    def _solve(self, arrivals: float | TargetLike, given: Model) -> None:
        given.require_stable()
        self._arrivals = arrivals
        self._service = given.service.target

        self._model, self._solver = solve(given)
        if self.approximate:
            warn(self.reason)
        if isinstance(given.patience, ContinuedTail):
            self._warn_of_guessed_patience(given.patience.known_until)

    def _warn_of_guessed_patience(self, last: float) -> None:
        _, (outlasting,), _ = self._solver.waiting_time(np.array([last]))
        if outlasting > _NOTICEABLE_GUESS:
            warn(
                f"nothing is known of the patience beyond {last:g}, and {outlasting:.1%} of the served jobs wait "
                "longer; it was taken to go on as an exponential"
            )

    @property
    def arrivals(self) -> float | TargetLike:
        """The rate or the time between arrivals, as it was given."""
        return self._arrivals

    @property
    def servers(self) -> int:
        """How many jobs can be served at once."""
        return self._model.servers

    @property
    def capacity(self) -> int | None:
        """The most jobs present, or None for unlimited room."""
        return self._model.capacity

    @property
    def patience(self) -> float | TargetLike | None:
        """How long a job waits before it gives up, as it was given."""
        return self._patience

    @cached_property
    def _chains(self) -> tuple[PhaseType | None, PhaseType | None]:
        """The chains for the time between arrivals and for the service, which may have to be fitted first."""
        model = self._model
        if isinstance(self._solver, FittedSolver):
            interarrival, service = self._solver.chains
            return interarrival, service
        if model.is_mg1 or (model.is_poisson and model.capacity == model.servers) or not model.service.mean:
            return model.interarrival.chain, model.service.chain
        return fitted_time(model.interarrival, model), fitted_time(model.service, model)

    @property
    def arrival_chain(self) -> PhaseType | None:
        """A chain for the time between arrivals, or None for Poisson arrivals.

        It is the one that was used. Where the answer needed none, it is fitted when it is first asked for.
        """
        if self._model.is_poisson:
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
        """Whether the answer comes from a simulation or from fitted chains."""
        return self._approximation is not None

    @property
    def reason(self) -> str:
        """Where the answer comes from, and how far off it may be."""
        if self._approximation:
            return self._approximation.remark
        return "no target was replaced by a fit, and nothing was simulated"

    def __reduce__(self) -> tuple[Any, ...]:
        model = self._model
        given = (self._arrivals, self._service, self.servers, self.capacity)
        options = {
            "patience": self._patience,
            "seed": model.seed,
            "tol": model.fit_tol,
            "backend": model.backend,
        }
        return partial(Queue, **options), given  # type: ignore[arg-type]

    def __repr__(self) -> str:
        model = self._model
        arrivals = f"{self.arrival_rate:g}"
        if not model.is_poisson:
            arrivals = f"{model.interarrival.chain or model.interarrival.law.label}"

        parts = [
            arrivals,
            f"{model.service.chain or model.service.law.label}",
            f"servers={self.servers}",
            f"capacity={self.capacity}",
        ]
        if model.patience:
            parts.append(f"patience={model.patience.label}")
        parts.append(f"utilization={self.utilization:.6g}")
        if self.approximate:
            parts.append("approximate")
        return f"Queue({', '.join(parts)})"


def exact_queue(interarrival: PhaseType, service: PhaseType, backend: str) -> Queue:
    """One server, with these chains. It is refused if no exact solver has room for it."""
    gaps, rate = interarrival_and_rate(interarrival, backend)
    queue = Queue.__new__(Queue)
    queue._solve(interarrival, Model(gaps, QueueTime(service, backend), rate, backend, may_simulate=False))
    return queue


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
