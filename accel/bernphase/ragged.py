"""Runs of different lengths, laid end to end in one array. This is how many cells share one call."""

from typing import NamedTuple

import numpy as np

from bernphase_kernels.arrays import Floats, Ints


class Runs(NamedTuple):
    """Run r is the part from bounds[r] to bounds[r + 1]."""

    bounds: Ints
    #: For each entry: its run, and its place in that run.
    owner: Ints
    rank: Ints

    @classmethod
    def of(cls, lengths: Ints) -> "Runs":
        bounds = np.zeros(len(lengths) + 1, np.int64)
        lengths.cumsum(out=bounds[1:])
        owner = np.arange(len(lengths)).repeat(lengths)
        return cls(bounds, owner, np.arange(len(owner)) - bounds[owner])

    @property
    def firsts(self) -> Ints:
        return self.bounds[:-1]

    @property
    def lasts(self) -> Ints:
        return self.bounds[1:] - 1


def bounds_of(labels: Ints) -> Ints:
    """The bounds of the runs of equal labels."""
    is_bound = np.ones(len(labels) + 1, bool)
    is_bound[1:-1] = labels[1:] != labels[:-1]
    return np.flatnonzero(is_bound)


def largest_of_each(labels: Ints, values: Floats) -> Ints:
    """The place of each label's largest value, for labels that never fall."""
    return np.lexsort((-values, labels))[bounds_of(labels)[:-1]]


def sums_before(labels: Ints, counts: Ints) -> Ints:
    """For each entry, the sum of the counts that come before it under the same label. The labels never fall."""
    before: Ints = counts.cumsum() - counts
    return before - before[labels.searchsorted(labels)]
