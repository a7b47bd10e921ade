"""A simulated queue, as the kernel that runs it takes and gives it. Times are in a unit near the service time."""

from typing import NamedTuple

import numpy as np

from bernphase_kernels.arrays import Floats, Ints

#: Times are counted in bins, with 2^OCTAVE_BITS of them to an octave. Bin 0 has those up to the first edge, which count
#: as no time at all, and the last bin has those past the last edge.
OCTAVE_BITS = 8
FIRST_OCTAVE = -24
LAST_OCTAVE = 32
BINS = ((LAST_OCTAVE - FIRST_OCTAVE) << OCTAVE_BITS) + 2

#: Longer queues count as this long.
LONGEST = 1_000_001

#: The totals: the time that has passed, the jobs by what became of them, the time spent waiting (by the jobs that
#: were served, and by all), and the sums of the draws.
TIME, SERVED, BLOCKED, ABANDONED, WAITED, ALL_WAITED, WORK, SQUARED_WORK = range(8)
TOTALS = 8


def bin_edges() -> Floats:
    """Bin k holds the times above edge k − 1, up to edge k."""
    first = np.array([2.0**FIRST_OCTAVE]).view(np.int64)
    return (first + (np.arange(BINS - 1) << (52 - OCTAVE_BITS))).view(float)


class Quantiles(NamedTuple):
    """A quantile function that is straight between rising levels, from 0 to 1."""

    levels: Floats
    times: Floats
    #: For each of some equal parts of [0, 1): the last knot at or before its start.
    guide: Ints


class Jobs(NamedTuple):
    """The times at which the jobs that are present will next do something, counted from now."""

    #: For each busy server, when it will have ended all the jobs that it has been given. It is a heap.
    busy_until: Floats
    #: When each waiting job that will be served begins, in order.
    starts: Floats
    #: When each waiting job that will give up does so. It is a heap.
    quits: Floats


class Tally(NamedTuple):
    totals: Floats
    #: The jobs that were served, by the bin of their wait and of their response time.
    waits: Floats
    responses: Floats
    #: The time spent with each number of jobs present.
    lengths: Floats
