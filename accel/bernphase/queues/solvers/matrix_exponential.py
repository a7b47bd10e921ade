"""The M/ME/1 queue."""

from functools import cached_property

import numpy as np

from bernphase.distributions.continuous import law_on
from bernphase.distributions.matrix_exponential import check_density
from bernphase.distributions.phase_type import ME, markov_form
from bernphase.inputs.notices import warn
from bernphase.queues.numerics.levels import Arrivals, PoissonLevels
from bernphase.queues.numerics.model import Model
from bernphase.queues.solvers import phase_type
from bernphase_kernels.arrays import Floats

# Only what the rounding of the entries explains is dropped from an ME.
_ENTRY_ERROR = 1e-15


class MatrixExponentialSolver(PoissonLevels):
    """The formulas of M/PH/1 hold for an ME with a closing vector of ones."""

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
        law = law_on(self._wait, self._kernels)
        if with_service:
            return law.sf(t) + law.pdf(t) / self._arrival_rate
        return law.sf(t)


def solver(model: Model) -> MatrixExponentialSolver | phase_type.PhaseTypeSolver | None:
    """An ME is solved in a well-conditioned form, which may turn out to be a Markov chain."""
    service = model.service.target
    if not (isinstance(service, ME) and model.is_mg1):
        return None

    verdict = check_density(service)
    if not verdict:
        warn(f"the service time is not a distribution, so results may be negative: {verdict.reason}")

    standard = service.minimal(_ENTRY_ERROR)
    chain = markov_form(standard)
    if chain:
        return phase_type.PhaseTypeSolver(chain, model)
    return MatrixExponentialSolver(standard, model)
