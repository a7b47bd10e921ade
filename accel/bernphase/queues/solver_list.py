"""The list of queue solvers, and what each provides."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple, Protocol

from bernphase.queues.numerics.model import FIT_TOL, Model
from bernphase.queues.numerics.ranges import PRECISION_PER_TOL
from bernphase.queues.solvers import (
    birth_death,
    constant_service,
    exponential_service,
    fitted,
    general,
    impatient,
    matrix_analytic,
    matrix_exponential,
    phase_type,
    series,
    simulation,
)
from bernphase_kernels.arrays import Floats

# Above this load, a simulation seldom meets its goal within its jobs. It never gets under the second number.
_HARD_LOAD = 0.95
_BEYOND_SIMULATION = 2e-4
# A simulation that misses its goal by no more than this factor stands.
_NEAR_ENOUGH = 2


class Solver(Protocol):
    """The measures from which all others follow."""

    #: The shares of the arrivals that are served, that are turned away, and that give up.
    served: float
    blocked: float
    abandoned: float

    #: How far apart the bounds of `waiting_time` may be, or None if its values are exact but for rounding.
    enclosure: float | None

    def mean_waiting_time(self) -> float: ...

    def mean_number_waiting(self) -> float | None:
        """None if it follows from the mean wait, as it does where nobody gives up."""

    def lengths(self, longest: int) -> Floats:
        """The rows P(N = k) and P(N > k) from k = 0, which may end at underflow."""

    def waiting_time(self, t: Floats) -> Floats:
        """Three rows: a lower bound on P(W > t), its value, and an upper bound."""

    def response_time_sf(self, t: Floats) -> Floats: ...


SolverChoice = Callable[[Model], Solver | None]


def _if_all_stay(solver: SolverChoice) -> SolverChoice:
    """A solver that knows nothing of patience."""
    return lambda model: None if model.patience else solver(model)


def _approximate(model: Model) -> Solver | None:
    """A simulation, or fits if they do better."""
    if not model.may_simulate:
        return None

    def by_fits() -> fitted.FittedSolver | None:
        return fitted.fitted_solver(
            dataclasses.replace(model, may_simulate=False), lambda own: solve(own).solver
        )

    goal = PRECISION_PER_TOL * model.fit_tol
    fits_come_first = model.fit_tol < FIT_TOL or (model.load > _HARD_LOAD and not model.capacity)
    from_fits = by_fits() if fits_come_first else None
    if from_fits and from_fits.error <= max(goal, _BEYOND_SIMULATION):
        return from_fits

    simulated = simulation.SimulationSolver(model)
    if simulated.error > _NEAR_ENOUGH * goal and not fits_come_first:
        from_fits = by_fits()
    if from_fits and from_fits.error < simulated.error:
        return from_fits
    return simulated


#: Each is asked in turn. It gives a `Solver`, or None for a queue that it cannot solve.
SOLVERS: tuple[SolverChoice, ...] = (
    phase_type.solver,
    matrix_exponential.solver,
    _if_all_stay(constant_service.solver),
    general.solver,
    _if_all_stay(birth_death.solver),
    _if_all_stay(exponential_service.solver),
    series.solver,
    _if_all_stay(matrix_analytic.solver),
    impatient.solver,
    _approximate,
)


class Solution(NamedTuple):
    """A solver, with the model that it solves."""

    model: Model
    solver: Solver


def solve(model: Model) -> Solution:
    found = next(filter(None, (solver(model) for solver in SOLVERS)), None)
    if found is None:
        orders = (getattr(time.chain, "order", 0) for time in (model.interarrival, model.service))
        raise ValueError(
            "no exact solver has room for {:,} phases between arrivals and {:,} of service; use fewer".format(
                *orders
            )
        )
    return Solution(model, found)
