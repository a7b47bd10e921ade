"""What can be asked of an expanded net, and about how long each takes."""

import math
from typing import Any, Protocol

import numpy as np
from scipy import special

from bernphase.distributions.phase_type import PH, chain_of
from bernphase.markov.chain import Chain
from bernphase.markov.squaring import MAX_DENSE_STATES, squaring_cost
from bernphase.nets.expansion import ExpandedNet
from bernphase.transients.first_passage import passage
from bernphase_kernels.arrays import Bools, Floats

# A median that would take more nanoseconds than this is taken from the first two moments.
_MEDIAN_COST = 1e9
# The search for a median looks at times up to about so many means.
_MEDIAN_REACH = 4


class Measure(Protocol):
    #: The time of each value, which is inf for the long run; and the least and the most that a value can be.
    times: Floats
    limits: tuple[float, float]
    #: Whether the user gets the finest chain itself, so that extrapolation cannot make up for it.
    needs_close_chain: bool

    def of(self, net: ExpandedNet) -> Floats: ...


def following_cost(chain: Chain, t: float) -> float:
    """About the nanoseconds that it takes to follow a chain up to this time."""
    by_ticks = float(chain.rates.max() * t * (chain.moves.nnz + 3 * len(chain)))
    if len(chain) <= MAX_DENSE_STATES:
        return min(by_ticks, squaring_cost(len(chain)))
    return by_ticks


class MeanAmount:
    """The mean, at each time, of an amount that depends on the marking."""

    needs_close_chain = False

    def __init__(self, amounts: Floats | Bools, is_tangible: Bools, times: Floats) -> None:
        self._amounts = amounts.astype(float)
        self.times = times
        self.limits = (float(amounts[is_tangible].min()), float(amounts[is_tangible].max()))

    def of(self, net: ExpandedNet) -> Floats:
        return net.mean_at(self.times, self._amounts[net.marking_of])


class Throughput:
    """How often a transition fires in the long run."""

    times = np.array([math.inf])
    limits = (0.0, math.inf)
    needs_close_chain = False

    def __init__(self, transition: int) -> None:
        self._transition = transition

    def of(self, net: ExpandedNet) -> Floats:
        return net.mean_at(self.times, net.firing_rates(self._transition))


class TimeUntil:
    """The mean and the median of the time until the net first rests in one of some markings."""

    times = np.full(2, math.inf)
    limits = (0.0, math.inf)
    needs_close_chain = True

    def __init__(self, is_goal: Bools, condition: str) -> None:
        self._is_goal = is_goal
        self._condition = condition

    def time(self, net: ExpandedNet) -> PH:
        goals = np.flatnonzero(self._is_goal[net.marking_of])
        if not goals.size:
            passing = ", except in markings that are left at once" if self._is_goal.any() else ""
            raise ValueError(f"the condition {self._condition} never holds{passing}")

        found = passage(net.chain, net.start, goals)
        if found.missed is not None:
            raise ValueError(
                f"the condition {self._condition} may never hold: the chance that it never does is about "
                f"{found.missed:.2g}; add the markings in which the net may end instead"
            )
        assert isinstance(found.time, PH)
        return found.time

    def of(self, net: ExpandedNet) -> Floats:
        time = self.time(net)
        mean = time.mean()
        if not 0 < mean < math.inf:
            return np.full(2, mean)
        if following_cost(chain_of(time), _MEDIAN_REACH * mean) <= _MEDIAN_COST:
            return np.array([mean, time.median()])

        # Such a chain is large and takes very many steps, so its time is nearly a gamma.
        shape: Any = 1 / time.scv()
        return np.array([mean, mean * special.gammaincinv(shape, 0.5) / shape])
