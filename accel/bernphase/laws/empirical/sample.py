"""Observations as a law and for a likelihood: weighted, censored, in intervals, or watched from some age."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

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
# That is so of a drop of this size, however few the observations are.
_WIDEST_DROP = 0.75

# Times that fill their windows evenly would be likeliest at no decay at all. The mean stops at so many cutoffs.
_FLATTEST = 1e3

# A resample is drawn from so many binned rows at most, unless rows must keep their entries.
_RESAMPLED_ROWS = 2000

# Sums of weights closer than this, as a share of either, differ only by rounding.
_WEIGHT_ROUNDING = 1e-12

# At most this share of the sample is taken to have been watched from 0, where none was.
_ANCHOR_SHARE = 1e-3


class Rows(NamedTuple):
    """Checked observations, one entry each, as `Observations` describes them. The arrays are read-only."""

    times: Floats
    until: Floats
    entry: Floats
    weights: Floats
    cutoff: Floats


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
    #: The rows that would not have been seen past a cutoff: their entries, their cutoffs and their weights, in three
    #: rows.
    windows: Floats = field(default_factory=lambda: np.empty((3, 0)))
    #: How many observations a unit of weight stands for. Weights that are not counts stand for one in each row.
    per_weight: float = 1.0
    #: The rows as they were given, if their entries or cutoffs must stay with their times in a resample.
    rows: Rows | None = None
    has_density = False
    #: Whether the estimate reaches 0 before the last time, for want of anyone at risk.
    is_cut_short = False

    @classmethod
    def of(cls, rows: Rows) -> "Sample":
        """The rows, with equal ones made one."""
        x, until, ages, weights, cutoffs = rows

        # Each row becomes one number, which sorts quickly: a complex pair of ends, or a time with a minus sign if
        # censored.
        is_open = np.isinf(until)
        if ((until > x) & ~is_open).any():
            x, until, totals = _merged_pairs(x, until, weights)
        else:
            signed, which = np.unique(np.where(is_open, -x, x), return_inverse=True)
            x = np.abs(signed)
            until = np.where(signed < 0, math.inf, signed)
            totals = np.bincount(which, weights).astype(float)

        is_cut = np.isfinite(cutoffs)
        is_late = (ages > 0) & ~is_cut
        entries, entered = np.unique(ages[is_late], return_inverse=True)
        entry_weights = np.bincount(entered, weights[is_late]).astype(float)
        windows = np.array(_merged_pairs(ages[is_cut], cutoffs[is_cut], weights[is_cut]))
        kept_rows = rows if is_late.any() or is_cut.any() else None
        return cls(x, until, totals, entries, entry_weights, windows=windows, rows=kept_rows)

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
        if self.last_cutoff < math.inf:
            self.unproved = (
                f"no time beyond {self.last_cutoff:g} could be seen, so the estimate is of the others alone"
            )
        if self.is_truncated and not is_outlasted:
            last = float(ends[np.argmax(ended[1:] >= 1)])
            if last < self.x.max():
                self.is_cut_short = True
                self.unproved = (
                    f"nobody was being watched just after {last:g}, so the estimate drops to 0 there"
                )
        return self

    def require_known_tail(self, purpose: str) -> None:
        super().require_known_tail(purpose)
        if self.is_cut_short or self.last_cutoff < math.inf:
            raise ValueError(
                f"{purpose} needs the whole tail, and {self.unproved}; fit a chain first, by likelihood"
            )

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
    def is_truncated(self) -> bool:
        return bool(self.entries.size or self.windows.size)

    @cached_property
    def conditions(self) -> Floats:
        """The stretches in which times had to end to be in the data: their starts, ends and weights, in three rows."""
        late = self.entries, np.full(len(self.entries), math.inf), self.entry_weights
        return np.hstack([late, self.windows])

    @cached_property
    def is_complete(self) -> bool:
        return not self.is_truncated and bool((self.until == self.x).all())

    @cached_property
    def count(self) -> float:
        return float(self.weights.cumsum()[-1])

    @property
    def size(self) -> float:
        """The number of observations, which sets the sampling noise."""
        return self.count * self.per_weight

    def _is_all(self, weights: Floats) -> bool:
        return bool(weights.sum() > self.count * (1 - _WEIGHT_ROUNDING))

    @cached_property
    def start(self) -> float:  # type: ignore[override]
        """The age before which nobody was watched. The estimate is of those who outlive it."""
        entries, _, weights = self.conditions
        if self._is_all(weights):
            return float(entries.min())
        return 0.0

    @cached_property
    def last_cutoff(self) -> float:
        """The time beyond which no end could be seen. The estimate is of those who end by then."""
        _, cutoffs, weights = self.windows
        if self._is_all(weights):
            return float(cutoffs.max())
        return math.inf

    @property
    def zero_share(self) -> float:
        """The share of zeros among those who were watched from 0."""
        entries, _, weights = self.conditions
        zeros = float(self.weights[self.until == 0].sum())
        return zeros and min(zeros / (self.count - weights[entries > 0].sum()), 1.0)

    @cached_property
    def unknown_moments(self) -> str:  # type: ignore[override]
        """Why the estimate's moments are no guide, if they are not."""
        ended = self._estimate.ended
        if self.defect:
            return f"nothing is known beyond {self.horizon:g}, which {self.defect:.3g} of the times outlast"

        if self.last_cutoff < math.inf:
            return f"nothing is known beyond the cutoff, {self.last_cutoff:g}"

        last_drop = 1 - ended[ended < 1][-1]
        usual_drop = min(3 * self.weights[~self.censored].max() / self.count, _WIDEST_DROP)
        if self.censored.any() and last_drop > max(_LOOSE_END, usual_drop):
            return (
                f"few were still watched at the last end, {self.support[1]:g}, and nothing is known beyond it"
            )
        if self.has_intervals:
            return "the times are known only within intervals"
        if self.entries.size:
            return "some were watched late"
        if self.windows.size:
            return "some could be seen only up to a cutoff"

        return ""

    @cached_property
    def _estimate(self) -> estimates.Estimate:
        if self.is_complete and (np.diff(self.x) > 0).all():
            return estimates.Estimate(self.x, self.x, np.append(0, np.cumsum(self.weights)) / self.count)
        if self.has_intervals or self.windows.size:
            return estimates.turnbull(self.x, self.until, self.weights, self.conditions)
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
        points = self.without_zeros()
        if points.censored.all():
            raise ValueError(f"{name} is all zeros or censored, which leaves nothing to fit")

        times = np.append(points.x[points.x > 0], points.until[points.is_interval])
        if not _TIME_LIMITS[0] < times.min() <= times.max() < _TIME_LIMITS[1]:
            raise ValueError(
                f"{name} has positive values outside the limits of 1e-90 and 1e90; change the time unit"
            )
        if self.zero_share > 1 - _WEIGHT_ROUNDING:
            raise ValueError(
                f"in {name}, all who were watched from 0 ended at 0, so the likeliest chain has no other times; leave "
                "out the zeros"
            )
        if self.atom:
            warn(
                f"{self.atom:.3%} of the data is 0, where a density could make the likelihood unbounded; the zeros "
                "are kept as a mass at zero"
            )

        return points

    def without_zeros(self) -> "Sample":
        """As `positive`, with no checks. A zero's own window goes with it."""
        if self.rows is not None and self.windows.size and (self.until == 0).any():
            return Sample.of(Rows(*(column[self.rows.until > 0] for column in self.rows))).without_zeros()

        kept = self.until > 0
        total = self.weights[kept].sum()
        windows = self.windows / np.array([[1], [1], [total or 1]])
        weights = self.weights[kept] / total
        return Sample(
            self.x[kept], self.until[kept], weights, self.entries, self.entry_weights / total, windows=windows
        )

    def anchored(self) -> "Sample":
        """As if about two were watched from 0 and for ever. Where none was, a likelihood leaves the mass there free."""
        share = min(2 * self.weights.min(), _ANCHOR_SHARE * self.count)
        if self.windows.size and (self.start or self.last_cutoff < math.inf):
            rest = 1 - share / self.count
            return replace(
                self, entry_weights=self.entry_weights * rest, windows=self.windows * [[1], [1], [rest]]
            )
        if not self.start:
            return self

        left = np.diff(np.maximum(self.entry_weights.cumsum() - share, 0), prepend=0)
        return replace(self, entries=self.entries[left > 0], entry_weights=left[left > 0])

    def in_units(self, unit: float) -> "Sample":
        windows = self.windows / np.array([[unit], [unit], [1.0]])
        return replace(
            self, x=self.x / unit, until=self.until / unit, entries=self.entries / unit, windows=windows
        )

    def resampler(self) -> Callable[[np.random.Generator], "Sample"]:
        """What draws a bootstrap resample: as many observations, with replacement."""
        rows = self.rows
        if rows is None:
            points = self.without_zeros().binned(_RESAMPLED_ROWS)
            zeros = self.zero_share
            shares = np.append(zeros, points.weights * (1 - zeros))
            times = np.append(0, points.x)
            rows = Rows(times, np.append(0, points.until), 0 * times, shares, times + math.inf)
        chances = rows.weights / rows.weights.sum()

        def draw(rng: np.random.Generator) -> "Sample":
            counts = rng.multinomial(round(self.size), chances).astype(float)
            return Sample.of(Rows(*(column[counts > 0] for column in rows._replace(weights=counts))))

        return draw

    @property
    def middles(self) -> Floats:
        """A time that stands for each row."""
        return np.where(self.is_interval, (self.x + self.until) / 2, self.x)

    @property
    def signed_weights(self) -> Floats:
        """The weights of a likelihood's rows. After the rows come the chances of the `conditions`, which divide."""
        return np.append(self.weights, -self.conditions[2])

    @property
    def stretches(self) -> tuple[Floats, Floats]:
        """The starts and the ends of those rows."""
        starts, ends, _ = self.conditions
        return np.append(self.x, starts), np.append(self.until, ends)

    @cached_property
    def exponential_mean(self) -> float:
        """The mean of the likeliest exponential, which is the sample's if that is complete."""
        ends = self.weights[~self.censored].sum()
        watched = self.weights @ self.x - self.conditions[2] @ self.conditions[0]
        widths = (self.until - self.x)[self.is_interval]
        shares = self.weights[self.is_interval]
        entries, cutoffs, cut_shares = self.windows

        # If no time is known to have been lived, any rate is too slow.
        if watched <= _WEIGHT_ROUNDING * (self.weights @ self.x):
            return float((shares @ widths / 10 or self.weights @ self.x) / ends)
        if not (widths.size or cutoffs.size):
            return float(watched / ends)

        def excess(mean: float) -> float:
            """The time lived, as this mean would have it inside the intervals, less the time that it expects."""
            lived = watched + shares @ (mean - mean / scipy.special.exprel(widths / mean))
            cut_off = cut_shares @ (mean / scipy.special.exprel((cutoffs - entries) / mean))
            return float(lived - (mean * ends - cut_off))

        longest = max(2 * (watched + shares @ widths) / ends, _FLATTEST * cutoffs.max(initial=0))
        if excess(longest) >= 0:
            return float(longest)
        return float(scipy.optimize.brentq(excess, 0.5 * watched / ends, longest, xtol=TINY))

    def ranked(self, levels: ArrayLike) -> Floats:
        """The quantiles of the times, censored or not."""
        return binning.ranked(self.x, self.weights, levels)

    def stand_ins(self) -> "Sample":
        """Plain or censored times with about the same estimate, after which to shape a first guess."""
        if not (self.has_intervals or self.is_truncated):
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
        if max(len(self.x), len(self.entries), self.windows.shape[1]) <= count:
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
        windows = np.array(binning.binned_intervals(self.windows[0], self.windows[1], self.windows[2], count))
        return Sample(x, until, weights, entries, entry_weights, windows=windows)

    def loglik(self, fitted: Any, backend: str) -> float:
        """The log-likelihood of a continuous distribution. A zero counts with the logarithm of the mass at zero."""
        seen = (self.x > 0) & (self.until == self.x)
        total = self.weights[seen] @ fitted.logpdf(self.x[seen], backend=backend)

        # A window that opens at 0 takes in the zeros too, so nothing has ended before it.
        starts, ends = self.stretches
        before = np.zeros(len(starts))
        outlived = (ends > starts) & ((starts > 0) | (np.arange(len(starts)) < len(self.x)))
        if outlived.any():
            before[outlived] = fitted.logsf(starts[outlived], backend=backend)
            total += self.signed_weights @ before

        # A closed stretch's start has been counted as outlived. That leaves the chance of ending in it, given that.
        is_closed = (ends > starts) & np.isfinite(ends)
        if is_closed.any():
            after = fitted.logsf(ends[is_closed], backend=backend)
            chances = -np.expm1(np.minimum(after - before[is_closed], -TINY))
            total += self.signed_weights[is_closed] @ np.log(chances)

        zeros = float(self.weights[self.until == 0].sum())
        if zeros:
            total += zeros * math.log(self.atom)
        return float(total)


def _merged_pairs(starts: Floats, ends: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
    """The distinct pairs, rising, and the total weight of each."""
    pairs, which = np.unique(np.column_stack([starts, ends]).view(complex)[:, 0], return_inverse=True)
    return pairs.real.copy(), pairs.imag.copy(), np.bincount(which, weights).astype(float)
