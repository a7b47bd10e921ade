"""The PH/PH/1 queue, if neither chain has a cycle."""

from typing import Any

import numpy as np

from bernphase.distributions.phase_type import PhaseType
from bernphase.markov.canonical import canonical_form
from bernphase.markov.chain import Chain
from bernphase.queues.numerics.ladder_height import Walk
from bernphase.queues.numerics.ladder_sum import LadderSum
from bernphase.queues.numerics.levels import Levels
from bernphase.queues.numerics.model import Model, used_phases
from bernphase_kernels.arrays import Floats

#: Of the gaps' phases times the service's.
MOST_PAIRS = 10**9


class SeriesSolver(Levels):
    """N > k if a wait outlasts the age of a gap and k − 1 whole ones. So each level takes one step of the walk."""

    def __init__(self, gaps: tuple[Floats, Chain], service: tuple[Floats, Chain], model: Model) -> None:
        self._walk = Walk(gaps, service, model.kernels)
        self._arrival_rate = model.arrival_rate
        self._ladder = ladder = self._walk.ladder_height()
        self._stop = self._walk.chance_of_no_wait(ladder)
        self._conditioning = 1 / self._stop
        wait = LadderSum(service[1], ladder, self._stop, model.kernels)
        self._sums = wait, wait.after(service[0])
        super().__init__(np.array([[1 - model.load], [model.load]]), (ladder, model.load))

    def mean_waiting_time(self) -> float:
        return float(self._ladder @ self._walk.remaining / self._stop)

    def _tail(self, t: Floats, with_service: bool) -> Floats:
        return self._sums[with_service].sf(t)

    def _next_level(self, state: Any) -> tuple[float, float, Any]:
        entry, before = state
        after, during, _ = self._walk.through_a_gap(entry, self._ladder, self._stop)
        beyond = min(self._arrival_rate * during.sum(), before)
        return before - beyond, beyond, (after, beyond)


def solver(model: Model) -> SeriesSolver | None:
    if not (model.gaps and model.servers == 1 and model.capacity is None):
        return None

    times: list[PhaseType] = [model.gaps, model.service]
    used = [used_phases(time) for time in times]
    if not all(chain.acyclic for _, chain in used):
        return None

    m, n = (len(chain) for _, chain in used)
    if m * n > MOST_PAIRS:
        raise ValueError(
            f"the model is past the limit on size: {m:,} phases between arrivals times {n:,} of service is over "
            f"{MOST_PAIRS:,}; with these arrivals, a service of up to {MOST_PAIRS // m:,} phases would fit"
        )

    for k, (alpha, chain) in enumerate(used):
        if chain.upper is None:
            alpha, rates = canonical_form(alpha, chain, model.kernels)
            used[k] = alpha, Chain.series(rates)
    return SeriesSolver(used[0], used[1], model)
