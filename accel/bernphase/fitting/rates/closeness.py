"""The errors of phases in series in the cdf and in the stop-loss, as a loss for the descent."""

import math

import numpy as np

from bernphase.fitting.rates.descent import Candidate, Objective, descend
from bernphase.laws.empirical.sample import Sample
from bernphase.metrics.distance import GapMeter
from bernphase.optimize import series
from bernphase.optimize.grid import Grid, finer
from bernphase.optimize.programs import least_squares
from bernphase.tolerances import EXACT_FIT
from bernphase_kernels.arrays import Floats, Ints
from bernphase_kernels.backends import Backend

_OCTAVES = 100  # on either side of the median, as far as times and rates go


class Curves:
    """A target's survival function and stop-loss, given that it is positive and in units of its median."""

    def __init__(self, meter: GapMeter, with_stop_loss: bool) -> None:
        law = meter.law
        grid = Grid(meter.law)
        self.unit = law.scale
        self.mass = grid.mass
        octaves = 2.0 ** np.arange(-_OCTAVES, _OCTAVES, 1 / 8)
        self._corners = grid.corners / self.unit
        self.x = np.unique(np.concatenate([finer(grid.x / self.unit, 16), octaves, self._corners]))
        self.sf = law.sf(self.x * self.unit) / self.mass
        self._rest = self.sf - law.defect / self.mass
        self.mean = meter.mean / self.mass / self.unit
        if with_stop_loss:
            self.stop_loss = meter.stop_loss.at(self.x * self.unit) / meter.mean
        else:
            self.stop_loss = None

    def chosen(self, count: int, depth: float) -> Ints:
        """Indices of points that are even in log x, in each curve and in its logit, to within `depth` of its ends."""
        curves = np.clip([self._rest] if self.stop_loss is None else [self._rest, self.stop_loss], 0, 1)
        along = (np.log((1 - curves + depth) / (curves + depth)) - 8 * curves).sum(axis=0) / len(curves)
        is_open = (curves[0] < 1 - depth) & (curves.max(axis=0) > depth)
        strides = np.minimum(np.maximum(np.diff(along), 0), 0.5) + np.diff(np.log(self.x)) * is_open[1:]
        lengths = np.cumsum(strides)
        even = np.searchsorted(lengths, (np.arange(count) + 0.1) / (count - 0.8) * lengths[-1]) + 1
        corners = np.searchsorted(self.x, self._corners)
        return np.union1d(even, corners)

    def as_points(self) -> Sample:
        at = self.chosen(100, 1e-4)
        x = self.x[at]
        shares = -np.diff(np.concatenate([[1], self._rest[at][:-1], [0]]))
        return Sample(x[shares > 0], x[shares > 0], shares[shares > 0] / shares[shares > 0].sum())


class Closeness(Objective):
    """The loss is a weighted mean of the squared errors, whose weights are even until `levelled` changes them."""

    moment_weight = 1.0
    limits = (-(_OCTAVES + 8) * math.log(2), (_OCTAVES + 8) * math.log(2))

    def __init__(self, curves: Curves, n: int, depth: float, moments: Floats, kernels: Backend) -> None:
        at = curves.chosen(min(40 + 12 * n, 300), depth)
        self._x = curves.x[at]
        self._curves = curves
        self.moments = moments
        self._kernels = kernels
        wanted = [curves.mass * curves.sf[at], *([] if curves.stop_loss is None else [curves.stop_loss[at]])]
        self._wanted = np.concatenate(wanted)[:, None]
        self._roots = np.full(self._wanted.shape, len(self._wanted) ** -0.5)

    def _errors(self, rates: Floats, alpha: Floats = series.NO_ALPHA) -> tuple[Floats, Floats]:
        table, slopes, logs = series.densities(self._kernels, rates, alpha, self._x)
        sizes = np.exp(np.maximum(logs, -230))[:, None]
        curves = self._curves
        sf = series.from_each_phase(table * sizes, rates)
        slopes = slopes * sizes
        if curves.stop_loss is None:
            return curves.mass * sf - self._wanted, curves.mass * slopes

        losses, loss_slopes = series.stop_losses(sf, slopes, rates, alpha, curves.mean)
        values = np.vstack([curves.mass * sf, losses])
        return values - self._wanted, np.vstack([curves.mass * slopes, loss_slopes])

    def weighted(self, rates: Floats, alpha: Floats | None = None) -> Candidate:
        rows = np.vstack(
            [self._roots * self._errors(rates)[0], self.moment_weight * self.moment_rows(rates)[0]]
        )
        alpha = least_squares(rows)
        return Candidate(float(np.square(rows @ alpha).sum()), alpha, rates)

    def linearised(self, chain: Candidate) -> tuple[Floats, Floats]:
        errors, slopes = self._errors(chain.rates, chain.alpha)
        return self._roots * errors, self._roots * slopes

    def scale(self, loss: float) -> float:
        return loss + EXACT_FIT**2

    def misses(self, chain: Candidate) -> Floats:
        return np.asarray(np.abs(self._errors(chain.rates)[0] @ chain.alpha))

    def levelled(self, chain: Candidate, rounds: int, goal: float) -> Candidate:
        """Toward the least largest error, by Lawson's method: each round multiplies a point's weight by its error.

        The weighted mean then rises toward that error, so the rounds end once it shows that `goal` is out of reach.
        """
        even = self._roots
        best = chain
        least = math.inf
        misses = self.misses(chain)
        for turn in range(rounds + 1):
            worst = float(misses.max())
            if worst < least:
                best = chain
                least = worst

            mean = math.sqrt(chain.loss)
            if (
                turn == rounds
                or least < max(1.02 * mean, EXACT_FIT)
                or (goal and not 0.9 * goal < least < goal * least / mean * 1.1)
            ):
                break

            weights = self._roots[:, 0] ** 2 * misses / worst
            weights += 1e-4 * weights.max() * (misses / worst) ** 8 + 1e-10 * weights.max()
            self._roots = np.sqrt(weights / weights.sum())[:, None]
            start = self.weighted(chain.rates)._replace(damping=min(chain.damping, 1.0))
            misses = self.misses(chain := descend(self, start, 2 if turn % 4 == 0 else 1, 1e-4))

        self._roots = even
        return best
