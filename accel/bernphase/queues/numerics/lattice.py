"""An enclosure of the M/G/1 waiting time, for any service time.

The wait is a geometric sum of residual lives, whose density sf/mean never rises. Take a lattice of cells of width h.
A residual life is stochastically smaller than one that is uniform within each cell. It is larger than one that keeps
only each cell's least density, and moves the rest a cell to the left. Both are h·(K + U), for a whole K and a uniform
U. A sum of uniforms has Eulerian numbers for its cdf, so with s(z) the load times K's generating function,

    Σ_j P(W < (j + 1)·h)·z^j = (1 − load)/(e^(s(z)·(z − 1)) − z).

An FFT on a circle inside |z| = 1 inverts that. The two results are O(h²) apart. Between the cells' edges we use that
W has the density λ·(P(W ≤ t) − P(W + service ≤ t)), a difference of two rising functions.
"""

from functools import cached_property

import numpy as np
import scipy

from bernphase.laws.composite.convolution import convolve
from bernphase.laws.composite.lattice import Lattice, chord
from bernphase.laws.law import Law
from bernphase.laws.piecewise import Piecewise
from bernphase.tolerances import TINY
from bernphase_kernels.arrays import Floats, Ints

# So e^(−21) of the tail wraps round, and rounding grows by e^7.
_PADDING = 3
_DAMPING = 21.0
_WRAPPED = 1e-9
_ROUNDING = 2e-12  # of the stop-loss table and the FFT, before the queue magnifies it
# A cell is taken to hold no more arrivals than this, so that products with it stay finite.
_LONGEST_STEP = 1e100


class WaitEnclosure:
    """P(W > t) for t up to `reach`."""

    def __init__(
        self, law: Law, stop_loss: Piecewise, rate: float, load: float, reach: float, cells: int
    ) -> None:
        self._law = law
        self._stop_loss = stop_loss
        self._rate = rate
        self._load = load
        self._lattice = Lattice(reach / cells, 0, cells)

        # The load in each cell, and the part of it that lies above the cell's least density.
        x = self._lattice._replace(cells=cells + 1).edges()
        self._losses = stop_loss.at(x)
        self._masses = rate * np.maximum(-np.diff(self._losses), 0)
        levels = rate * (self._lattice.width * law.sf(x))
        moved = np.maximum(self._masses - levels[1:], 0)

        # The first row has that part moved a cell to the left, and the second has it where it is.
        masses = np.array([self._masses[:-1] - moved[:-1] + moved[1:], self._masses[:-1]])
        low, high = self._tails(masses, 1 - np.array([[moved[0]], [0]]))
        low[1:] += (1 - load) * moved[1:]  # the term of one residual life is known exactly

        # The upper bound's share of the error is 1/6 where sf is straight, and 0 where it drops at a cell's end.
        ends = np.minimum(moved / (levels[:-1] - levels[1:]).clip(TINY), 1)
        share = (moved * (1 - ends)).sum() / (3 * moved.sum() + TINY)
        self._best = np.minimum.accumulate(np.clip(high - share * (high - low), 0, load))

        error = _ROUNDING / (1 - load)
        self._low = np.maximum(low * (1 - _WRAPPED) - error, 0)
        self._high = np.minimum(high + error, load)

        #: The most that W can put in any stretch of width h.
        self._densest = float((self._high[:-2] - self._low[2:]).max())

    def _tails(self, masses: Floats, past_zero: Floats) -> Floats:
        """P(W > t) at the edges, by the formula above, for each row of masses. A residual life of 0 only thins
        the sum.
        """
        size = _PADDING * self._lattice.cells
        tilt = np.exp(-_DAMPING / size * np.arange(self._lattice.cells))

        # u is 1 − z on the damped circle.
        u = -np.expm1(-(_DAMPING + 2j * np.pi * np.arange(size // 2 + 1)) / size)
        s = scipy.fft.rfft(masses * tilt, size) / past_zero
        series = 1 / u - (1 - self._load) / past_zero / (u + np.expm1(-s * u))
        tails = scipy.fft.irfft(series, size)[:, : self._lattice.cells] / tilt
        return np.column_stack([np.full(2, self._load), tails])

    def width(self, start: float) -> float:
        """The most that the bounds are apart, from `start` on."""
        widths = self._high - self._low
        falls = self._high[:-1] - self._low[1:]
        curved = np.maximum(widths[:-1], widths[1:]) + self._bend(0.5) * (falls + self._densest)
        return float(np.minimum(falls, curved)[int(start / self._lattice.width) :].max())

    def _bend(self, share: Floats | float) -> Floats | float:
        """How far the smooth part may stray from its chord at this share of a cell, per unit of change in the
        density.
        """
        return min(self._rate * self._lattice.width, _LONGEST_STEP) * share * (1 - share)

    def _locate(self, t: Floats) -> tuple[Ints, Floats, Floats]:
        """The cell, the share of it, and how far the term of one residual life lies above its chord."""
        cell, share = self._lattice.locate(t)
        kink = self._rate * (1 - self._load) * (self._stop_loss.at(t) - chord(self._losses, cell, share))
        return cell, share, kink

    def waiting_time(self, t: Floats) -> Floats:
        """The rows are a lower bound, the best value and an upper bound."""
        cell, share, kink = self._locate(t)
        low = chord(self._low, cell, share) + kink
        best = chord(self._best, cell, share) + kink
        high = chord(self._high, cell, share) + kink

        # The tail lies near its chord, and between its values at the cell's ends.
        least = self._low[cell + 1]
        most = self._high[cell]
        bend = self._bend(share)
        low = np.maximum(low - bend * self._densest, least)
        high = np.minimum(high + bend * (most - least), most)
        return np.array([low, np.clip(best, low, high), high])

    @cached_property
    def _delayed(self) -> Floats:
        """P(W > 0 and W + service > t), at the edges."""
        mean_sf = self._masses[:-1] / self._lattice.width / self._rate
        outlasts = convolve(-np.diff(self._best), mean_sf).masses
        return np.asarray(self._best + np.append(0, outlasts[: self._lattice.cells]))

    def response_time_sf(self, t: Floats) -> Floats:
        cell, share, kink = self._locate(t)
        return np.clip((1 - self._load) * self._law.sf(t) + chord(self._delayed, cell, share) - kink, 0, 1)
