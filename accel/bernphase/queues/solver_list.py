"""The list of queue solvers, and what each provides."""

from typing import Protocol

from bernphase.queues.solvers import general, matrix_exponential, phase_type
from bernphase_kernels.arrays import Floats

#: Each takes the service time as given and a `Model`, and gives a `Solver` or None. The first to give one is used.
SOLVERS = (phase_type.solver, matrix_exponential.solver, general.solver)


class Solver(Protocol):
    """The measures that all queues share.

    `lengths` has the rows P(N = k) and P(N > k), which may end at underflow. `waiting_time` has P(W > t) in its middle
    row, between a lower and an upper bound.
    """

    def mean_waiting_time(self) -> float: ...
    def lengths(self, longest: int) -> Floats: ...
    def waiting_time(self, t: Floats) -> Floats: ...
    def response_time_sf(self, t: Floats) -> Floats: ...
