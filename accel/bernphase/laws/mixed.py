"""A constant, and a mixture of laws."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from bernphase.laws.law import Curve, Envelope, Law
from bernphase_kernels.arrays import Floats


class Constant(Law):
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

    def precise_moment(self, mp: Any, k: int) -> Any:
        return mp.mpf(self._value) ** k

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
        heads = [part.head_power for part in parts if part.head_power is not None]
        tails = [(part.tail_rate, -part.tail_power) for part in parts if part.tail_rate is not None]
        if len(heads) == len(parts):
            self.head_power = min(heads)
        if len(tails) == len(parts):
            self.tail_rate = min(tails)[0]
            self.tail_power = -min(tails)[1]

    def _mean_of(self, values: Callable[[Law], Floats]) -> Floats:
        return np.asarray(sum(w * values(part) for w, part in zip(self._weights, self._parts, strict=True)))

    def _chance(self, values: Callable[[Law], Floats]) -> Floats:
        """Over the weights' own sum, so that what is sure has exactly the chance 1."""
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
        parts = [
            (math.log(weight), part.tail_envelope(x) if end else part.head_envelope(x))
            for weight, part in zip(self._weights, self._parts, strict=True)
            if (part.support[1] > x if end else part.support[0] <= x and part.support[1] > 0)
        ]

        def summed(sign: int, groups: list[tuple[Curve, ...]]) -> tuple[Curve, ...]:
            """Above for the sign 1, and below for −1."""

            def level(curves: tuple[Curve, ...], shape: Curve) -> float:
                gaps = (Curve(c, p - shape.power, k - shape.slope) for c, p, k in curves)
                levels = (max(sign * gap.at(t) for t in gap.extremes(x, end)) for gap in gaps)
                return sign * min(levels, default=math.inf)

            groups = [tuple(c for c in curves if all(map(math.isfinite, c))) for curves in groups]
            return tuple(
                shape._replace(
                    constant=float(
                        np.logaddexp.reduce(
                            [w + level(g, shape) for (w, _), g in zip(parts, groups, strict=True)]
                        )
                    )
                )
                for curves in groups
                for shape in curves
            )

        return Envelope(
            summed(-1, [tuple(one.below) for _, one in parts]),
            summed(1, [tuple(one.above) for _, one in parts]),
        )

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

    def _precise(self, mp: Any, values: list[Any]) -> Any:
        weights = self._weights.tolist()
        if any(value is None for value in values):
            return None
        return mp.fdot(weights, values) / mp.fsum(weights)

    def precise_moment(self, mp: Any, k: int) -> Any:
        return self._precise(mp, [part.precise_moment(mp, k) for part in self._parts])

    def precise_cdf(self, mp: Any, x: Any) -> Any:
        return self._precise(mp, [part.precise_cdf(mp, x) for part in self._parts])
