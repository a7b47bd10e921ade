"""Observations as a law and for a likelihood: weighted, censored, in intervals, or watched from some age."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike

from bernphase.inputs.notices import warn
from bernphase.laws.empirical import binning, estimates
from bernphase.laws.law import Law
from bernphase.tolerances import TINY
from bernphase_kernels.arrays import Bools, Floats

_TIME_LIMITS = (1e-90, 1e90)  # ten decades inside those of a rate, for the search around 1/time

# An estimate that ends by a larger drop, among censored times, only shows where watching stopped.
_LOOSE_END = 2e-3

# Sums of weights closer than this, as a share of either, differ only by rounding.
_WEIGHT_ROUNDING = 1e-12

# At most this share of the sample is taken to have been watched from 0, where none was.
_ANCHOR_SHARE = 1e-3


@dataclass(eq=False)
class Sample(Law):
    """Each end came in (x, until]: at x if the two are equal, and at any later time if `until` is inf.

    As a law it is the empirical one, or Kaplan and Meier's, or Turnbull's with each mass spread evenly.
    """

    x: Floats
    until: Floats
    weights: Floats
    #: The positive ages at which watching began, rising, and the weight that entered at each.
    entries: Floats = field(default_factory=lambda: np.empty(0))
    entry_weights: Floats = field(default_factory=lambda: np.empty(0))
    #: Whether the weights are the true shares, as percentiles give them, with no sampling noise.
    is_exact: bool = False
    has_density = False
    #: Whether the estimate reaches 0 before the last time, for want of anyone at risk.
    is_cut_short = False

    def described(self, label: str) -> "Sample":
        """This sample, with its label, support and ends filled in, so that it can serve as a target."""
        starts, ends, ended = self._estimate
        self.label = label
        if self.has_intervals:
            knots = np.union1d(starts, ends)
        else:
            knots = ends

        self.breakpoints = tuple(knots[knots > 0].tolist())
        self.support = (float(starts[0]), float(ends[-1]))

        if (starts[ends > 0][:1] == 0).any() or self.start:
            self.head_power = None
        else:
            self.head_power = math.inf

        is_outlasted = ended[-1] < 1
        if is_outlasted:
            self.support = (float(starts[0]), math.inf)
            self.horizon = float(ends[-1])
        else:
            self.tail_rate = math.inf

        if self.has_intervals:
            self.unproved = "the data says nothing of the cdf inside its intervals"
        if self.entries.size and not is_outlasted:
            last = float(ends[np.argmax(ended[1:] >= 1)])
            if last < self.x.max():
                self.is_cut_short = True
                self.unproved = (
                    f"nobody was being watched just after {last:g}, so the estimate drops to 0 there"
                )
        return self

    @cached_property
    def censored(self) -> Bools:
        return np.isinf(self.until)

    @cached_property
    def is_interval(self) -> Bools:
        return (self.until > self.x) & ~self.censored

    @cached_property
    def has_intervals(self) -> bool:
        return bool(self.is_interval.any())

    @cached_property
    def is_complete(self) -> bool:
        return not self.entries.size and bool((self.until == self.x).all())

    @cached_property
    def count(self) -> float:
        return float(self.weights.cumsum()[-1])

    @cached_property
    def start(self) -> float:  # type: ignore[override]
        """The age before which nobody was watched. The estimate is of those who outlive it."""
        if self.entry_weights.sum() > self.count * (1 - _WEIGHT_ROUNDING):
            return float(self.entries[0])
        return 0.0

    @cached_property
    def unknown_moments(self) -> str:  # type: ignore[override]
        """Why the estimate's moments are no guide, if they are not."""
        ended = self._estimate.ended
        if self.defect:
            return f"nothing is known beyond {self.horizon:g}, which {self.defect:.3g} of the times outlast"

        last_drop = 1 - ended[ended < 1][-1]
        usual_drop = 3 * self.weights.max() / self.count
        if self.censored.any() and last_drop > max(_LOOSE_END, usual_drop):
            return (
                f"few were still watched at the last end, {self.support[1]:g}, and nothing is known beyond it"
            )
        if self.has_intervals:
            return "the times are known only within intervals"
        if self.entries.size:
            return "some were watched late"

        return ""

    @cached_property
    def _estimate(self) -> estimates.Estimate:
        if self.is_complete and (np.diff(self.x) > 0).all():
            return estimates.Estimate(self.x, self.x, np.append(0, np.cumsum(self.weights)) / self.count)
        if self.has_intervals:
            return estimates.turnbull(self.x, self.until, self.weights, self.entries, self.entry_weights)
        return estimates.kaplan_meier(self.x, self.weights, self.censored, self.entries, self.entry_weights)

    @cached_property
    def _remaining(self) -> Floats:
        """The estimate's survival function before its first stretch, and after each."""
        if self._estimate.ends is self.x:
            return np.asarray((self.count - np.append(0, np.cumsum(self.weights))) / self.count)
        return 1 - self._estimate.ended

    def _curve(self, levels: Floats, x: Floats) -> Floats:
        """The curve with these levels between the stretches, which is straight within each."""
        starts, ends, _ = self._estimate
        passed = np.searchsorted(ends, x, side="right")
        values: Floats = levels[passed]
        if self.has_intervals:
            is_inside = self._is_inside(x, passed)
            k = passed[is_inside]
            share_passed = (x[is_inside] - starts[k]) / (ends[k] - starts[k])
            values[is_inside] += (levels[k + 1] - levels[k]) * share_passed

        return values

    def _is_inside(self, x: Floats, passed: Any) -> Bools:
        return np.asarray(x > np.append(self._estimate.starts, math.inf)[passed])

    def cdf(self, x: Floats) -> Floats:
        return self._curve(self._estimate.ended, x)

    def sf(self, x: Floats) -> Floats:
        return self._curve(self._remaining, x)

    def sf_limits(self, x: Floats) -> tuple[Floats, Floats] | None:
        if self.is_complete:
            return None
        passed = np.searchsorted(self._estimate.ends, x, side="right")
        is_unknown = self._is_inside(x, passed) | (x > self.horizon)
        least = np.append(self._remaining, 0)[passed + is_unknown]
        return least, self._remaining[passed]

    def steps(self) -> tuple[Floats, Floats] | None:
        if self.has_intervals:
            return None
        edges = np.union1d([0.0], self._estimate.ends)
        return edges, self.sf(edges[:-1])

    def smooth_edges(self) -> Floats | None:
        if self.has_intervals:
            return np.array([0, *self.breakpoints])
        return None

    def known_points(self, most: int) -> Floats:
        """At most about so many of the times at which the estimate is known."""
        knots = np.union1d(self._estimate.starts, self._estimate.ends)
        if len(knots) <= most:
            return knots

        # Some are spread evenly in probability, and some evenly among the knots.
        even = np.searchsorted(self.cdf(knots), np.linspace(0, 1 - self.defect, most))
        return np.union1d(knots.take(even, mode="clip"), knots[:: len(knots) // (most // 4)])

    def positive(self, name: str) -> "Sample":
        """What a density is fitted to: all but the zeros, with weights that sum to 1."""
        kept = self.until > 0
        x = self.x[kept]
        until = self.until[kept]
        weights = self.weights[kept]
        if np.isinf(until).all():
            raise ValueError(f"{name} is all zeros or censored, which leaves nothing to fit")

        times = np.append(x[x > 0], until[(until > x) & np.isfinite(until)])
        if not _TIME_LIMITS[0] < times.min() <= times.max() < _TIME_LIMITS[1]:
            raise ValueError(
                f"{name} has positive values outside the limits of 1e-90 and 1e90; change the time unit"
            )
        if self.atom:
            warn(
                f"{self.atom:.3%} of the data is 0, where a density could make the likelihood unbounded; the zeros "
                "are kept as a mass at zero"
            )

        total = weights.sum()
        return Sample(x, until, weights / total, self.entries, self.entry_weights / total)

    def anchored(self) -> "Sample":
        """As if about two were watched from 0. Where none was, a likelihood leaves any mass before `start` free."""
        if not self.start:
            return self
        share = min(2 * self.weights.min(), _ANCHOR_SHARE * self.count)
        left = np.diff(np.maximum(self.entry_weights.cumsum() - share, 0), prepend=0)
        return replace(self, entries=self.entries[left > 0], entry_weights=left[left > 0])

    def in_units(self, unit: float) -> "Sample":
        return replace(self, x=self.x / unit, until=self.until / unit, entries=self.entries / unit)

    @property
    def middles(self) -> Floats:
        """A time that stands for each row."""
        return np.where(self.is_interval, (self.x + self.until) / 2, self.x)

    @property
    def signed_weights(self) -> Floats:
        """The weights of a likelihood's rows. After the rows comes the chance of outliving each entry, which
        divides.
        """
        return np.append(self.weights, -self.entry_weights)

    @cached_property
    def exponential_mean(self) -> float:
        """The mean of the likeliest exponential, which is the sample's if that is complete."""
        ends = self.weights[~self.censored].sum()
        watched = self.weights @ self.x - self.entry_weights @ self.entries
        widths = (self.until - self.x)[self.is_interval]
        shares = self.weights[self.is_interval]

        # If no time is known to have been lived, any rate is too slow.
        if watched <= _WEIGHT_ROUNDING * (self.weights @ self.x):
            return float((shares @ widths / 10 or self.weights @ self.x) / ends)

        def excess(mean: float) -> float:
            """The time lived, as this mean would have it inside the intervals, less the time that it expects."""
            return float(watched + shares @ (mean - mean / scipy.special.exprel(widths / mean)) - mean * ends)

        if not widths.size:
            return float(watched / ends)

        ends_of_range = 0.5 * watched / ends, 2 * (watched + shares @ widths) / ends
        return float(scipy.optimize.brentq(excess, *ends_of_range, xtol=TINY))

    def ranked(self, levels: ArrayLike) -> Floats:
        """The quantiles of the times, censored or not."""
        return binning.ranked(self.x, self.weights, levels)

    def stand_ins(self) -> "Sample":
        """Plain or censored times with about the same estimate, after which to shape a first guess."""
        if not (self.has_intervals or self.entries.size):
            return self
        starts, ends, ended = self._estimate

        # Two times stand for each stretch, at its quarters, and a censored one for what outlasts them all.
        quarters = starts[:, None] + (ends - starts)[:, None] * [1 / 4, 3 / 4]
        x = np.append(quarters.ravel(), ends[-1])
        weights = np.append(np.repeat(np.diff(ended) / 2, 2), 1 - ended[-1])
        kept = weights > _WEIGHT_ROUNDING
        return Sample(x[kept], np.append(x[:-1], math.inf)[kept], weights[kept])

    def binned(self, count: int) -> "Sample":
        """A sample of positive times with nearly the same likelihood, and at most about `count` rows of each kind."""
        if max(len(self.x), len(self.entries)) <= count:
            return self

        seen = self.until == self.x
        cut = self.censored
        within = self.is_interval
        x, weights = binning.binned_times(self.x[seen], self.weights[seen], count)
        late, late_weights = binning.binned_times(self.x[cut], self.weights[cut], count)
        intervals = binning.binned_intervals(self.x[within], self.until[within], self.weights[within], count)
        entries, entry_weights = binning.binned_times(self.entries, self.entry_weights, count)

        open_ends = np.full(len(late), math.inf)
        x, until, weights = np.hstack([[x, x, weights], [late, open_ends, late_weights], intervals])
        return Sample(x, until, weights, entries, entry_weights)

    def loglik(self, fitted: Any, backend: str) -> float:
        """The log-likelihood of a continuous distribution. A zero counts with the logarithm of the mass at zero."""
        seen = (self.x > 0) & (self.until == self.x)
        total = self.weights[seen] @ fitted.logpdf(self.x[seen], backend=backend)

        outlived = np.append(self.until > self.x, np.ones(len(self.entries), bool))
        if outlived.any():
            ages = np.append(self.x, self.entries)[outlived]
            total += self.signed_weights[outlived] @ fitted.logsf(ages, backend=backend)

        # An interval's start was counted above as outlived. That leaves the chance of ending by its end, given that.
        if self.has_intervals:
            before = fitted.logsf(self.x[self.is_interval], backend=backend)
            after = fitted.logsf(self.until[self.is_interval], backend=backend)
            chances = -np.expm1(np.minimum(after - before, -TINY))
            total += self.weights[self.is_interval] @ np.log(chances)

        zeros = float(self.weights[self.until == 0].sum())
        if zeros:
            total += zeros * math.log(self.atom)
        return float(total)
