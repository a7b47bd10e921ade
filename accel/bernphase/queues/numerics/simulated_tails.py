"""A survival function from the runs of a simulation, with a range for each value."""

import numpy as np

from bernphase.queues.numerics.replications import RUNS, Estimator
from bernphase_kernels.arrays import Floats

# A range needs so many runs to have seen the event. With fewer, their spread says little.
LEAST_WITNESSES = 3 * RUNS // 4
# If even the first point is seen by fewer, its bound is this many times the most that any run saw, plus one over the
# number of independent tries that a run is taken to hold at least.
_UNSEEN_SAFETY = 3
_INDEPENDENT_TRIES = 1e4


class SimulatedTail:
    """The rows are a lower bound, the value and an upper bound, at each of some rising points.

    Far out, where too few runs have been, a rare long excursion may hold more than all that was seen. A survival
    function never rises, so the upper bound from the last point before that stands for all later ones.
    """

    def __init__(self, masses: Floats, estimator: Estimator) -> None:
        """`masses` has a row for each run."""
        later = masses[:, :0:-1].cumsum(axis=1)[:, ::-1]
        tails = np.column_stack([later, np.zeros(RUNS)]) / masses.sum(axis=1, keepdims=True)
        values, margins = estimator.of(tails)

        # Where the controls overshoot, the plain mean is the better guess.
        is_seen = np.count_nonzero(tails, axis=0) >= LEAST_WITNESSES
        is_sure = is_seen & (margins < values)
        values = np.minimum.accumulate(np.where(is_sure, values, tails.mean(axis=0)).clip(0, 1))
        low = np.where(is_sure, values - margins, 0.0)
        high = np.where(is_seen, values + margins, 1.0)
        if not is_seen[0]:
            high[0] = min(tails[:, 0].max() * _UNSEEN_SAFETY + 1 / _INDEPENDENT_TRIES, 1)

        high = np.maximum(np.minimum.accumulate(np.minimum(high, 1)), values)
        self.rows = np.array([np.minimum.accumulate(low.clip(0)), values, high])

    def between(self, edges: Floats, t: Floats) -> Floats:
        """At any times, if the rows are for these edges. Within a bin, the bounds are those of its two ends."""
        low, values, high = self.rows[:, : len(edges)]
        after = np.searchsorted(edges, t).clip(0, len(edges) - 1)
        before = (np.searchsorted(edges, t, "right") - 1).clip(0)

        is_past = t > edges[-1]
        least = np.where(is_past, 0.0, low[after])
        return np.array([least, np.interp(t, edges, values, right=0), high[before]])
