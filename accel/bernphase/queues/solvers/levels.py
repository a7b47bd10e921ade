"""What the solvers of an M/G/1 queue share, if the service time is given by a vector and a matrix."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from bernphase.queues.solvers.model import Model
from bernphase_kernels.arrays import Floats

_UNDERFLOW = 1e-305  # later levels are 0
_ERROR = 1e-9  # of a waiting time's tail, well above that of the sums and of the inversion

#: With R = λ·(λ·I − T)^(−1), which carries a service to its next arrival: y ↦ y·R, and 1 + λ·(−T)^(−1)·1.
Arrivals = tuple[Callable[[Floats], Floats], Floats]


class Levels(ABC):
    """The queue's length, a level at a time."""

    def __init__(self, service: Any, model: Model) -> None:
        self._service, self._arrival_rate, self._kernels = service, model.arrival_rate, model.kernels
        self._load = load = model.load
        self._alpha: Floats = service.alpha
        # P(N = k) and P(N > k) so far, and the vector from which the next level follows.
        self._levels: tuple[Floats, Floats | None] = (np.array([[1 - load], [load]]), None)

    @cached_property
    @abstractmethod
    def _arrivals(self) -> Arrivals: ...

    @abstractmethod
    def _tail(self, t: Floats, with_service: bool) -> Floats:
        """P(W > t). With the service, it gains W's density over λ."""

    def waiting_time(self, t: Floats) -> Floats:
        values = self._tail(t, False)
        errors = np.where((t > 0) & np.isfinite(t), _ERROR, 0)
        return np.array([np.maximum(values - errors, 0), values, np.minimum(values + errors, self._load)])

    def response_time_sf(self, t: Floats) -> Floats:
        return self._tail(t, True)

    def mean_waiting_time(self) -> float:
        return float(self._arrival_rate * self._service.moment(2) / (2 * (1 - self._load)))

    def lengths(self, longest: int) -> Floats:
        """Levels up to `longest`, or to underflow, at one solve each. For a chain, all terms are positive.

        R = λ·(λ·I − T)^(−1) carries a service to its next arrival. Crossings between levels k − 1 and k
        balance, so P(no arrival in a service)·π_k = y_k·1, where y_1 = π_0·αR and y_(k+1) = (y_k + π_k·αR)·R.
        Summing over later levels gives (1 − ρ)·P(N > k) = y_(k+1)·(1 + λ·(−T)^(−1)·1).
        """
        known, y = self._levels
        if longest < known.shape[1] or abs(known[1, -1]) < _UNDERFLOW:
            return known
        (carry, crossings), idle, levels = self._arrivals, 1 - self._load, []
        quiet = 1 - (first := carry(self._alpha)).sum()
        y = idle * first if y is None else y
        for _ in range(known.shape[1], longest + 1):
            mass = y.sum() / quiet
            y = carry(y + mass * first)
            levels.append((mass, (y * crossings).sum() / idle))
            if abs(levels[-1][1]) < _UNDERFLOW:
                break
        known = np.hstack([known, np.array(levels).T])
        self._levels = known, y
        return known
