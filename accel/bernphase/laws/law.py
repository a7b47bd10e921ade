"""The one interface through which the engine sees any distribution on [0, ∞)."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bernphase.precision import Context, Precise
from bernphase.tolerances import FEW_ROUNDINGS
from bernphase_kernels.arrays import Bools, Floats

#: The range of x that is ever searched.
SMALLEST_X = 1e-300
LARGEST_X = 1e300

#: Below this, a plain value has lost digits to underflow or is about to, and its log form takes over.
DEEP = 1e-280

#: The absolute error of a curve whose terms may underflow.
UNDERFLOW_NOISE = 1e-295
# A law's scale is kept within these, so that its multiples by any allowed rate stay in the floats.
_SCALE_LIMITS = (1e-200, 1e200)


class Curve(NamedTuple):
    """x ↦ constant + power·log x + slope·x, a bound on a log-density."""

    constant: float
    power: float
    slope: float

    def at(self, x: float) -> float:
        """The curve's value, or at 0 and inf its limit."""
        if 0 < x < math.inf:
            return self.constant + self.power * math.log(x) + self.slope * x

        # Far out the slope decides, and near 0 the power.
        if x:
            leading = self.slope or self.power
        else:
            leading = -self.power
        if leading:
            return math.copysign(math.inf, leading)

        return self.constant

    def extremes(self, x: float, end: float) -> tuple[float, ...]:
        """Where it may be least or most between x and `end`: there, or at its one turning point."""
        if self.slope:
            turn = -self.power / self.slope
        else:
            turn = x
        if min(x, end) < turn < max(x, end):
            return (x, turn, end)
        return (x, end)


@dataclass(frozen=True)
class Envelope:
    """Curves that lie below and above a log-density on a stretch. Either list may be empty."""

    below: Iterable[Curve] = ()
    above: Iterable[Curve] = ()

    @classmethod
    def exactly(cls, curve: Curve) -> "Envelope":
        return cls((curve,), (curve,))


