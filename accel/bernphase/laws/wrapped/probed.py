"""Laws known only through functions that someone else wrote, which are probed and watched."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from bernphase.laws.law import DEEP, LARGEST_X, SMALLEST_X, Law, first_reaching, quiet_log
from bernphase.tolerances import LEAST_FLOAT, TYPED_SLACK
from bernphase_kernels.arrays import Floats

Function = Callable[[Floats], Floats]


_COMPLEMENT_NOISE = 4e-16  # of a probability that was taken from 1
_UNDERFLOW_NOISE = 1e-300  # of one that keeps its digits until it underflows
_RUN_OUT = 1e-12  # with so little mass left, a formula that breaks down is taken to have ended
# How far from 1 the sum of a given cdf and sf may be.
_PAIR_SLACK = 1e-6
# A survival function that falls by less than this share over the last octaves has levelled off.
_LEVEL = 1e-9
# No subtraction from 1 gives a positive value as small as this.
_NO_COMPLEMENT = 1e-25
# The logarithm of a float is never as low as this, so only a true log form reaches it.
_LOG_UNDERFLOW = -750
# A density may dip under 0 by rounding, as long as x·pdf(x) stays within this.
_NEGATIVE_MASS = 1e-12
# The points at which a formula's limit at 0 is looked for.
_APPROACH = np.geomspace(1e-300, 1e-20, 15)
# The walk to the end of the mass starts at 2 to this power.
_FIRST_OCTAVE = -64
# Its points are offset by this share of an octave, so that a periodic or rounded function does not look special.
_IRREGULAR = 0.07


def on_arrays(function: Callable[[Any], Any], name: str) -> Function:
    """`function` as a quiet map of 1-D arrays, even if it takes only scalars."""

    def at_scalar(x: float) -> Any:
        try:
            return function(x)
        except ArithmeticError:
            return math.nan
        except ValueError:  # math.log(0), for one
            if x > 0:
                raise
            return math.nan

    def apply(x: Floats) -> Floats:
        if x.shape == (1,):  # an older NumPy lets math.exp take such an array, with a warning
            return apply(np.repeat(x, 2))[:1]

        with np.errstate(all="ignore"):
            try:
                values = np.asarray(function(x.copy()))
            except (TypeError, ValueError, AttributeError, ArithmeticError):
                values = np.empty(())
            if values.shape != x.shape:
                values = np.array([at_scalar(point) for point in x.tolist()])

        if values.shape != x.shape or values.dtype.kind not in "biuf":
            raise TypeError(f"the target's {name} must return one real number for each x")
        return values.astype(float)

    return apply


def require_monotone(x: Floats, rising: Floats, label: str) -> None:
    """`rising` is the cdf, or minus the survival function, at increasing x."""
    fall = np.maximum.accumulate(rising) - rising
    if fall.size and fall.max() > TYPED_SLACK:
        end = int(fall.argmax())
        raise ValueError(
            f"the cdf of the target ({label}) falls by {fall[end]:.3g} between x = {x[rising[:end].argmax()]:.6g} "
            f"and x = {x[end]:.6g}; a cdf must never decrease, and a survival function never increase"
        )


class ProbedLaw(Law):
    """Takes any of cdf, sf, pdf, logcdf and logsf, with at least one of the first two."""

    #: Up to this multiple of where the mass runs out, a cdf that falls is a fault of the target, and no overflow.
    _WATCHED = 16.0

    def __init__(self, functions: dict[str, Function], label: str) -> None:
        self._functions = functions
        self.label = label
        self.has_density = "pdf" in functions
        self._reach = math.inf
        self._defect = 0.0

        probes = self._find_reach()
        cdf = self.cdf(probes)
        sf = self.sf(probes)
        require_monotone(probes, cdf, label)
        require_monotone(probes, -sf, label)

        worst = int(np.abs(cdf + sf - 1).argmax())
        if abs(cdf[worst] + sf[worst] - 1) > _PAIR_SLACK:
            raise ValueError(
                f"the target's cdf and sf add up to {cdf[worst] + sf[worst]:.6g} at x = {probes[worst]:g}, "
                "not to 1; give a matching pair, or only one of them"
            )

        self.cdf_noise = self._noise("cdf", np.concatenate([[SMALLEST_X], probes]))
        self.sf_noise = self._noise("sf", probes)

    def _find_reach(self) -> Floats:
        """Walk out to where the mass ends, so that no formula is asked for values where it overflows.

        Returns the points visited.
        """
        name = "sf" if "sf" in self._functions else "cdf"
        visited = [np.zeros(1)]
        last_left = 1.0
        run_out = math.inf

        for octave in range(_FIRST_OCTAVE, 992, 8):
            spacing = 1 / 4 if octave < 64 else 4
            x = 2.0 ** (octave + np.arange(_IRREGULAR, 8, spacing))
            left = self._functions[name](x)
            if name == "cdf":
                left = 1 - left

            # Mass that comes back long after it ran out is an overflow in the formula.
            run_out = min(run_out, float(x[np.abs(left) < _RUN_OUT].min(initial=math.inf)))
            comes_back = (np.abs(left[x > self._WATCHED * run_out]) > TYPED_SLACK).any()
            if comes_back and run_out > 2.0 ** (_FIRST_OCTAVE + 1):
                self._reach = run_out
                probes = np.concatenate([*visited, x])
                return probes[probes <= self._WATCHED * run_out]

            # Exactly 0, or NaN, ends the walk.
            ended = np.flatnonzero(~(np.abs(left) > 0))
            if ended.size:
                end = ended[0]
                if end:
                    last_left = left[end - 1]
                visited.append(x[:end])

                has_overflowed = np.isnan(left[end]) and last_left < _RUN_OUT
                if not has_overflowed:
                    visited.append(self._points_past_the_end(name, x[end], octave == _FIRST_OCTAVE))
                probes = np.concatenate(visited)
                self._reach = float(probes[-1])
                return probes

            last_left = left[-1]
            visited.append(x)
            self._probability(name, x)

        # The mass never ended. What is left is a defect if it has stopped falling.
        self._reach = LARGEST_X
        has_settled = abs(self.sf(x[:1])[0] - last_left) <= _LEVEL * last_left
        if has_settled and last_left > _RUN_OUT:
            self._defect = last_left
        return np.concatenate(visited)

    def _points_past_the_end(self, name: str, end: float, ended_at_once: bool) -> Floats:
        """Points a little further, where the formula is defined, to catch a cdf that reaches 1 and falls again."""
        octaves = 128 if ended_at_once else 4
        further: Floats = end * 2.0 ** np.arange(0, octaves, 1 / 4)
        values = self._functions[name](further)

        final_value = float(name == "cdf")
        is_lost = (np.abs(values - final_value) > TYPED_SLACK) & (self._WATCHED == 1)
        is_defined = np.logical_and.accumulate(np.isfinite(values) & ~is_lost)
        return further[: max(1, is_defined.sum())]

    def _noise(self, name: str, probes: Floats) -> float:
        """The absolute error of the cdf or sf. A probability that never gets far below 1e-16 comes from a
        subtraction.
        """
        if f"log{name}" in self._functions:
            logs = self._log_form(f"log{name}", probes)
            if np.any(np.isfinite(logs) & (logs < _LOG_UNDERFLOW)):
                return LEAST_FLOAT
            del self._functions[f"log{name}"]

        if name == "cdf":
            values = self.cdf(probes)
        else:
            values = self.sf(probes)
        if ((values > 0) & (values < _NO_COMPLEMENT)).any():
            return _UNDERFLOW_NOISE

        # Weights that were meant to sum to 1 may leave it stuck just above 0.
        if values.min() < _RUN_OUT:
            return max(_COMPLEMENT_NOISE, 2 * float(values.min()))
        return _COMPLEMENT_NOISE

    def proof_noise(self, left: bool) -> float:
        """A formula that reaches 0 early has underflowed or cancelled within, and lost digits long before."""
        noise = super().proof_noise(left)
        if noise != _UNDERFLOW_NOISE:
            if left:
                return noise
            return max(noise, self._left_at_the_reach)

        if left:
            least = self._least_cdf
        else:
            least = self._least_sf
        if least < DEEP:
            return noise

        # Such a formula is trusted down to the fourth root of the least value that it gives.
        return min(float(least ** (1 / 4)), _COMPLEMENT_NOISE)

    @functools.cached_property
    def _left_at_the_reach(self) -> float:
        if self._reach < LARGEST_X:
            return float(self.sf(np.array([self._reach]))[0]) - self._defect
        return 0.0

    @functools.cached_property
    def _least_cdf(self) -> float:
        """The least positive value that the cdf takes, or 0 if only the support or the floats cut it off."""
        edge = first_reaching(lambda x: self.cdf(np.maximum(x, SMALLEST_X)), np.array([LEAST_FLOAT]))
        if edge[0] > max(SMALLEST_X, self.support[0] * (1 + TYPED_SLACK)):
            return float(self.cdf(edge)[0])
        return 0.0

    @functools.cached_property
    def _least_sf(self) -> float:
        """Likewise for the survival function."""
        edge = np.nextafter(first_reaching(lambda x: -self.sf(np.maximum(x, self.scale)), np.zeros(1)), 0)
        if edge[0] < min(LARGEST_X, self.support[1] * (1 - TYPED_SLACK)):
            return float(self.sf(edge)[0])
        return 0.0

    def _call(self, name: str, x: Floats, beyond: float) -> Floats:
        """The user's function, with the value `beyond` past the reach."""
        near = x <= self._reach
        values = np.full(x.shape, beyond)
        if near.any():
            values[near] = self._functions[name](x[near])
        if np.isnan(values).any():
            self._mend_origin(name, x, values)
        return values

    def _mend_origin(self, name: str, x: Floats, values: Floats) -> None:
        """Formulas often give 0/0 or 0·inf at or very near 0. Take the limit there; any other NaN is a fault."""
        limits = self._functions[name](_APPROACH)
        defined = np.flatnonzero(~np.isnan(limits))
        if defined.size:
            values[np.isnan(values) & (x < _APPROACH[defined[0]])] = limits[defined[0]]
        if np.isnan(values).any():
            raise ValueError(
                f"the target's {name} is NaN at x = {x[np.isnan(values)][0]:.6g}; "
                "it must give a number everywhere in [0, inf)"
            )

    def _probability(self, name: str, x: Floats) -> Floats:
        values = self._call(name, x, self._defect if name == "sf" else 1 - self._defect)
        stray = (values < -TYPED_SLACK) | (values > 1 + TYPED_SLACK)
        if stray.any():
            raise ValueError(
                f"the target's {name} is {values[stray][0]:.10g} at x = {x[stray][0]:.6g}; "
                "a probability must lie in [0, 1]"
            )
        return np.clip(values, 0, 1)

    def cdf(self, x: Floats) -> Floats:
        if "cdf" in self._functions:
            return self._probability("cdf", x)
        return 1 - self.sf(x)

    def sf(self, x: Floats) -> Floats:
        if "sf" in self._functions:
            return self._probability("sf", x)
        return 1 - self.cdf(x)

    def pdf(self, x: Floats) -> Floats:
        if not self.has_density:
            return super().pdf(x)
        values = self._call("pdf", x, 0.0)
        require_nonnegative_density(x, values)
        return np.maximum(values, 0)

    def _log_form(self, name: str, x: Floats) -> Floats:
        try:
            return self._functions[name](x)
        except Exception:  # far from the mass they fail in many ways, and we can do without
            return np.full(len(x), math.nan)

    def _logs(self, name: str, x: Floats, plain: Floats) -> Floats:
        logs = quiet_log(plain)
        deep = (plain < DEEP) & np.isfinite(x)
        if name in self._functions and deep.any():
            deeper = self._log_form(name, x[deep])
            logs[deep] = np.where(np.isnan(deeper), logs[deep], deeper)
        return logs

    def logcdf(self, x: Floats) -> Floats:
        return self._logs("logcdf", x, self.cdf(x))

    def logsf(self, x: Floats) -> Floats:
        return self._logs("logsf", x, self.sf(x))


def require_nonnegative_density(x: Floats, values: Floats) -> None:
    if values.size and values.min() < 0 and (values * np.maximum(x, SMALLEST_X)).min() < -_NEGATIVE_MASS:
        raise ValueError(
            f"the target's pdf is {values.min():.6g} at x = {x[values.argmin()]:.6g}; a density is never negative"
        )
