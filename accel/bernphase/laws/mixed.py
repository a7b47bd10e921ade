"""A constant, and a mixture of laws."""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from bernphase.laws.law import Curve, Envelope, Law
from bernphase.precision import Context, Precise, formula_context
from bernphase_kernels.arrays import Floats


class Constant(Law):
    """All the mass lies at one value."""

    head_power = tail_rate = math.inf

    def __init__(self, value: float) -> None:
        self._value = value
        self.label = f"constant(value={value:g})"

        # As for any law, a mass at zero stands beside the density.
        self.support = (value, value)
        if value:
            self.breakpoints = (value,)
        else:
            self.breakpoints = ()

        self.has_density = not value

    def cdf(self, x: Floats) -> Floats:
        return (x >= self._value).astype(float)

    def sf(self, x: Floats) -> Floats:
        return (x < self._value).astype(float)

    def pdf(self, x: Floats) -> Floats:
        if self.has_density:
            return np.zeros(len(x))
        return super().pdf(x)

    def density_range(self, left: Floats, right: Floats) -> tuple[Floats, Floats]:
        return np.zeros(len(left)), np.where((left < self._value) & (self._value <= right), math.inf, 0)

    def steps(self) -> tuple[Floats, Floats]:
        return np.array([0.0, *self.breakpoints]), np.ones(len(self.breakpoints))

    def erlangs(self) -> list[tuple[float, int, float]] | None:
        if self._value:
            return None
        return []

    def moment_formula(self, order: int) -> Precise:
        return formula_context().mpf(self._value) ** order

    def precise_cdf(self, mp: Any, x: Any) -> Any:
        return 0 * x + (not self._value)


