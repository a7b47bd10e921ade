"""The list of queue solvers, and what each provides."""

from typing import Protocol

from bernphase.queues.numerics.model import Model
from bernphase.queues.solvers import (
    birth_death,
    general,
    matrix_analytic,
    matrix_exponential,
    phase_type,
    series,
)
from bernphase_kernels.arrays import Floats

#: Each takes a `Model`, and gives a `Solver` or None. The first to give one is used.
SOLVERS = (
    phase_type.solver,
    matrix_exponential.solver,
    general.solver,
    birth_death.solver,
    series.solver,
    matrix_analytic.solver,
)


class Solver(Protocol):
    """The measures that all queues share.

    `shares` are those of the arrivals that are admitted and turned away. `lengths` has the rows P(N = k) and P(N > k),
    which may end at underflow. `waiting_time` has P(W > t) in its middle row, between a lower and an upper bound.
    """

    shares: tuple[float, float]

    def mean_waiting_time(self) -> float: ...
    def lengths(self, longest: int) -> Floats: ...
    def waiting_time(self, t: Floats) -> Floats: ...
    def response_time_sf(self, t: Floats) -> Floats: ...


def solve(model: Model) -> Solver:
    return next(filter(None, (solver(model) for solver in SOLVERS)))
