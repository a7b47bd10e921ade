"""Where a target's cdf is compared with a fit's, and the ladders of rates and orders."""

import math

import numpy as np
from scipy import special

from bernphase.inputs import arguments
from bernphase.laws.law import Law
from bernphase.optimize.basis import Basis
from bernphase_kernels.arrays import Floats

_MOST_CORNERS = 400
EVERY_ORDER = 12  # a search skips no order up to this one


class Grid:
    """Points at the target's quantiles, and on both sides of its jumps. A basis adds its own."""

    def __init__(self, law: Law) -> None:
        self.law = law
        self.mass = 1 - law.atom
        if not self.mass - law.defect > 1e-12:
            raise ValueError(f"the target ({law.label}) has no mass in (0, inf), which leaves nothing to fit")

        levels = np.append(special.expit(np.linspace(-16, 16, 41)), (np.arange(40) + 0.5) / 40)
        x = self.quantiles(levels)
        early, late = self.quantiles(np.array([0.25, 0.9]))

        #: Where most of the mass is.
        self.body = float(early), float(late)
        corners = np.asarray(law.breakpoints)
        if len(corners) > _MOST_CORNERS:
            corners = self.quantiles((np.arange(_MOST_CORNERS) + 0.5) / _MOST_CORNERS)

        self.corners = np.append(corners, corners * (1 - 1e-12))
        x = np.append(x, self.corners)
        self.x = np.unique(x[(x > 1e-30 * law.scale) & (x < 1e30 * law.scale)])

    def quantiles(self, levels: Floats) -> Floats:
        """Of the mass in (0, ∞)."""
        return self.law.quantiles(self.law.atom + (self.mass - self.law.defect) * levels)

    def points(self, basis: Basis) -> Floats:
        return np.minimum(np.append(self.x, basis.nodes()), self.law.horizon)

    def errors(self, basis: Basis, x: Floats) -> Floats:
        """The matrix that takes weights to errors in the survival function."""
        return self.mass * basis.sf(x) - self.law.sf(x)[:, None]


def rate_ladder(n: int, early: float, late: float) -> Floats:
    """From where even the fastest phase outlasts `late` to where the whole chain ends before `early`."""
    first = math.log2(0.5 / (n * late))
    last = math.log2(2 * (math.log(n) + 1) / early)
    return np.clip(
        2.0 ** np.linspace(first, last, min(math.ceil(2 * (last - first) + 0.3), 60)), *arguments.RATE_LIMITS
    )


def order_ladder(most: int) -> list[int]:
    """1, 2, 3, 4, 6, 8, 12, … and `most`."""
    return sorted({min(step << k, most) for k in range(most.bit_length()) for step in (1, 3)} | {most})


def rising_orders(least: int, most: int) -> list[int]:
    """Both ends, with every low order between them, and then the ladder's."""
    return sorted(n for n in {least, *range(EVERY_ORDER), *order_ladder(most)} if least <= n <= most)


def finer(rising: Floats, parts: int) -> Floats:
    """With each gap between these positive values cut into equal ratios."""
    steps = np.arange(parts) / parts
    return np.append(rising[:-1, None] * (rising[1:] / rising[:-1])[:, None] ** steps, rising[-1])
