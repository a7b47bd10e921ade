"""The fast phases at the end of a continuous chain, taken together as one power series.

If every rate from some phase on is at least f, and |s| ≤ f/3, then with S_m = Σ (f/λ_j)^m over those phases,

    Σ log(1 + s/λ_j) = −Σ_m S_m·(−s/f)^m/m.

The S_m are tabulated once, at every few hundredth phase. A contour's kernels then pass only over the phases before
its end's, however long the chain is. That pays where there are many contours.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from bernphase.summation import remaining_sum
from bernphase_kernels.arrays import Complexes, Floats, Ints

_BLOCK = 256
# The largest |s|/f, and the terms that make the series exact to rounding there.
_RATIO = 1 / 3
_TERMS = 36
# Entry (k, m − 1) is C(m + k − 1, k).
_BINOMIALS = np.array([[math.comb(m + k, k) for m in range(_TERMS)] for k in range(_TERMS)], float)


class Ends(NamedTuple):
    """The fast end of each of some contours. It may be empty."""

    starts: Ints
    #: Σ log(1 + s₀/λ) over it.
    levels: Floats
    #: The offset over f, and Σ (f/(λ + s₀))^m in a row for each m from 1 on.
    scales: Floats
    sums: Floats

    def stay_powers(self) -> Floats:
        """As the kernel of that name."""
        return self.sums[:3] * self.scales ** np.arange(1, 4)[:, None]

    def stay_products(self, nodes: Complexes) -> tuple[Floats, Floats, Complexes]:
        """As the kernel of that name."""
        coefficients = self.sums[1:] / np.arange(2, _TERMS + 1)[:, None]
        x = -nodes * self.scales[:, None]
        logs = x * x * polynomial.polyval(x, coefficients[:, :, None], tensor=False)
        return self.levels, self.sums[0] * self.scales, np.exp(logs)


class FastEnds:
    """The table of a chain. `floors` are its least rates from each phase on."""

    def __init__(self, rates: Floats, floors: Floats) -> None:
        self._count = len(rates)
        self._floors = floors[::_BLOCK].copy()
        blocks = np.append(rates, np.full(-len(rates) % _BLOCK, np.inf)).reshape(-1, _BLOCK)

        # Each block's own sums, with a last row of zeros for the empty end.
        self._sums = np.zeros((len(blocks) + 1, _TERMS))
        ratios = self._floors[:, None] / blocks
        powers = np.ones(ratios.shape)
        for column in self._sums.T:
            powers *= ratios
            column[:-1] = powers.sum(axis=1)

        shrinking = (self._floors[:-1] / self._floors[1:])[:, None] ** np.arange(1, _TERMS + 1)
        for block in range(len(blocks) - 2, -1, -1):
            self._sums[block] += shrinking[block] * self._sums[block + 1]

        # The mean and the variance need every digit, so their sums are compensated.
        for m in (1, 2):
            self._sums[:-1, m - 1] = remaining_sum((1 / blocks**m).sum(axis=1)) * self._floors**m

    def ends(self, starts: Ints, tilts: Floats, radii: Floats | float) -> Ends:
        """The longest fast end from each start on, for nodes up to these sizes."""
        floors, offsets = tilts
        farthest = np.abs(offsets - floors) + radii * offsets
        blocks = np.maximum(self._floors.searchsorted(farthest / _RATIO), -(-starts // _BLOCK))
        least = np.append(self._floors, np.inf)[blocks]
        sums = self._sums[blocks].T

        # With y = −s₀/f, the tilted sums are Σ_k C(m + k − 1, k)·y^k·S_(m+k).
        orders = np.arange(1, _TERMS + 1)
        y = (floors - offsets) / least
        tilted = np.zeros(sums.shape)
        for k in range(_TERMS - 1, -1, -1):
            tilted *= y
            tilted[: _TERMS - k] += _BINOMIALS[k, : _TERMS - k, None] * sums[k:]

        levels = -y * polynomial.polyval(y, sums / orders[:, None], tensor=False)
        return Ends(np.minimum(blocks * _BLOCK, self._count), levels, offsets / least, tilted)
