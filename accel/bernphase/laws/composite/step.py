"""What every step of a composite time provides, and the settings under which it is evaluated."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from bernphase.laws.composite.lattice import Curves, Floors, Rounding
from bernphase.laws.composite.series import Series
from bernphase_kernels.arrays import Floats

#: The relative error that a few operations on a probability are allowed.
STEP_ROUNDING = 1e-14

#: No step is followed beyond this time, so that a sum of many stays finite.
LONGEST_TIME = 1e290

Random = np.random.Generator | np.random.RandomState


@dataclass
class Evaluation:
    """One way of rounding, at one resolution. It keeps the tables that it has made."""

    rounding: Rounding
    #: How many cells a lattice has.
    cells: int
    floors: Floors

    #: The tables of each sum or retry. Those that only serve another table are dropped once that is made.
    tables: dict["Step", list[Any]] = field(default_factory=dict)
    inner_tables: dict["Step", list[Any]] = field(default_factory=dict)
    is_inside_a_table: bool = False

    #: The values that were computed for the table in hand, and the most for any table so far.
    work: int = 0
    most_work: int = 0


class Extent(NamedTuple):
    """Where nearly all of a step's mass lies: P(X < low) ≤ below, and P(X > high) ≤ above."""

    low: float
    high: float
    below: float = 0.0
    above: float = 0.0

    @property
    def width(self) -> float:
        return self.high - self.low


class Step(ABC):
    """A time on [0, ∞]. Steps are told apart by their identity."""

    #: No mass lies outside this range.
    support: tuple[float, float]

    #: About how many given times are drawn for one of these. Each may add its own floor to the error.
    draws: float = 1.0

    #: Whether its curves are only enclosed, on a lattice. Otherwise they are exact but for rounding.
    needs_lattice = False

    #: Whether it has `density_spread`.
    has_density_range = False

    #: At how many times, at most, a given time is evaluated for each time at which this step is.
    breadth = 1

    def __init__(self) -> None:
        self._extents: dict[tuple[float, float], Extent] = {}
        self._series: dict[int, Series | None] = {}

    @abstractmethod
    def curves(self, x: Floats, evaluation: Evaluation) -> Curves:
        """The curves of the time once it is rounded. Any x but NaN will do."""

    @abstractmethod
    def draw(self, count: int, rng: Random) -> Floats: ...

    def density_spread(self, left: Floats, right: Floats) -> Floats:
        """No less than the greatest density minus the least, in each interval (left, right]. It is inf at a jump."""
        return np.full(len(left), math.inf)

    def breakpoints(self) -> Floats:
        """The known times at which the cdf may jump or bend."""
        return np.array([end for end in self.support if end < math.inf])

    def extent(self, floors: Floors) -> Extent:
        """The range outside which each given time has no more mass than the floors."""
        key = (floors.cdf, floors.sf)
        if key not in self._extents:
            self._extents[key] = self._find_extent(floors)
        return self._extents[key]

    def series(self, order: int) -> Series | None:
        """The moment generating function up to this order, or None if that moment is infinite."""
        if order not in self._series:
            self._series[order] = self._find_series(order)
        return self._series[order]

    @abstractmethod
    def _find_extent(self, floors: Floors) -> Extent: ...

    @abstractmethod
    def _find_series(self, order: int) -> Series | None: ...

    def __getstate__(self) -> dict[str, Any]:
        """Numbers in many digits belong to one thread's context, and are found again."""
        return self.__dict__ | {"_series": {}}


class Repeated(NamedTuple):
    """So many independent copies of a step."""

    step: Step
    copies: int = 1


def rounded_total(terms: Iterable[tuple[float, int]], rounding: Rounding) -> float:
    """The sum of value × count over the terms, rounded the given way."""
    exact = Fraction(0)
    for value, count in terms:
        if value == math.inf:
            return math.inf
        if value:
            exact += Fraction(value) * count

    total = float(exact)
    if rounding * (Fraction(total) - exact) < 0:
        return math.nextafter(total, rounding * math.inf)
    return total


def time_left(x: Floats, delay: Floats | float, rounding: Rounding) -> Floats:
    """x − delay. Where that is no float, it is the one before if times are rounded up, and the one after if down."""
    with np.errstate(invalid="ignore"):
        left = x - delay
        lost = lost_in_sum(x, -delay, left)
    return np.where(rounding * lost < 0, np.nextafter(left, math.copysign(math.inf, -rounding)), left)


def lost_in_sum(a: Floats, b: Floats | float, total: Floats) -> Floats:
    """a + b − total, exactly, where `total` is the rounded sum. This is Knuth's two-sum."""
    from_b = total - a
    return np.asarray((a - (total - from_b)) + (b - from_b))
