"""The list of queue solvers, and what each provides."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from bernphase.queues.numerics.model import Model
from bernphase.queues.solvers import (
    birth_death,
    constant_service,
    exponential_service,
    fitted,
    general,
    matrix_analytic,
    matrix_exponential,
    phase_type,
    series,
)
from bernphase_kernels.arrays import Floats


class Solver(Protocol):
    """The measures from which all others follow."""

    #: The shares of the arrivals that are admitted, and that are turned away.
    admitted: float
    blocked: float

    #: How far apart the bounds of `waiting_time` may be, or None if its values are exact but for rounding.
    enclosure: float | None

    def mean_waiting_time(self) -> float: ...

    def lengths(self, longest: int) -> Floats:
        """The rows P(N = k) and P(N > k) from k = 0, which may end at underflow."""

    def waiting_time(self, t: Floats) -> Floats:
        """Three rows: a lower bound on P(W > t), its value, and an upper bound."""

    def response_time_sf(self, t: Floats) -> Floats: ...


#: Each is asked in turn. It gives a `Solver`, or None for a queue that it cannot solve, or a `Model` to solve instead.
SOLVERS: tuple[Callable[[Model], Solver | Model | None], ...] = (
    phase_type.solver,
    matrix_exponential.solver,
    constant_service.solver,
    general.solver,
    birth_death.solver,
    exponential_service.solver,
    series.solver,
    matrix_analytic.solver,
    fitted.solver,
)


class Solution(NamedTuple):
    """A solver, with the model that it solves."""

    model: Model
    solver: Solver


def solve(model: Model) -> Solution:
    found = next(filter(None, (solver(model) for solver in SOLVERS)))
    if isinstance(found, Model):
        return solve(found)
    return Solution(model, found)
