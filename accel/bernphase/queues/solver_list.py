"""The list of queue solvers, and what each provides."""

from typing import Protocol

from bernphase.queues.solvers import matrix_exponential, phase_type
from bernphase_kernels.arrays import Floats

#: Each takes (service, arrival_rate, load, kernels), and gives a `Solver` or None. The first to give one is used.
SOLVERS = (phase_type.solver, matrix_exponential.solver)


class Solver(Protocol):
    """The measures that all queues share. `lengths` has the rows P(N = k) and P(N > k), which may end at underflow."""

    def mean_waiting_time(self) -> float: ...
    def lengths(self, longest: int) -> Floats: ...
    def waiting_time_sf(self, t: Floats) -> Floats: ...
