"""What the exact solvers share: a queue's length a level at a time, and the bounds on its wait."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from bernphase.queues.numerics.model import Model
from bernphase_kernels.arrays import Floats

_UNDERFLOW = 1e-290  # later levels are 0
#: Of a waiting time's tail: well above the error of the sums and of the inversion, and what grows as 1/(1 − load).
_ERROR = 1e-9
_LOADED_ERROR = 3e-12

#: With R = λ·(λ·I − T)^(−1), which carries a service to its next arrival: y ↦ y·R, and 1 + λ·(−T)^(−1)·1.
Arrivals = tuple[Callable[[Floats], Floats], Floats]


class Levels(ABC):
    """`first` has P(N = k) and P(N > k) for the lowest levels, and the later ones follow from `state`."""

    served = 1.0
    blocked = 0.0
    abandoned = 0.0
    enclosure: float | None = None
    #: By how much the model magnifies rounding.
    _conditioning = 1.0

    def __init__(self, first: Floats, state: Any = None) -> None:
        self._levels = first, state

    def _next_level(self, state: Any) -> tuple[float, float, Any]:
        """P(N = k), P(N > k) and the next state."""
        return 0.0, 0.0, state

    def mean_number_waiting(self) -> float | None:
        return None

    @abstractmethod
    def _tail(self, t: Floats, with_service: bool) -> Floats:
        """P(W > t), or P(W + service > t)."""

    def waiting_time(self, t: Floats) -> Floats:
        values = self._tail(t, False)
        most = self._tail(np.zeros(1), False)
        errors = np.where((t > 0) & np.isfinite(t), _ERROR + _LOADED_ERROR * self._conditioning, 0)
        return np.array([np.maximum(values - errors, 0), values, np.minimum(values + errors, most)])

    def response_time_sf(self, t: Floats) -> Floats:
        return self._tail(t, True)

    def lengths(self, longest: int) -> Floats:
        """Levels up to `longest`, or to underflow."""
        known, state = self._levels
        if longest < known.shape[1] or abs(known[1, -1]) < _UNDERFLOW:
            return known

        levels = []
        for _ in range(known.shape[1], longest + 1):
            mass, beyond, state = self._next_level(state)
            levels.append((mass, beyond))
            if abs(beyond) < _UNDERFLOW:
                break

        known = np.hstack([known, np.array(levels).T])
        self._levels = known, state
        return known


class PoissonLevels(Levels):
    """An M/G/1 queue whose service time is given by a vector and a matrix."""

    def __init__(self, service: Any, model: Model) -> None:
        super().__init__(np.array([[1 - model.load], [model.load]]))
        self._service = service
        self._arrival_rate = model.arrival_rate
        self._kernels = model.kernels
        self._load = model.load
        self._conditioning = 1 / (1 - model.load)
        self._alpha: Floats = service.alpha

    @cached_property
    @abstractmethod
    def _arrivals(self) -> Arrivals: ...

    @cached_property
    def _first_arrival(self) -> tuple[Floats, float]:
        """Where a service is at its first arrival, and the chance that it has none."""
        carry, _ = self._arrivals
        first = carry(self._alpha)
        return first, 1 - first.sum()

    def mean_waiting_time(self) -> float:
        return float(self._arrival_rate * self._service.moment(2) / (2 * (1 - self._load)))

    def _next_level(self, state: Any) -> tuple[float, float, Any]:
        """One solve. For a chain, all terms are positive.

        R = λ·(λ·I − T)^(−1) carries a service to its next arrival. Crossings between levels k − 1 and k
        balance, so P(no arrival in a service)·π_k = y_k·1, where y_1 = π_0·αR and y_(k+1) = (y_k + π_k·αR)·R.
        Summing over later levels gives (1 − ρ)·P(N > k) = y_(k+1)·(1 + λ·(−T)^(−1)·1).
        """
        carry, crossings = self._arrivals
        first, quiet = self._first_arrival
        idle = 1 - self._load
        if state is None:
            y = idle * first
        else:
            y = state

        mass = y.sum() / quiet
        y = carry(y + mass * first)
        return mass, (y * crossings).sum() / idle, y
