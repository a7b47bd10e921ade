"""The M/G/1 queue with a phase-type or matrix-exponential service time."""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bernphase import arguments
from bernphase.distributions.matrix_exponential import check_density
from bernphase.distributions.phase_type import ME, PhaseType, require_phase_type
from bernphase.notices import warn
from bernphase.queues.solver_list import SOLVERS, Solver
from bernphase_kernels.arrays import Floats
from bernphase_kernels.backends import select

MAX_LENGTH = 1_000_000
_HIGHEST_LOAD = 1 - 1e-14  # above it, the load is 1 but for rounding


class MG1:
    """One server, first come first served, with Poisson arrivals, in its steady state.

    The queue's length counts the job in service. The waiting time ends when service starts.

    Parameters
    ----------
    service : BPH, CF1, PH or ME
        The distribution of the service time.
    arrival_rate : float
        Arrivals per unit of time.
    backend : str, default "auto"
        Where to compute: "auto", "numba", "numpy" or "cupy".

    Examples
    --------
    >>> queue = bp.MG1(bp.BPH([1], rate=1), arrival_rate=0.5)
    >>> queue.mean_waiting_time(), float(queue.queue_length_sf(1))
    (1.0, 0.25)
    """

    def __init__(self, service: PhaseType | ME, arrival_rate: float, *, backend: str = "auto") -> None:
        self._service = service if isinstance(service, ME) else require_phase_type(service, "service")
        self._arrival_rate, self._backend = arguments.rate(arrival_rate, "arrival_rate"), backend
        self._load = self._arrival_rate * service.mean()
        if self._load > _HIGHEST_LOAD:
            raise ValueError(
                f"the queue is unstable: arrival_rate × mean service time is {self._load:.6g}, and must be "
                f"under 1; use an arrival_rate below {1 / service.mean():.6g}"
            )
        if not (verdict := check_density(service)):
            warn(f"the service time is not a distribution, so results may be negative: {verdict.reason}")
        offers = (solver(service, self._arrival_rate, self._load, select(backend)) for solver in SOLVERS)
        self._solver: Solver = next(filter(None, offers))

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
        return self._solver.mean_waiting_time()

    def mean_response_time(self) -> float:
        """The mean time from arrival to departure."""
        return self.mean_waiting_time() + self._service.mean()

    def mean_queue_length(self) -> float:
        """The mean number of jobs present."""
        return self._arrival_rate * self.mean_response_time()

    def queue_length_pmf(self, k: ArrayLike) -> Any:
        """P(N = k).

        Parameters
        ----------
        k : array_like
            Numbers of jobs present, up to a million.

        Returns
        -------
        float or ndarray
        """
        lengths = arguments.real_array(k, "k")
        return np.where(lengths == np.floor(lengths), self._look_up(0, lengths, 0.0), 0.0)[()]

    def queue_length_sf(self, k: ArrayLike) -> Any:
        """P(N > k), with a small relative error however small it is.

        Parameters
        ----------
        k : array_like
            Numbers of jobs present, up to a million.

        Returns
        -------
        float or ndarray
        """
        return self._look_up(1, arguments.real_array(k, "k"), 1.0)[()]

    def waiting_time_sf(self, t: ArrayLike) -> Any:
        """P(W > t).

        Parameters
        ----------
        t : array_like
            Times of 0 or more.

        Returns
        -------
        float or ndarray
        """
        times = arguments.times(t, endless=True)
        values = self._solver.waiting_time_sf(times.ravel()) if self._load else np.zeros(times.size)
        return values.reshape(times.shape)[()]

    def _look_up(self, row: int, lengths: Floats, below_zero: float) -> Floats:
        if np.isnan(lengths).any():
            raise ValueError("k holds NaN; give whole numbers")
        longest = math.floor(lengths.max(initial=0, where=np.isfinite(lengths)))
        values = np.append(self._solver.lengths(arguments.whole_number(longest, "k", 0, MAX_LENGTH))[row], 0)
        return np.where(lengths < 0, below_zero, values[np.clip(lengths, 0, len(values) - 1).astype(int)])

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(MG1, backend=self._backend), (self._service, self._arrival_rate)

    def __repr__(self) -> str:
        return f"MG1({self._service!r}, arrival_rate={self._arrival_rate:g}, utilization={self._load:.6g})"
