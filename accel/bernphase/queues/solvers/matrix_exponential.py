"""The M/ME/1 queue."""

from functools import cached_property

import numpy as np

from bernphase.distributions.phase_type import ME
from bernphase.queues.numerics.levels import Arrivals, PoissonLevels
from bernphase.queues.numerics.model import Model
from bernphase.queues.solvers import phase_type
from bernphase_kernels.arrays import Floats


class MatrixExponentialSolver(PoissonLevels):
    """For a closing vector of ones."""

    @cached_property
    def _arrivals(self) -> Arrivals:
        rate = self._arrival_rate
        matrix = self._service.A
        ones = np.ones(self._service.order)
        to_next = rate * np.linalg.inv(rate * np.diag(ones) - matrix)
        return lambda y: y @ to_next, 1 - rate * np.linalg.solve(matrix, ones)

    @cached_property
    def _wait(self) -> ME:
        matrix = self._service.A
        entry = -self._arrival_rate * np.linalg.solve(matrix.T, self._alpha)
        return ME(entry, matrix - np.outer(matrix.sum(axis=1), entry))

    def _tail(self, t: Floats, with_service: bool) -> Floats:
        law = self._wait._law_on(self._kernels)
        if with_service:
            return law.sf(t) + law.pdf(t) / self._arrival_rate
        return law.sf(t)


def solver(model: Model) -> MatrixExponentialSolver | phase_type.PhaseTypeSolver | None:
    """It works on a Markov chain if the ME is one, and else on a well-conditioned form."""
    service = model.service
    if not (isinstance(service, ME) and model.is_mg1):
        return None
    if service._markov:
        standard = service
    else:
        standard = service.minimal(1e-15)
    if standard._markov:
        return phase_type.PhaseTypeSolver(standard._markov, model)

    return MatrixExponentialSolver(standard, model)
