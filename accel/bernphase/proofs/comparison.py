"""Compares two batches of laws point by point and interval by interval, allowing for rounding.

Left of the target's median we compare cdfs, and right of it survival functions, both in logarithms. Either
way the claim reads top ≥ bottom, for two monotone functions that are small where they differ least.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bernphase.proofs.batch import CurveValues, LawBatch
from bernphase.proofs.rounding import LOG_DEEP, rounding
from bernphase.tolerances import DENSITY_ERROR, TINY
from bernphase_kernels.arrays import Bools, Floats, Ints

# A density's error, in units of its law's own: logarithms reach 700, and the terms of a narrow density cancel.
_DENSITY_GROWTH = 1e4

# Densities are plain floats, so they help only where a curve's logarithm is above this.
_LEAST_LOG_FOR_SLOPES = -600

# Where the top's logarithm is this far above LOG_DEEP, the bottom need not be followed below that.
_CLEAR_OF_DEEP = 50


@dataclass(frozen=True)
class HalfAxis:
    """One side of the split. The top's values include the slack."""

    top: LawBatch
    bottom: LawBatch
    left: bool
    slack: float = 0.0

    @classmethod
    def both(cls, larger: LawBatch, smaller: LawBatch, slack: float = 0.0) -> tuple["HalfAxis", "HalfAxis"]:
        """The left half and the right."""
        return cls(smaller, larger, True, slack), cls(larger, smaller, False, slack)

    def evaluate(self, cell: Ints, x: Floats) -> "Points":
        top = self.top.curve(cell, x, self.left)
        if self.slack:
            low, value, high = np.logaddexp(top[:3], math.log(self.slack))
            error = rounding(value)
            top = CurveValues(low - error, value, high + error, top.density_range)

        bottom = self.bottom.curve(cell, x, self.left, rough=top.low > LOG_DEEP + _CLEAR_OF_DEEP)
        return Points(self, cell, x, top, bottom)


class Unsettled(NamedTuple):
    """Intervals, each named by its first point."""

    places: Ints
    #: Into about how many parts each must be cut, or NaN where nothing tells.
    parts: Floats


@dataclass(frozen=True)
class Points:
    """Both curves at some points. Interval k runs from point k to point k + 1."""

    half: HalfAxis
    cell: Ints
    x: Floats
    top: CurveValues
    bottom: CurveValues

    @cached_property
    def holds(self) -> Bools:
        """Where the claim holds beyond rounding."""
        return self.top.low >= self.bottom.high

    @cached_property
    def fails(self) -> Bools:
        """Where it fails beyond rounding."""
        return self.top.high < self.bottom.low

    def swapped(self) -> "Points":
        """The same points, for the opposite claim."""
        half = HalfAxis(self.half.bottom, self.half.top, self.half.left)
        return Points(half, self.cell, self.x, self.bottom, self.top)

    def unsettled(self, intervals: Bools) -> Unsettled:
        """Those of the marked intervals that no inequality settles."""
        # First order: the least of the top is above the most of the bottom.
        if self.half.left:
            is_proved = self.top.low[:-1] >= self.bottom.high[1:]
        else:
            is_proved = self.top.low[1:] >= self.bottom.high[:-1]
        places = np.flatnonzero(intervals & ~is_proved)

        has_slopes = self.half.top.traits.has_density_range & self.half.bottom.traits.has_density_range
        parts = np.full(len(places), math.nan)
        if not has_slopes.all():
            parts = np.where(has_slopes[self.cell[places]], math.nan, self._parts_for_the_first_order(places))
        if not has_slopes.any():
            return Unsettled(places, parts)

        is_usable = self.holds & has_slopes[self.cell]
        is_hopeful = (is_usable[:-1] & is_usable[1:])[places]
        is_hopeful &= self.top.high[places + self.half.left] > _LEAST_LOG_FOR_SLOPES
        is_open = ~is_hopeful
        if is_hopeful.any():
            is_open[is_hopeful], parts[is_hopeful] = self._second_order(places[is_hopeful])
        return Unsettled(places[is_open], parts[is_open])

    def _parts_for_the_first_order(self, places: Ints) -> Floats:
        """The top must rise by less in a part than its lead over the bottom. It is NaN where there is no lead."""
        with np.errstate(all="ignore"):
            leads = self.top.low - self.bottom.high
            rises = np.abs(self.top.low[places + 1] - self.top.low[places])
            return np.asarray(rises / (np.sqrt(leads[places]) * np.sqrt(leads[places + 1])))

    def _second_order(self, places: Ints) -> tuple[Bools, Floats]:
        """Which intervals the range of the densities leaves open, and about how many parts would settle each.

        The gap is top − bottom. With its slope in [least, most], it lies above a V through its values at the ends.
        The tip of that V is positive if first·most − last·least + least·most > 0, on an interval of width 1.
        The V is (most − least)/4 deep, and that falls with the square of the width.
        """
        following = places + 1
        if self.half.left:
            small, large = places, following
        else:
            small, large = following, places
        top_least, top_most = self.top.density_range(places)
        bottom_least, bottom_most = self.bottom.density_range(places)

        # All is in units of the top's largest value, so that nothing underflows.
        unit = self.top.high[large]
        first = np.exp(self.top.low[small] - unit) - np.exp(self.bottom.high[small] - unit)
        last = np.exp(self.top.low[large] - unit) - np.exp(self.bottom.high[large] - unit)

        growth = self.half.top.traits.error_growth + self.half.bottom.traits.error_growth
        share = (DENSITY_ERROR + _DENSITY_GROWTH * growth)[self.cell[places]]
        with np.errstate(all="ignore"):
            doubt = share * (top_most + bottom_most) + TINY
            width = (self.x[following] - self.x[places]) * np.exp(-unit)
            least = np.minimum(top_least - bottom_most - doubt, 0) * width
            most = np.maximum(top_most - bottom_least + doubt, 0) * width
            spread = most - least
            is_proved = (first * most - last * least + least * most > 0) & np.isfinite(spread)
            parts = np.sqrt(spread / 4 / np.sqrt(first * last))
        return ~is_proved, parts
