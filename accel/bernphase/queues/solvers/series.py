"""The PH/PH/1 queue, if neither chain has a cycle."""

from typing import Any

import numpy as np

from bernphase.markov.canonical import canonical_form
from bernphase.markov.chain import Chain
from bernphase.queues.numerics.ladder_height import Walk
from bernphase.queues.numerics.ladder_sum import LadderSum
from bernphase.queues.numerics.levels import Levels
from bernphase.queues.numerics.model import Model
from bernphase.queues.numerics.times import used_phases
from bernphase_kernels.arrays import Floats
from bernphase_kernels.backends import Backend

#: The most phases between arrivals, times phases of service.
MOST_PAIRS = 10**9


class SeriesSolver(Levels):
    """N > k if a wait outlasts the time since the last arrival and k − 1 whole ones. Each level is a step of the
    walk.
    """

    def __init__(
        self, interarrival: tuple[Floats, Chain], service: tuple[Floats, Chain], model: Model
    ) -> None:
        self._walk = Walk(interarrival, service, model.kernels)
        self._arrival_rate = model.arrival_rate
        ladder = self._walk.ladder_height()
        self._ladder = ladder
        self._stop = self._walk.chance_of_no_wait(ladder)
        self._conditioning = 1 / self._stop

        beta, chain = service
        wait = LadderSum(chain, ladder, self._stop, model.kernels)
        self._sums = wait, wait.after(beta)
        super().__init__(np.array([[1 - model.load], [model.load]]), (ladder, model.load))

    def mean_waiting_time(self) -> float:
        return float(self._ladder @ self._walk.remaining / self._stop)

    def _tail(self, t: Floats, with_service: bool) -> Floats:
        return self._sums[with_service].sf(t)

    def _next_level(self, state: Any) -> tuple[float, float, Any]:
        entry, before = state
        after, during, _ = self._walk.to_next_arrival(entry, self._ladder, self._stop)
        beyond = min(self._arrival_rate * during.sum(), before)
        return before - beyond, beyond, (after, beyond)


def solver(model: Model) -> SeriesSolver | None:
    if not (model.interarrival.chain and model.service.chain and model.is_single):
        return None

    alpha, between = used_phases(model.interarrival.chain)
    beta, service = used_phases(model.service.chain)
    if not (between.acyclic and service.acyclic) or len(between) * len(service) > MOST_PAIRS:
        return None

    return SeriesSolver(
        _bidiagonal(alpha, between, model.kernels), _bidiagonal(beta, service, model.kernels), model
    )


def _bidiagonal(alpha: Floats, chain: Chain, kernels: Backend) -> tuple[Floats, Chain]:
    """The same time, with every move going to the next phase."""
    if chain.upper is not None:
        return alpha, chain
    weights, rates = canonical_form(alpha, chain, kernels)
    return weights, Chain.series(rates)
