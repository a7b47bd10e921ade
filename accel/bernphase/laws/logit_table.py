"""A cdf as a table of its logit, log(cdf/sf), which keeps the relative error small in both tails.

The logit is interpolated against the logarithm of the time since the support's start. A power of that time is then a
straight line, so the table goes on as one beyond its ends.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from bernphase.tolerances import TINY
from bernphase_kernels.arrays import Floats

#: Logits are kept within ± this, where a probability is about to underflow.
GREATEST_LOGIT = 700.0

_FIRST_POINTS = 65
# An interval is halved while its middle is further than this from the chord, or the logit rises by more than that.
_CHORD_ERROR = 2e-5
_WIDEST_RISE = 0.25
# Halving stops at this share of the time, where only a jump is left, and at so many points in all.
_NARROWEST = 1e-13
_MOST_POINTS = 200_000


def logit_of(cdf: Floats, sf: Floats) -> Floats:
    logits: Floats = np.log(np.maximum(cdf, TINY)) - np.log(np.maximum(sf, TINY))
    return np.clip(logits, -GREATEST_LOGIT, GREATEST_LOGIT)


class LogitTable:
    """The logit at rising times, from `first` to `last`. Both lie past the start."""

    def __init__(
        self, logit: Callable[[Floats], Floats], start: float, first: float, last: float, breakpoints: Floats
    ) -> None:
        self.start = start
        spread = start + np.geomspace(first - start, last - start, _FIRST_POINTS)
        corners = np.append(breakpoints, np.nextafter(breakpoints, 0))
        x = np.unique(np.clip(np.append(spread, corners), first, last))
        self.x, logits = self._refined(logit, x)

        #: They never fall, though those that were given may by their error.
        self.logits: Floats = np.maximum.accumulate(logits)

    def _refined(self, logit: Callable[[Floats], Floats], x: Floats) -> tuple[Floats, Floats]:
        logits = logit(x)
        is_open = np.ones(len(x) - 1, bool)
        while len(x) < _MOST_POINTS:
            places = np.flatnonzero(is_open & (np.diff(x) > _NARROWEST * x[1:]))
            if not places.size:
                break

            before = logits[places]
            after = logits[places + 1]
            middles = self.start + np.sqrt(x[places] - self.start) * np.sqrt(x[places + 1] - self.start)
            found = logit(middles)
            is_rough = (np.abs(found - (before + after) / 2) > _CHORD_ERROR) | (after - before > _WIDEST_RISE)

            is_open[:] = False
            is_open[places] = is_rough
            is_open = np.insert(is_open, places + 1, is_rough)
            x = np.insert(x, places + 1, middles)
            logits = np.insert(logits, places + 1, found)

        return x, logits

    @cached_property
    def _curve(self) -> Any:
        """A cubic that never falls. Of times whose logarithms are equal, the last one counts."""
        logs = np.log(self.x - self.start)
        is_last = np.append(np.diff(logs) > 0, True)
        with np.errstate(over="ignore"):
            return scipy.interpolate.PchipInterpolator(logs[is_last], self.logits[is_last])

    def end_slope(self, end: int) -> float:
        """The logit's slope over its outermost unit at one end, which is 0 or −1."""
        distances = np.abs(self.logits - self.logits[end])
        inner = int(np.where(distances >= 1, distances, math.inf).argmin())
        run = math.log((self.x[end] - self.start) / (self.x[inner] - self.start))
        if distances[inner] < 1 or not run:
            return 0.0
        return float(self.logits[end] - self.logits[inner]) / run

    def at(self, x: Floats) -> Floats:
        """The logit at any times past the start."""
        logs = np.log(np.clip(x - self.start, TINY, 1 / TINY))
        first, last = self._curve.x[[0, -1]]
        early = self.end_slope(0) * np.minimum(logs - first, 0)
        late = self.end_slope(-1) * np.maximum(logs - last, 0)
        return np.asarray(self._curve(np.clip(logs, first, last)) + early + late)

    def inverse(self, logits: Floats) -> Floats:
        """The times at these logits, within the table's ends."""
        logs = np.interp(logits, self.logits, np.log(self.x - self.start))
        times = np.clip(self.start + np.exp(logs), self.x[0], self.x[-1])

        # Within a jump, the time is exactly that of the jump.
        after = np.searchsorted(self.logits, logits).clip(1, len(self.x) - 1)
        is_jump = self.x[after] - self.x[after - 1] <= _NARROWEST * self.x[after]
        return np.where(is_jump, self.x[after], times)
