"""The measures of a queue whose wait is a chain of its own."""

from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from bernphase.distributions.chain_algebra import joined_chain
from bernphase.distributions.continuous import law_on
from bernphase.distributions.phase_type import PhaseType
from bernphase.laws.law import Law
from bernphase.queues.numerics.levels import Levels
from bernphase.queues.numerics.model import Model
from bernphase_kernels.arrays import Floats


class ChainWait(Levels):
    """A solver that gives its wait as a chain. Unless nobody waits, its service must be one too."""

    def __init__(self, model: Model, first: Floats, state: Any = None) -> None:
        super().__init__(first, state)
        self._model = model

    @cached_property
    @abstractmethod
    def _wait(self) -> PhaseType: ...

    @cached_property
    def _response(self) -> Law:
        service = self._model.service
        if service.chain is None or not self._wait.alpha.any():
            return service.law
        return law_on(joined_chain("sum", [self._wait, service.chain]), self._model.kernels)

    def _tail(self, t: Floats, with_service: bool) -> Floats:
        if with_service:
            law = self._response
        else:
            law = law_on(self._wait, self._model.kernels)
        is_finite = np.isfinite(t)
        values = np.zeros(len(t))
        values[is_finite] = law.sf(t[is_finite])
        return values


def with_tails(masses: Floats, beyond: float = 0.0) -> Floats:
    """The rows P(N = k) and P(N > k), from the first and from what lies past its end."""
    later = np.append(masses[:0:-1].cumsum()[::-1], 0)
    return np.array([masses, np.minimum(later + beyond, 1)])
