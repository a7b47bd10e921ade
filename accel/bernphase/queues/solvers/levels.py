"""What the solvers of an M/G/1 queue share, if the service time is given by a vector and a matrix."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from bernphase_kernels.arrays import Floats
from bernphase_kernels.backends import Backend

_UNDERFLOW = 1e-305  # later levels are 0

#: With R = λ·(λ·I − T)^(−1), which carries a service to its next arrival: y ↦ y·R, and 1 + λ·(−T)^(−1)·1.
Arrivals = tuple[Callable[[Floats], Floats], Floats]


class Levels(ABC):
    """The queue's length, a level at a time."""

    def __init__(self, service: Any, arrival_rate: float, load: float, kernels: Backend) -> None:
        self._service, self._arrival_rate, self._load, self._kernels = service, arrival_rate, load, kernels
        self._alpha: Floats = service.alpha
        # P(N = k) and P(N > k) so far, and the vector from which the next level follows.
        self._levels: tuple[Floats, Floats | None] = (np.array([[1 - load], [load]]), None)

    @cached_property
    @abstractmethod
    def _arrivals(self) -> Arrivals: ...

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
