"""Where a target's cdf is compared with a fit's, and the ladder of rates."""

import math

import numpy as np
from scipy import special

from bernphase.inputs import arguments
from bernphase.laws.law import Law
from bernphase.optimize.basis import Basis
from bernphase_kernels.arrays import Floats

# A target with more jumps than this is represented by so many of its quantiles.
_MOST_CORNERS = 400

# Less mass than this is rounding.
_LEAST_MASS = 1e-12

# The point just before a jump lies this share short of it.
_JUST_BEFORE = 1e-12

# The body of the mass lies between these quantiles.
_BODY_LEVELS = np.array([0.25, 0.9])

#: How far from its median, as a factor either way, a target is followed.
FARTHEST_FACTOR = 1e30


class Grid:
    """Points at the target's quantiles, and on both sides of its jumps. A basis adds its own."""

    def __init__(self, law: Law) -> None:
        self.law = law
        self.mass = 1 - law.atom
        if not self.mass - law.defect > _LEAST_MASS:
            raise ValueError(f"the target ({law.label}) has no mass in (0, inf), which leaves nothing to fit")

        # Levels that are even in the logit follow the tails, and those that are even in probability the body.
        levels = np.append(special.expit(np.linspace(-16, 16, 41)), (np.arange(40) + 0.5) / 40)
        x = self.quantiles(levels)
        early, late = self.quantiles(_BODY_LEVELS)

        #: Where most of the mass is.
        self.body = float(early), float(late)
        corners = np.asarray(law.breakpoints)
        if len(corners) > _MOST_CORNERS:
            corners = self.quantiles((np.arange(_MOST_CORNERS) + 0.5) / _MOST_CORNERS)

        self.corners = np.append(corners, corners * (1 - _JUST_BEFORE))
        x = np.append(x, self.corners)
        self.x = np.unique(x[(x > law.scale / FARTHEST_FACTOR) & (x < FARTHEST_FACTOR * law.scale)])

    def quantiles(self, levels: Floats) -> Floats:
        """The quantiles of the mass in (0, ∞)."""
        return self.law.quantiles(self.law.atom + (self.mass - self.law.defect) * levels)

    def points(self, basis: Basis) -> Floats:
        return np.minimum(np.append(self.x, basis.nodes()), self.law.horizon)

    def errors(self, basis: Basis, x: Floats) -> Floats:
        """The matrix that takes weights to errors in the survival function."""
        return self.mass * basis.sf(x) - self.law.sf(x)[:, None]


def rate_ladder(n: int, early: float, late: float) -> Floats:
    """Rates half an octave apart, from where the fastest phase outlasts `late` to where the chain ends before
    `early`.
    """
    first = math.log2(0.5 / (n * late))
    last = math.log2(2 * (math.log(n) + 1) / early)
    count = min(math.ceil(2 * (last - first) + 0.3), 60)
    return np.clip(2.0 ** np.linspace(first, last, count), *arguments.RATE_LIMITS)


def finer(rising: Floats, parts: int) -> Floats:
    """These positive values, with the stretch between each two cut into equal ratios."""
    steps = np.arange(parts) / parts
    return np.append(rising[:-1, None] * (rising[1:] / rising[:-1])[:, None] ** steps, rising[-1])
