"""The goal of `fit` with `rtol`: both tails within a share of the target's, down to a depth."""

import math

import numpy as np
from scipy import special

from bernphase.fitting.fitters import FitRequest, Tails
from bernphase.fitting.goals import Goal, MeasuredChain
from bernphase.inputs.notices import warn
from bernphase.laws.law import Law
from bernphase.tolerances import TINY
from bernphase_kernels.arrays import Floats

# The tails are compared at so many points, which are even in the logit.
_POINTS = 1500
# Between those, the error may be larger by this factor.
_BETWEEN_POINTS = 1.001
# The first and the last point lie this share inside the depth, as a quantile is rounded.
_INSIDE = 1e-9


class TailErrors:
    """The relative errors in whichever of the cdf and the sf is the smaller, where that exceeds the depth."""

    def __init__(self, law: Law, tails: Tails) -> None:
        self._tails = tails
        reach = special.logit(tails.depth * (1 + _INSIDE))
        x = law.quantiles(special.expit(np.linspace(reach, -reach, _POINTS)))

        # A jump counts on both of its sides.
        x = x[np.isfinite(x)]
        x = np.unique(np.append(x, np.nextafter(x, 0)))
        cdf = law.cdf(x)
        sf = law.sf(x)
        kept = (np.minimum(cdf, sf) > tails.depth) & (x <= law.horizon)
        self._x = x[kept]
        self._is_early = (cdf <= sf)[kept]
        self._sizes = np.minimum(cdf, sf)[kept]

    def of(self, ours: Law) -> Floats:
        """As shares of `rtol`."""
        values = np.empty(len(self._x))
        values[self._is_early] = ours.cdf(self._x[self._is_early])
        values[~self._is_early] = ours.sf(self._x[~self._is_early])
        return np.asarray(np.abs(values / self._sizes - 1) * (_BETWEEN_POINTS / self._tails.rtol))

    def depth_reached(self, errors: Floats) -> float:
        """The level above which every point is within `rtol`."""
        return float(self._sizes[errors > 1].max(initial=self._tails.depth))

    def verdict(self, best: MeasuredChain) -> str:
        """How far the tails are kept, in words. A miss gives a warning too."""
        errors = self.of(best.law)
        within = f"within rtol = {self._tails.rtol:g}"
        if errors.max(initial=0) <= 1:
            return f"; both tails are {within} down to {self._tails.depth:g}"

        # The figure is rounded up, so that it is true.
        reached = self.depth_reached(errors)
        digit = 10.0 ** math.floor(math.log10(reached) - 1)
        verdict = f"the tails are {within} only down to a depth of {math.ceil(reached / digit) * digit:.2g}"
        warn(
            f"{best.offer.what}: {verdict}, and not {self._tails.depth:g}. Rarer events may be off by a factor of "
            f"{1 + errors.max() * self._tails.rtol:.3g} or more. No chain follows data or a bounded target to its ends"
        )
        return f"; {verdict}"


class RelativeGoal(Goal):
    """The tails must come within `rtol`, and the cdf and the stop-loss within `tol`."""

    def __init__(self, request: FitRequest, errors: TailErrors, tails: Tails) -> None:
        super().__init__(request)
        self._errors = errors
        self._depth = tails.depth

    def overall_miss(self, trial: MeasuredChain) -> float:
        """Far from its depth, a relative error is huge and says little. So the decades still to go stand for it."""
        errors = self._errors.of(trial.law)
        worst = float(errors.max(initial=0))
        if worst <= 1:
            return max(self.miss(trial), self.tol * worst)

        decades = math.log10(self._errors.depth_reached(errors) / self._depth + TINY)
        return self.tol * min(worst, 2 + decades)

    def closest(self, trials: list[MeasuredChain]) -> MeasuredChain:
        """Of those that meet `tol`, if any do, the one that comes nearest in the tails."""
        return super().closest([one for one in trials if self.miss(one) <= self.tol] or trials)