class Law(ABC):
    """A distribution on [0, ∞). Its functions take 1-D arrays with 0 ≤ x ≤ inf, and never warn.

    Beyond cdf and sf, everything is optional. What a law leaves unknown costs speed or a proof, never
    a wrong answer.
    """

    label: str
    has_density = True

    #: No mass lies outside this range.
    support: tuple[float, float] = (0.0, math.inf)

    #: Points past 0 where the survival function or the density may jump, bend or blow up.
    breakpoints: tuple[float, ...] = ()

    #: p in F(x) − F(0) ~ x^p as x → 0: inf if F is flatter than any power, None if unknown.
    head_power: float | None = None

    #: r and q in sf(x) ~ x^q·e^(−r·x) as x → ∞. r is 0 for a heavy tail, inf for one lighter than any
    #: exponential and None if unknown.
    tail_rate: float | None = None
    tail_power = 0.0

    #: Absolute errors, for functions that are taken as complements or that underflow.
    cdf_noise = 0.0
    sf_noise = 0.0

    #: What a proof must allow for in a logarithm L of cdf or sf, beyond the accuracy contract, per unit of 1 + |L|.
    error_growth = 0.0

    #: Nothing is known of the law beyond this time, as for censored data. What outlasts it counts as the defect.
    horizon = math.inf

    #: Why its moments are no guide to those of the true times, if that is so, as for censored data.
    unknown_moments = ""

    #: For data: the age before which nobody was watched. The law is of those who outlive it.
    start = 0.0

    #: Why its values can refute a claim but cannot prove one, if that is so.
    unproved = ""

    #: Whether its curves are only estimates, within the bounds that `sf_limits` gives.
    is_enclosed = False

    #: The SciPy object that the user gave, if this law is our own formula for it.
    origin: Any = None

    @abstractmethod
    def cdf(self, x: Floats) -> Floats: ...

    @abstractmethod
    def sf(self, x: Floats) -> Floats: ...

    def pdf(self, x: Floats) -> Floats:
        """The density, continuous from the right."""
        raise ValueError(f"the target ({self.label}) has no density; use its cdf, or give Target(pdf=...)")

    def logcdf(self, x: Floats) -> Floats:
        return quiet_log(self.cdf(x))

    def logsf(self, x: Floats) -> Floats:
        return quiet_log(self.sf(x))

    def rough_logs(self, x: Floats, left: bool, rough: Bools) -> Floats:
        """logcdf (left) or logsf. At the `rough` points, a value under DEEP may come out as any other such."""
        if left:
            return self.logcdf(x)
        return self.logsf(x)

    def density_range(self, left: Floats, right: Floats) -> tuple[Floats, Floats] | None:
        """Sure bounds on the density over each open interval (left, right)."""
        return None

    @cached_property
    def has_density_range(self) -> bool:
        return self.density_range(np.ones(1), np.full(1, 2.0)) is not None

    def head_envelope(self, x: float) -> Envelope:
        """Sure bounds on the log-density over (0, x]."""
        return Envelope()

    def tail_envelope(self, x: float) -> Envelope:
        """Sure bounds on the log-density over [x, ∞). It is enough that their tail integrals bound sf."""
        return Envelope()

    def proof_noise(self, left: bool) -> float:
        """The absolute error that a proof must allow for in the cdf (left) or sf."""
        if left:
            return self.cdf_noise
        return self.sf_noise

    def sf_limits(self, x: Floats) -> tuple[Floats, Floats] | None:
        """If sf is in places only a guess: the least and the most that it may be."""
        return None

    def require_known_tail(self, purpose: str) -> None:
        if self.horizon < math.inf:
            raise ValueError(
                f"{purpose} needs the whole tail, and nothing is known of the data beyond {self.horizon:g}; "
                "fit a chain first, whose tail is then a guess"
            )

    def steps(self) -> tuple[Floats, Floats] | None:
        """If the survival function is a known staircase: its edges from 0, and its levels between them."""
        return None

    def smooth_edges(self) -> Floats | None:
        """If known: edges from 0 between which degree 15 resolves the law, and past which nothing is left."""
        return None

    def erlangs(self) -> list[tuple[float, int, float]] | None:
        """If it is a mixture of Erlangs: the weight, the stages and their rate for each. A mass at zero is left out."""
        return None

    def moment_formula(self, order: int) -> Precise | float | None:
        """E X^order by a closed form or a recursion, if the law has one. Callers use `moments.moment_of`."""
        return None

    def precise_cdf(self, mp: Context, x: Precise) -> Precise | None:
        """The cdf just right of 0, in the mpmath context `mp`, if there is a closed form."""
        return None

    @cached_property
    def atom(self) -> float:
        """The mass at zero."""
        return float(self.cdf(np.zeros(1))[0])

    @cached_property
    def defect(self) -> float:
        """The mass at infinity."""
        return float(self.sf(np.array([math.inf]))[0])

    @cached_property
    def median(self) -> float:
        return float(self.quantiles(np.array([0.5]))[0])

    @cached_property
    def scale(self) -> float:
        """The median of the mass on (0, ∞): the natural unit of time."""
        level = (1 + self.atom - self.defect) / 2
        if level == 0.5:
            typical = self.median
        else:
            typical = float(self.quantiles(np.array([level]))[0])
        if typical > 0:
            return min(max(typical, _SCALE_LIMITS[0]), _SCALE_LIMITS[1])
        return 1.0

    def quantiles(self, levels: Floats) -> Floats:
        """The least x with cdf(x) ≥ level, for a few levels. Steps and flat stretches do no harm."""
        return first_reaching(self.cdf, levels)


class HasLaw(ABC):
    """A public object that can stand as a target."""

    @abstractmethod
    def _law(self, backend: str = "auto") -> Law: ...


def own_law(target: HasLaw, backend: str) -> Law:
    """The law of one of our public objects."""
    return target._law(backend)


def first_reaching(rising: Callable[[Floats], Floats], levels: Floats) -> Floats:
    """For each level, the least float x ≥ 0 with rising(x) ≥ level, or inf if there is none."""
    # Positive floats sort as their bit patterns, so cutting those into 16 needs no bracket.
    below = np.full(len(levels), -1)
    above = np.full(len(levels), np.float64(math.inf).view(np.int64))
    while (above - below > 1).any():
        step = np.maximum((above - below) // 16, 1)
        trials = np.minimum(below[:, None] + step[:, None] * np.arange(1, 16), above[:, None])
        reached = rising(trials.view(float).ravel()).reshape(trials.shape) >= levels[:, None]

        # The first trial that reaches the level, and the trial before it, are the new bracket.
        above = np.minimum(above, np.where(reached, trials, above[:, None]).min(axis=1))
        below = np.where(trials < above[:, None], trials, below[:, None]).max(axis=1)

    return above.view(float)


def quiet_log(values: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return np.log(values)


def nearly_equal(a: float, b: float) -> bool:
    """Equal but for the rounding of a few operations, as 10 × 0.001 and 1/100 are."""
    return math.isclose(a, b, rel_tol=FEW_ROUNDINGS)
