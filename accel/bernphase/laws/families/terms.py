"""A log-density as a sum of simple terms. Each term knows its own bounds near 0 and ∞, and bounds add up.

So a family that names its terms has the envelopes and asymptotics that close a proof. Terms are in z = x/scale.
"""

import math
from typing import NamedTuple, Protocol

import numpy as np
from scipy import special

from bernphase.laws.law import Curve, Envelope
from bernphase_kernels.arrays import Floats

#: A curve below a term and one above it, if there are any.
Pair = tuple[Curve | None, Curve | None]


class DensityTerm(Protocol):
    """One term of a log-density, as a function of z."""

    def __call__(self, z: Floats) -> Floats: ...

    def head(self, z: np.float64) -> Pair:
        """Its bounds on (0, z]."""

    def tail(self, z: np.float64) -> Pair:
        """Its bounds on [z, ∞)."""

    def ends(self) -> tuple[float, float, float]:
        """What it adds to the density's power at 0, and to its rate and its power far out."""


def _fading(value: float, power: float = 0.0) -> Pair:
    """The bounds of power·log z plus something that goes from `value` to 0 monotonically."""
    return Curve(min(value, 0), power, 0), Curve(max(value, 0), power, 0)


def _tangent(z: float, value: float, slope: float) -> Curve:
    return Curve(value - slope * z, 0, slope)


def _tangent_in_log(z: float, value: float, power: float) -> Curve:
    return Curve(value - power * math.log(z), power, 0)


class Decay(NamedTuple):
    """−rate·z^power. The rate is positive, unless the power is 1."""

    rate: float
    power: float = 1.0

    def __call__(self, z: Floats) -> Floats:
        return -self.rate * z**self.power

    def head(self, z: np.float64) -> Pair:
        if self.power == 1:
            return Curve(0, 0, -self.rate), Curve(0, 0, -self.rate)
        value = -self.rate * z**self.power
        if self.power > 0:
            return _fading(value)
        return (None, _tangent_in_log(z, value, self.power * value))

    def tail(self, z: np.float64) -> Pair:
        if self.power == 1:
            return self.head(z)

        value = -self.rate * z**self.power
        if self.power < 0:
            return _fading(value)

        tangent = _tangent(z, value, self.power * value / z)
        if self.power > 1:
            return (None, tangent)
        return (tangent, Curve(value, 0, 0))

    def ends(self) -> tuple[float, float, float]:
        if self.power < 0:
            return math.inf, 0, 0
        if self.power > 1:
            return 0, math.inf, 0
        if self.power == 1:
            return 0, self.rate, 0
        return 0, 0, 0


class OnePlus(NamedTuple):
    """weight·log(1 + z^power), for a positive power."""

    weight: float
    power: float = 1.0

    def __call__(self, z: Floats) -> Floats:
        return np.asarray(self.weight * np.logaddexp(0, self.power * np.log(z)))

    def head(self, z: np.float64) -> Pair:
        value = self.weight * math.log1p(z**self.power)
        if self.power != 1:
            return _fading(value)
        chord = Curve(0, 0, value / z)
        tangent = Curve(0, 0, self.weight)
        return min(chord, tangent), max(chord, tangent)

    def tail(self, z: np.float64) -> Pair:
        return _fading(self.weight * math.log1p(z**-self.power), self.weight * self.power)

    def ends(self) -> tuple[float, float, float]:
        return 0, 0, self.weight * self.power


class OneMinus(NamedTuple):
    """weight·log(1 − z), in a law that ends at z = 1."""

    weight: float

    def __call__(self, z: Floats) -> Floats:
        return np.asarray(special.xlog1py(self.weight, -z))

    def head(self, z: np.float64) -> Pair:
        if z < 1:
            return _fading(self.weight * math.log1p(-z))
        return (None, None)

    def tail(self, z: np.float64) -> Pair:
        return None, None

    def ends(self) -> tuple[float, float, float]:
        return 0, math.inf, 0


class Ageing(NamedTuple):
    """−rate·(e^z − 1), which is concave."""

    rate: float

    def __call__(self, z: Floats) -> Floats:
        return -self.rate * np.expm1(z)

    def head(self, z: np.float64) -> Pair:
        return Curve(0, 0, -self.rate * np.expm1(z) / z), Curve(0, 0, -self.rate)

    def tail(self, z: np.float64) -> Pair:
        return None, _tangent(z, -self.rate * np.expm1(z), -self.rate * np.exp(z))

    def ends(self) -> tuple[float, float, float]:
        return 0, math.inf, 0


class LogSquare(NamedTuple):
    """−weight·(log z)², which is concave in log z, and convex in z from e on."""

    weight: float

    def __call__(self, z: Floats) -> Floats:
        return np.asarray(-self.weight * np.log(z) ** 2)

    def head(self, z: np.float64) -> Pair:
        return None, _tangent_in_log(z, -self.weight * math.log(z) ** 2, -2 * self.weight * math.log(z))

    def tail(self, z: np.float64) -> Pair:
        log = math.log(z)
        if log >= 1:
            below = _tangent(z, -self.weight * log * log, -2 * self.weight * log / z)
        else:
            below = None
        return below, self.head(z)[1]

    def ends(self) -> tuple[float, float, float]:
        return math.inf, 0, 0


class LogDensity:
    """The log-density of z, which is constant + power·log z + the terms."""

    def __init__(self, constant: float, power: float, *terms: DensityTerm) -> None:
        self._first = Curve(constant, power, 0)
        self._terms = terms

    def at(self, z: Floats) -> Floats:
        logs = (
            self._first.constant + special.xlogy(self._first.power, z) + sum(term(z) for term in self._terms)
        )
        # Where infinities meet, the term that falls is the faster.
        return np.asarray(np.where(np.isnan(logs), -math.inf, logs))

    def ends(self, scale: float) -> tuple[float, float, float]:
        """A law's `head_power`, `tail_rate` and `tail_power`."""
        head, rate, power = map(sum, zip(*(term.ends() for term in self._terms), strict=True))
        own = self._first.power
        head_power = own + 1 + head
        if 0 < rate < math.inf:
            return head_power, rate / scale, own + power
        return head_power, rate / scale, 0.0

    def envelope(self, x: float, scale: float, is_head: bool) -> Envelope:
        """The sum of the terms' bounds, over (0, x] or over [x, ∞), as curves in x."""

        def total(curves: tuple[Curve | None, ...]) -> tuple[Curve, ...]:
            if None in curves:
                return ()
            constant, power, slope = map(sum, zip(self._first, *filter(None, curves), strict=True))
            return (
                Curve(float(constant - (power + 1) * math.log(scale)), float(power), float(slope / scale)),
            )

        with np.errstate(all="ignore"):
            z = np.float64(x) / scale
            if not 0 < z < math.inf:
                return Envelope()

            if is_head:
                pairs = [term.head(z) for term in self._terms]
            else:
                pairs = [term.tail(z) for term in self._terms]
            below, above = zip(*pairs, strict=True)
            return Envelope(total(below), total(above))
