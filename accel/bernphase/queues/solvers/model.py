"""What a solver is told about its queue."""

from collections.abc import Callable
from dataclasses import dataclass

from bernphase.targets.law import Law
from bernphase_kernels.backends import Backend


@dataclass(frozen=True)
class Model:
    """The law, the mean and the second moment are the service time's."""

    law: Law
    mean: float
    second_moment: Callable[[], float]
    arrival_rate: float
    tol: float
    kernels: Backend

    @property
    def load(self) -> float:
        return self.arrival_rate * self.mean
