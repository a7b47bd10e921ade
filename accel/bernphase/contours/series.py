"""Phases in series, with what the planning of contours needs to know of them."""

import copy
import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bernphase.contours.clocks import Clock
from bernphase.contours.fast_ends import FastEnds
from bernphase.ragged import bounds_of
from bernphase_kernels.arrays import Complexes, Floats, Ints
from bernphase_kernels.backends import Backend
from bernphase_kernels.devices import lasting

#: What a contour gives: the density, the mass up to t, or the mass beyond t. The last two are the sign of its tilt.
DENSITY = 0
BELOW = 1
ABOVE = -1

#: The mean times from the phases of one group lie within so many standard deviations.
GROUP_DEVIATIONS = 2.0
# The mass beyond t is integrated from this many deviations past the mean. Before that it is 1 − cdf, and over 0.1.
_DIVIDE_DEVIATIONS = 0.5

# The table of fast ends costs about so many passes over the chain, and its use as much as a pass over so many phases.
_TABLE_PASSES = 8
_SHORT_PASS = 6000


class Groups(NamedTuple):
    """Runs of entry phases, in their order. Each begins and ends with a phase that has weight."""

    starts: Ints
    stops: Ints
    weights: Floats
    #: The divide of each, made to fall from one to the next.
    divides: Floats


class Series:
    """The chain is entered at phase i with weight alpha[i], and leaves from the last. Some weight is positive."""

    #: The curves are given over the decay of a phase with this rate. See `discounted`.
    discount = 0.0

    def __init__(self, alpha: Floats, rates: Floats, clock: Clock, kernels: Backend) -> None:
        self.alpha = lasting(alpha.copy())
        self.rates = lasting(rates.copy())
        self.shares = lasting(clock.shares(rates))
        self.clock = clock
        self.kernels = kernels

        #: From each phase to the exit: the least rate, the mean wait, and the standard deviation.
        self.floors = np.minimum.accumulate(rates[::-1])[::-1]
        waits = self.shares / rates
        self.mean_waits = _to_the_end(waits)
        self.deviations = np.sqrt(_to_the_end(waits * (waits + clock.step)))

    def __len__(self) -> int:
        return len(self.rates)

    def discounted(self, rate: float) -> "Series":
        """The same chain, with its curves divided by e^(−rate·t), or by (1 − rate)^t in whole steps.

        Far out in the right tail, that keeps their logarithms small, and so keeps the digits of their ratios. It is
        valid only past every divide.
        """
        other = copy.copy(self)
        other.discount = rate
        return other

    def steps_from(self, phases: Ints) -> Floats:
        """The time from these phases to the exit if none waits."""
        return np.asarray((len(self) - phases) * self.clock.step)

    def means(self, phases: Ints) -> Floats:
        """The mean time from these phases to the exit."""
        return self.mean_waits[phases] + self.steps_from(phases)

    def windows(self, starts: Ints, stops: Ints, fall: float) -> tuple[Floats, Floats]:
        """The first and last times, from these runs of phases, beyond which under e^(−fall) of the mass lies.

        These are Bernstein's inequalities. Below its mean, a wait has at most a Gaussian's tail.
        """
        reach = math.sqrt(2 * fall) * self.deviations[starts]
        firsts = np.maximum(self.means(stops - 1) - reach, self.steps_from(stops - 1))
        lasts = self.means(starts) + reach + fall / self.floors[starts]
        return firsts, lasts

    def window(self, fall: float) -> tuple[float, float]:
        """The same for the whole chain."""
        (first,), (last,) = self.windows(self.entered[:1], self.entered[-1:] + 1, fall)
        return float(first), float(last)

    def weights(self, starts: Ints, stops: Ints) -> Floats:
        return _sums(self.alpha, starts, stops)

    def divides(self, starts: Ints, stops: Ints) -> Floats:
        """For each run of entry phases, the time that parts its left tail from its right tail."""
        means = _sums(self._weighted_means, starts, stops) / _sums(self._scaled_weights, starts, stops)
        return np.asarray(means + _DIVIDE_DEVIATIONS * self.deviations[stops - 1])

    def stay_powers(self, starts: Ints, tilts: Floats) -> Floats:
        """The kernel of that name, from each start to the exit."""
        if not self._has_many(starts):
            return self.kernels.stay_powers(self.rates, self.shares, self._to_the_exit(starts), tilts)

        ends = self._fast_ends.ends(starts, tilts, 0.0)
        spans = np.array([starts, ends.starts])
        return self.kernels.stay_powers(self.rates, self.shares, spans, tilts) + ends.stay_powers()

    def stay_products(
        self, starts: Ints, tilts: Floats, nodes: Complexes
    ) -> tuple[Floats, Floats, Complexes]:
        """The kernel of that name, from each start to the exit."""
        if not self._has_many(starts):
            return self.kernels.stay_products(
                self.rates, self.shares, self._to_the_exit(starts), tilts, nodes
            )

        ends = self._fast_ends.ends(starts, tilts, np.abs(nodes).max(axis=1))
        spans = np.array([starts, ends.starts])
        levels, waits, products = self.kernels.stay_products(self.rates, self.shares, spans, tilts, nodes)
        end_levels, end_waits, end_products = ends.stay_products(nodes)
        return levels + end_levels, waits + end_waits, products * end_products

    def _to_the_exit(self, starts: Ints) -> Ints:
        return np.array([starts, np.full(len(starts), len(self))])

    def _has_many(self, starts: Ints) -> bool:
        """Whether so many passes over the chain cost more than its table of fast ends."""
        passes = (len(self) - starts - _SHORT_PASS).sum() / len(self)
        return bool(not self.clock.step and passes > _TABLE_PASSES)

    @cached_property
    def _fast_ends(self) -> FastEnds:
        return FastEnds(self.rates, self.floors)

    @cached_property
    def _scaled_weights(self) -> Floats:
        """Weights whose products with a time neither underflow nor overflow."""
        return self.alpha * 2.0**500

    @cached_property
    def _weighted_means(self) -> Floats:
        return self._scaled_weights * self.means(np.arange(len(self)))

    @cached_property
    def entered(self) -> Ints:
        return np.flatnonzero(self.alpha)

    @cached_property
    def groups(self) -> Groups:
        # Each phase lies some deviations before the next. A long way counts as a whole group's width.
        between = slice(self.entered[0], self.entered[-1])
        with np.errstate(divide="ignore"):
            distances = 1 / self.rates[between] / self.deviations[1:][between]
        places = np.append(0, np.minimum(distances / GROUP_DEVIATIONS, 1).cumsum())

        bounds = bounds_of(places[self.entered - self.entered[0]].astype(np.int64))
        starts = self.entered[bounds[:-1]]
        stops = self.entered[bounds[1:] - 1] + 1
        divides = np.maximum.accumulate(self.divides(starts, stops)[::-1])[::-1]
        return Groups(starts, stops, self.weights(starts, stops), divides)


def _to_the_end(terms: Floats) -> Floats:
    return terms[::-1].cumsum()[::-1]


def _sums(values: Floats, starts: Ints, stops: Ints) -> Floats:
    """The sum over each run, with no subtraction. Runs may overlap."""
    runs, which = np.unique(starts * (len(values) + 1) + stops, return_inverse=True)
    bounds = np.column_stack(np.divmod(runs, len(values) + 1)).ravel()
    return np.add.reduceat(np.append(values, 0), bounds)[::2][which]
