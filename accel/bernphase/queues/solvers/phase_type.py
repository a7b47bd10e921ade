"""The M/PH/1 queue."""

from functools import cached_property

import numpy as np

from bernphase.distributions.bph import BPH
from bernphase.distributions.phase_type import PhaseType
from bernphase.markov.sojourn import SojournSolver
from bernphase.queues.numerics.ladder_sum import LadderSum
from bernphase.queues.numerics.levels import Arrivals, PoissonLevels
from bernphase.queues.numerics.model import Model
from bernphase.queues.numerics.times import used_phases
from bernphase_kernels.arrays import Floats


class PhaseTypeSolver(PoissonLevels):
    """W is a remaining service time, which starts afresh with chance ρ each time it ends."""

    def __init__(self, service: PhaseType, model: Model) -> None:
        super().__init__(service, model)
        self._alpha, self._chain = used_phases(service)
        self._sojourn = SojournSolver(self._chain, 0.0, self._kernels)

    @cached_property
    def _arrivals(self) -> Arrivals:
        rate = self._arrival_rate
        until_arrival = SojournSolver(self._chain, rate, self._kernels)
        crossings = 1 + rate * self._sojourn.right(np.ones(len(self._chain)))
        return lambda y: rate * until_arrival.left(y), crossings

    @cached_property
    def _sums(self) -> tuple[LadderSum, LadderSum]:
        """The wait and the response time."""
        ladder = self._arrival_rate * self._sojourn.left(self._alpha)
        wait = LadderSum(self._chain, ladder, 1 - self._load, self._kernels)
        return wait, wait.after(self._alpha)

    def _tail(self, t: Floats, with_service: bool) -> Floats:
        return self._sums[with_service].sf(t)


def solver(model: Model) -> PhaseTypeSolver | None:
    # Where service takes no time, no queue forms, whatever the arrivals, the servers and the room.
    if not model.service.mean:
        return PhaseTypeSolver(BPH([0]), model)
    if model.service.chain and model.is_mg1:
        return PhaseTypeSolver(model.service.chain, model)
    return None
