"""A queue's two times: the one between arrivals, and the service time."""

import math
from functools import cached_property

from bernphase.distributions.exact_chains import exact_chain
from bernphase.distributions.phase_type import PhaseType, chain_of, markov_form
from bernphase.inputs.notices import warn
from bernphase.laws.moments import moment_of
from bernphase.markov.chain import Chain
from bernphase.targets.convert import TargetLike, as_law
from bernphase.tolerances import LEAST_DEFECT
from bernphase_kernels.arrays import Floats


class QueueTime:
    """A target as a solver sees it. `chain` is the Markov chain that it is, if it is one.

    With `find_erlangs`, exponentials, Erlangs and what is made of them count as chains, in any form.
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
            self.chain = exact_chain(self.law)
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


def used_phases(time: PhaseType) -> tuple[Floats, Chain]:
    """The entry weights and the chain, without phases that are never reached."""
    chain = chain_of(time)
    if not time.alpha.any():
        return time.alpha, chain

    kept = chain.reachable(time.alpha > 0)
    return time.alpha[kept], chain.within(kept)
