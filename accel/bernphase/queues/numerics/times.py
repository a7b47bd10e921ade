"""A queue's two times: the one between arrivals, and the service time."""

import math
from functools import cached_property

import numpy as np

from bernphase.distributions.combine import mixture
from bernphase.distributions.phase_type import CF1, PhaseType, chain_of, markov_form
from bernphase.inputs import arguments
from bernphase.inputs.notices import warn
from bernphase.laws.law import Law
from bernphase.laws.moments import moment_of
from bernphase.markov.chain import Chain
from bernphase.targets.convert import TargetLike, as_law
from bernphase.tolerances import LEAST_DEFECT
from bernphase_kernels.arrays import Floats


class QueueTime:
    """A target as a solver sees it. `chain` is the Markov chain that it is, if it is one.

    With `find_erlangs`, exponentials, Erlangs and their mixtures count as chains in whatever form they are given.
    """

    def __init__(self, target: TargetLike, backend: str, find_erlangs: bool = True) -> None:
        self.target = target
        self.law = as_law(target, backend)
        self.law.require_known_tail("a queue")
        if self.law.start:
            warn(
                f"nobody was watched before {self.law.start:g}, so the queue has only the times that outlast it; fit a "
                "chain first for a guess at the others"
            )

        self.chain = markov_form(target)
        if self.chain is None and find_erlangs:
            self.chain = _chain_of_erlangs(self.law)
        self.mean = self._moment(1)

    def _moment(self, order: int) -> float:
        if self.chain:
            return self.chain.moment(order)
        if self.law.defect > LEAST_DEFECT:
            return math.inf
        return float(moment_of(self.law, order))

    @cached_property
    def second_moment(self) -> float:
        return self._moment(2)

    @property
    def scv(self) -> float:
        return max(self.second_moment / self.mean / self.mean - 1, 0)

    @property
    def is_exponential(self) -> bool:
        return self.chain is not None and self.chain.order == 1 and self.chain.alpha[0] == 1

    @property
    def is_constant(self) -> bool:
        start, end = self.law.support
        return start == end


def erlang(stages: int, rate: float, mass: float = 1.0) -> CF1:
    """An Erlang, with whatever the mass lacks of 1 at zero."""
    return CF1(mass * np.eye(1, stages)[0], np.full(stages, rate))


def _chain_of_erlangs(law: Law) -> PhaseType | None:
    parts = law.erlangs()
    if not parts:
        return None

    weights = np.array([weight for weight, _, _ in parts])
    arguments.order(sum(stages for _, stages, _ in parts), "the number of phases")
    chains = [erlang(stages, rate, min(weights.sum(), 1)) for _, stages, rate in parts]
    if len(chains) == 1:
        return chains[0]
    return mixture(chains, weights / weights.sum())


def used_phases(time: PhaseType) -> tuple[Floats, Chain]:
    """The entry weights and the chain, without phases that are never reached."""
    chain = chain_of(time)
    if not time.alpha.any():
        return time.alpha, chain

    kept = chain.reachable(time.alpha > 0)
    return time.alpha[kept], chain.within(kept)
