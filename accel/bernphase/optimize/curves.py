"""A target's curves on a fine grid, from which a search over rates picks its points."""

import numpy as np

from bernphase.laws.empirical.sample import Sample
from bernphase.metrics.distance import GapMeter
from bernphase.optimize.grid import Grid, finer
from bernphase_kernels.arrays import Floats, Ints

#: Times and rates go this many octaves to either side of the median.
OCTAVES = 100

# The chosen points start and end these shares of a stride inside the range.
_FIRST_OFFSET = 0.1
_BOTH_OFFSETS = 0.8

# A first guess at the rates looks at so many points, to this depth in the tails.
_GUESS_POINTS = 100
_GUESS_DEPTH = 1e-4


class TargetCurves:
    """A target's survival function and stop-loss, given that it is positive and in units of its median."""

    def __init__(self, meter: GapMeter, with_stop_loss: bool) -> None:
        law = meter.law
        grid = Grid(law)
        self.unit = law.scale
        self.mass = grid.mass
        self.mean = meter.mean / self.mass / self.unit

        octaves = 2.0 ** np.arange(-OCTAVES, OCTAVES, 1 / 8)
        self._corners = grid.corners / self.unit
        self.x = np.unique(np.concatenate([finer(grid.x / self.unit, 16), octaves, self._corners]))

        self.sf = law.sf(self.x * self.unit) / self.mass
        self._finite_sf = self.sf - law.defect / self.mass
        self.stop_loss: Floats | None = None
        if with_stop_loss:
            self.stop_loss = meter.stop_loss.at(self.x * self.unit) / meter.mean

    def chosen(self, count: int, depth: float) -> Ints:
        """Indices of points that are even in log x, in each curve and in its logit, to within `depth` of its ends."""
        rows = [self._finite_sf]
        if self.stop_loss is not None:
            rows.append(self.stop_loss)
        curves = np.clip(rows, 0, 1)

        # The length of the path, of which a jump counts for no more than a half.
        logits = np.log((1 - curves + depth) / (curves + depth))
        along = (logits - 8 * curves).sum(axis=0) / len(curves)
        is_open = (curves[0] < 1 - depth) & (curves.max(axis=0) > depth)
        strides = np.clip(np.diff(along), 0, 0.5) + np.diff(np.log(self.x)) * is_open[1:]
        lengths = np.cumsum(strides)

        shares = (np.arange(count) + _FIRST_OFFSET) / (count - _BOTH_OFFSETS)
        even = np.searchsorted(lengths, shares * lengths[-1]) + 1
        corners = np.searchsorted(self.x, self._corners)
        return np.union1d(even, corners)

    def as_points(self) -> Sample:
        """Weighted times that stand for the target, after which to shape a first guess."""
        at = self.chosen(_GUESS_POINTS, _GUESS_DEPTH)
        shares = -np.diff(np.concatenate([[1], self._finite_sf[at][:-1], [0]]))
        x = self.x[at][shares > 0]
        shares = shares[shares > 0]
        return Sample(x, x, shares / shares.sum())
