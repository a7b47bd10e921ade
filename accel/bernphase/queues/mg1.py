"""The M/G/1 queue with a phase-type or matrix-exponential service time."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bernphase import arguments
from bernphase.distributions.matrix_exponential import check_density
from bernphase.distributions.phase_type import ME, PhaseType, require_phase_type
from bernphase.notices import warn
from bernphase.queues.solvers.levels import Arrivals, arrivals, in_standard_form, waiting_sf
from bernphase_kernels.arrays import Floats
from bernphase_kernels.backends import select

MAX_LENGTH = 1_000_000


class MG1:
    """One server, first come first served, with Poisson arrivals, in its steady state.

    The queue's length counts the job in service. The waiting time ends when service starts.
    """

    def __init__(self, service: PhaseType | ME, arrival_rate: float, *, backend: str = "auto") -> None:
        self._service = service if isinstance(service, ME) else require_phase_type(service, "service")
        self._arrival_rate, self._backend = arguments.rate(arrival_rate, "arrival_rate"), backend
        self._kernels = select(backend)
        self._load = self._arrival_rate * service.mean()
        if self._load > 1 - 1e-14:
            raise ValueError(
                f"the queue is unstable: arrival_rate × mean service time is {self._load:.6g}, and must be "
                f"under 1; use an arrival_rate below {1 / service.mean():.6g}"
            )
        if not (verdict := check_density(service)):
            warn(f"the service time is not a distribution, so results may be negative: {verdict.reason}")
        self._standard = in_standard_form(service)
        # P(N = k) and P(N > k) so far, and the vector from which the next level follows.
        self._levels: tuple[Floats, Floats | None] = (np.array([[1 - self._load], [self._load]]), None)

    @property
    def service(self) -> PhaseType | ME:
        """The distribution of the service time."""
        return self._service

    @property
    def arrival_rate(self) -> float:
        """Arrivals per unit of time."""
        return self._arrival_rate

    @property
    def utilization(self) -> float:
        """The share of time that the server is busy."""
        return self._load

    def mean_waiting_time(self) -> float:
        """The mean time from arrival to the start of service."""
        return self._arrival_rate * self._service.moment(2) / (2 * (1 - self._load))

    def mean_response_time(self) -> float:
        """The mean time from arrival to departure."""
        return self.mean_waiting_time() + self._service.mean()

    def mean_queue_length(self) -> float:
        """The mean number of jobs present."""
        return self._arrival_rate * self.mean_response_time()

    def queue_length_pmf(self, k: ArrayLike) -> Any:
        """P(N = k)."""
        lengths = arguments.real_array(k, "k")
        return np.where(lengths == np.floor(lengths), self._look_up(0, lengths, 0.0), 0.0)[()]

    def queue_length_sf(self, k: ArrayLike) -> Any:
        """P(N > k), with a small relative error however small it is."""
        return self._look_up(1, arguments.real_array(k, "k"), 1.0)[()]

    def waiting_time_sf(self, t: ArrayLike) -> Any:
        """P(W > t), for t ≥ 0."""
        times = arguments.times(t, endless=True)
        values = self._waiting(times.ravel()) if self._load else np.zeros(times.size)
        return values.reshape(times.shape)[()]

    @cached_property
    def _waiting(self) -> Callable[[Floats], Floats]:
        return waiting_sf(self._standard, self._arrival_rate, self._load, self._kernels)

    def _look_up(self, row: int, lengths: Floats, below_zero: float) -> Floats:
        if np.isnan(lengths).any():
            raise ValueError("k holds NaN; give whole numbers")
        longest = lengths.max(initial=0, where=np.isfinite(lengths))
        values = np.append(
            self._extend(arguments.whole_number(math.floor(longest), "k", 0, MAX_LENGTH))[row], 0
        )
        return np.where(lengths < 0, below_zero, values[np.clip(lengths, 0, len(values) - 1).astype(int)])

    @cached_property
    def _arrivals(self) -> Arrivals:
        return arrivals(self._standard, self._arrival_rate, self._kernels)

    def _extend(self, longest: int) -> Floats:
        """Levels up to `longest`, or to underflow, at one solve each. For a chain, all terms are positive.

        R = λ·(λ·I − T)^(−1) carries a service to its next arrival. Crossings between levels k − 1 and k
        balance, so P(no arrival in a service)·π_k = y_k·1, where y_1 = π_0·αR and y_(k+1) = (y_k + π_k·αR)·R.
        Summing over later levels gives (1 − ρ)·P(N > k) = y_(k+1)·(1 + λ·(−T)^(−1)·1).
        """
        known, y = self._levels
        if longest < known.shape[1] or abs(known[1, -1]) < 1e-305:
            return known
        (carry, first, crossings), idle = self._arrivals, 1 - self._load
        quiet, levels = 1 - first.sum(), []
        y = idle * first if y is None else y
        for _ in range(known.shape[1], longest + 1):
            mass = y.sum() / quiet
            y = carry(y + mass * first)
            levels.append((mass, (y * crossings).sum() / idle))
            if abs(levels[-1][1]) < 1e-305:
                break
        known = np.hstack([known, np.array(levels).T])
        self._levels = known, y
        return known

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuild, (self._service, self._arrival_rate, self._backend)

    def __repr__(self) -> str:
        return f"MG1({self._service!r}, arrival_rate={self._arrival_rate:g}, utilization={self._load:.6g})"


def _rebuild(service: PhaseType | ME, arrival_rate: float, backend: str) -> MG1:
    return MG1(service, arrival_rate, backend=backend)
