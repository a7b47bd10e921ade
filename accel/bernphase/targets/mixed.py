"""A constant, and a mixture of laws."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import special

from bernphase.targets.law import Law
from bernphase_kernels.arrays import Floats


class Constant(Law):
    head_power = tail_rate = math.inf

    def __init__(self, value: float) -> None:
        self._value, self.label = value, f"constant(value={value:g})"
        # As for any law, a mass at zero stands beside the density.
        self.support, self.breakpoints, self.has_density = (
            (value, value),
            (value,) if value else (),
            not value,
        )

    def cdf(self, x: Floats) -> Floats:
        return (x >= self._value).astype(float)

    def sf(self, x: Floats) -> Floats:
        return (x < self._value).astype(float)

    def pdf(self, x: Floats) -> Floats:
        return np.zeros(len(x)) if self.has_density else super().pdf(x)

    def steps(self) -> tuple[Floats, Floats]:
        return np.array([0.0, *self.breakpoints]), np.ones(len(self.breakpoints))

    def precise_moment(self, mp: Any, k: int) -> Any:
        return mp.mpf(self._value) ** k

    def precise_cdf(self, mp: Any, x: Any) -> Any:
        return 0 * x + (not self._value)


class Mixture(Law):
    """The weights are positive, and sum to 1 but for a typing error."""

    def __init__(self, parts: Sequence[Law], weights: Sequence[float]) -> None:
        self._parts, self._weights = parts, np.array(weights) / math.fsum(weights)
        self.label = " + ".join(f"{w:g}*{part.label}" for w, part in zip(weights, parts, strict=True))
        self.has_density = all(part.has_density for part in parts)
        self.support = min(part.support[0] for part in parts), max(part.support[1] for part in parts)
        self.breakpoints = tuple(sorted({x for part in parts for x in part.breakpoints}))
        self.cdf_noise, self.sf_noise = max(p.cdf_noise for p in parts), max(p.sf_noise for p in parts)
        heads = [part.head_power for part in parts if part.head_power is not None]
        tails = [(part.tail_rate, -part.tail_power) for part in parts if part.tail_rate is not None]
        if len(heads) == len(parts):
            self.head_power = min(heads)
        if len(tails) == len(parts):
            self.tail_rate, self.tail_power = min(tails)[0], -min(tails)[1]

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
        return self._mean_of(lambda part: part.pdf(x)) if self.has_density else super().pdf(x)

    def logcdf(self, x: Floats) -> Floats:
        return self._log_mean_of(lambda part: part.logcdf(x))

    def logsf(self, x: Floats) -> Floats:
        return self._log_mean_of(lambda part: part.logsf(x))

    def steps(self) -> tuple[Floats, Floats] | None:
        if any(part.steps() is None for part in self._parts):
            return None
        edges = np.array([0.0, *self.breakpoints])
        return edges, self.sf(edges[:-1])

    def _precise(self, mp: Any, values: list[Any]) -> Any:
        weights = self._weights.tolist()
        return None if any(value is None for value in values) else mp.fdot(weights, values) / mp.fsum(weights)

    def precise_moment(self, mp: Any, k: int) -> Any:
        return self._precise(mp, [part.precise_moment(mp, k) for part in self._parts])

    def precise_cdf(self, mp: Any, x: Any) -> Any:
        return self._precise(mp, [part.precise_cdf(mp, x) for part in self._parts])