class Mixture(Law):
    """The weights are positive, and sum to 1 but for a typing error."""

    def __init__(self, parts: Sequence[Law], weights: Sequence[float]) -> None:
        self._parts = parts
        self._weights = np.array(weights) / math.fsum(weights)
        self.label = " + ".join(f"{w:g}*{part.label}" for w, part in zip(weights, parts, strict=True))
        self.has_density = all(part.has_density for part in parts)
        self.support = min(part.support[0] for part in parts), max(part.support[1] for part in parts)
        self.breakpoints = tuple(sorted({x for part in parts for x in part.breakpoints}))
        self.cdf_noise = max(p.cdf_noise for p in parts)
        self.sf_noise = max(p.sf_noise for p in parts)

        # The part that rises soonest sets the head, and the one that lasts longest sets the tail.
        heads = [part.head_power for part in parts if part.head_power is not None]
        tails = [(part.tail_rate, -part.tail_power) for part in parts if part.tail_rate is not None]
        if len(heads) == len(parts):
            self.head_power = min(heads)
        if len(tails) == len(parts):
            rate, negated_power = min(tails)
            self.tail_rate = rate
            self.tail_power = -negated_power

    def _mean_of(self, values: Callable[[Law], Floats]) -> Floats:
        return np.asarray(sum(w * values(part) for w, part in zip(self._weights, self._parts, strict=True)))

    def _chance(self, values: Callable[[Law], Floats]) -> Floats:
        """The mean over the weights' own sum, so that what is sure has exactly the chance 1."""
        return self._mean_of(values) / self._mean_of(lambda _: np.ones(1))

    def _log_mean_of(self, logs: Callable[[Law], Floats]) -> Floats:
        terms = np.log(self._weights)[:, None] + [logs(part) for part in self._parts]
        return np.asarray(np.minimum(special.logsumexp(terms, axis=0), 0))

    def cdf(self, x: Floats) -> Floats:
        return self._chance(lambda part: part.cdf(x))

    def sf(self, x: Floats) -> Floats:
        return self._chance(lambda part: part.sf(x))

    def pdf(self, x: Floats) -> Floats:
        if self.has_density:
            return self._mean_of(lambda part: part.pdf(x))
        return super().pdf(x)

    def logcdf(self, x: Floats) -> Floats:
        return self._log_mean_of(lambda part: part.logcdf(x))

    def logsf(self, x: Floats) -> Floats:
        return self._log_mean_of(lambda part: part.logsf(x))

    @cached_property
    def error_growth(self) -> float:  # type: ignore[override]
        return max(part.error_growth for part in self._parts)

    def density_range(self, left: Floats, right: Floats) -> tuple[Floats, Floats] | None:
        ranges = [part.density_range(left, right) for part in self._parts]
        if None in ranges:
            return None
        low, high = sum(w * np.array(one) for w, one in zip(self._weights, ranges, strict=True))  # type: ignore[misc]
        return low, high

    def head_envelope(self, x: float) -> Envelope:
        return self._envelope(x, 0.0)

    def tail_envelope(self, x: float) -> Envelope:
        return self._envelope(x, math.inf)

    def _envelope(self, x: float, end: float) -> Envelope:
        """Each part's curve lends its shape in turn, and all parts are bounded by multiples of that shape."""
        log_weights = []
        envelopes = []
        for weight, part in zip(self._weights, self._parts, strict=True):
            start, stop = part.support
            if end and stop > x:
                envelopes.append(part.tail_envelope(x))
            elif not end and start <= x and stop > 0:
                envelopes.append(part.head_envelope(x))
            else:
                continue
            log_weights.append(math.log(weight))

        below = _summed_curves([one.below for one in envelopes], log_weights, -1, x, end)
        above = _summed_curves([one.above for one in envelopes], log_weights, 1, x, end)
        return Envelope(below, above)

    def steps(self) -> tuple[Floats, Floats] | None:
        if any(part.steps() is None for part in self._parts):
            return None
        edges = np.array([0.0, *self.breakpoints])
        return edges, self.sf(edges[:-1])

    def erlangs(self) -> list[tuple[float, int, float]] | None:
        found = []
        for weight, part in zip(self._weights.tolist(), self._parts, strict=True):
            own = part.erlangs()
            if own is None:
                return None
            found += [(weight * share, stages, rate) for share, stages, rate in own]
        return found

    def _precise_mean(self, mp: Context, values: list[Precise | None]) -> Precise | None:
        weights = self._weights.tolist()
        if any(value is None for value in values):
            return None
        return mp.fdot(weights, values) / mp.fsum(weights)

    def moment_formula(self, order: int) -> Precise | None:
        return self._precise_mean(formula_context(), [part.moment_formula(order) for part in self._parts])

    def precise_cdf(self, mp: Any, x: Any) -> Any:
        return self._precise_mean(mp, [part.precise_cdf(mp, x) for part in self._parts])


def _summed_curves(
    bounds: list[Iterable[Curve]], log_weights: list[float], sign: int, x: float, end: float
) -> tuple[Curve, ...]:
    """Bounds on a mixture's log-density between x and `end`, from those of its parts.

    They lie above it for the sign 1, and below it for −1.
    """
    parts = [[curve for curve in curves if all(map(math.isfinite, curve))] for curves in bounds]

    summed = []
    for shape in (curve for curves in parts for curve in curves):
        levels = [
            log_weight + _tightest_level(curves, shape, sign, x, end)
            for log_weight, curves in zip(log_weights, parts, strict=True)
        ]
        summed.append(shape._replace(constant=float(np.logaddexp.reduce(levels))))
    return tuple(summed)


def _tightest_level(curves: list[Curve], shape: Curve, sign: int, x: float, end: float) -> float:
    """The best constant with which a curve of this shape bounds one of these curves, between x and `end`."""
    best = math.inf
    for constant, power, slope in curves:
        difference = Curve(constant, power - shape.power, slope - shape.slope)
        needed = max(sign * difference.at(t) for t in difference.extremes(x, end))
        best = min(best, needed)
    return sign * best
