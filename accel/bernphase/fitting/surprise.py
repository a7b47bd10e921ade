"""How much likelihood a fit leaves unused, judged cheaply from the counts in a few bins.

Let the fit's density be scaled freely in each bin. One step of EM then gains Σ O·log(O/E), where O is the number of
ends in a bin and E the number that the fit expects. An end that was not seen counts by its chances under the fit. By
chance alone that sum is about half the number of bins, which is taken off.
"""

import math

import numpy as np
from scipy import special

from bernphase.laws.empirical import binning
from bernphase.laws.empirical.sample import Sample
from bernphase.laws.law import Law
from bernphase.tolerances import TINY
from bernphase_kernels.arrays import Floats

# The bins' edges lie at these levels of the ends, which crowd towards both extremes.
_LEVELS = special.expit(np.linspace(-6, 6, 15))
# The outermost edges lie this factor beyond the first end and the last.
_MARGIN = 1.1
# Where one value has over this share of the ends, the data is rounded, and a likelihood would only chase its ties.
_LARGEST_TIE = 0.1
_FEWEST_TIED = 5


class Surprise:
    """For positive times with weights that sum to 1, which stand for `count` observations."""

    def __init__(self, points: Sample, count: float) -> None:
        self._points = points
        self._count = count
        self._is_seen = points.until == points.x

        # An edge lies halfway between two distinct ends, so that rounding moves none across it.
        ends = points.middles[~points.censored]
        weights = points.weights[~points.censored]
        distinct = np.unique(ends)
        after = distinct.searchsorted(binning.ranked(ends, weights, _LEVELS)).clip(1)
        inner = (distinct[after - 1] + distinct.take(after, mode="clip")) / 2
        self._edges = np.unique([*inner, distinct[0] / _MARGIN, distinct[-1] * _MARGIN, 0, math.inf])

        largest_tie = points.weights[self._is_seen].max(initial=0)
        self._is_rounded = largest_tie > _LARGEST_TIE * weights.sum() and largest_tie * count > _FEWEST_TIED

    def of(self, fitted: Law) -> float:
        """The log-likelihood that could be gained, beyond chance."""
        if self._is_rounded:
            return 0.0

        points = self._points
        seen = self._is_seen
        sf = fitted.sf(self._edges)

        def by_bin(starts: Floats, ends: Floats, weights: Floats) -> Floats:
            """How these weights fall into the bins, for times that end in these stretches."""
            first = fitted.sf(starts)[:, None]
            last = fitted.sf(ends)[:, None]
            return np.asarray(-np.diff(weights @ np.clip((sf - last) / np.maximum(first - last, TINY), 0, 1)))

        bins = self._edges.searchsorted(points.x[seen]) - 1
        ended = np.bincount(bins, points.weights[seen], len(sf) - 1)
        observed = ended + by_bin(points.x[~seen], points.until[~seen], points.weights[~seen])

        entries, cutoffs, late = points.conditions
        expected = by_bin(
            np.append(entries, 0), np.append(cutoffs, math.inf), np.append(late, max(1 - late.sum(), 0))
        )
        gain = special.xlogy(observed, np.maximum(observed, TINY) / np.maximum(expected, TINY)).sum()
        return float(gain * self._count - (len(observed) - 1) / 2)
