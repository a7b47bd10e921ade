"""The search for the least order that suits a fit or an optimised bound.

More phases can do all that fewer can. So the search climbs until an order suits, and then narrows the bracket between
that order and the last that failed. A pace chooses the orders to try.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from bernphase.tolerances import TINY

#: Fits and optimised bounds have no more phases than this, as their programs grow with the cube of the order.
MAX_FITTED_ORDER = 500

# A search skips no order up to this one.
_EVERY_ORDER = 12

# A climb from this order on gives up when twice the phases leave more than the first share of the error, unless
# the error is over the second, which shows that the shape has yet to be found at all.
_LONG_CHAIN = 32
_STALLED = 0.9
_SHAPELESS = 0.2

# A climb aims this much beyond the order at which the errors would meet their goal, as their fall slows down.
_OVERSHOOT = 1.2
_LEAST_FALL = 1e-9

# A bracket is cut no nearer to an end than this share of it.
_LEAST_CUT = 0.25

# A bracket of high orders is narrow enough at this share of the order.
_RESOLUTION = 64


class Pace(Protocol):
    """Which orders a search tries."""

    def above(self, failed: int, orders: range) -> int | None:
        """The next order to try while none has suited, or None to give up."""

    def between(self, failed: int, suited: int) -> int | None:
        """The next order to try inside a bracket, or None if that is narrow enough."""


def least_order(suits: Callable[[int], object], orders: range, pace: Pace) -> int | None:
    """The least of the orders that is found to suit, or None."""
    failed = orders.start - 1
    suited = None

    n = pace.above(failed, orders)
    while n is not None:
        if suits(n):
            suited = n
        else:
            failed = n

        if suited is None:
            n = pace.above(failed, orders)
        else:
            n = pace.between(failed, suited)

    return suited


class Bisection:
    """The pace for answers of yes or no: up the ladder of orders, and then by halves."""

    def above(self, failed: int, orders: range) -> int | None:
        return next((n for n in order_ladder(orders.stop - 1) if n > failed), None)

    def between(self, failed: int, suited: int) -> int | None:
        if suited - failed > 1:
            return (failed + 1 + suited) // 2
        return None


@dataclass(frozen=True)
class Secant:
    """The pace for errors that must come within `tol`. Their logarithm is taken to be straight in the order."""

    #: The error at each order that has been tried. The caller fills it in as the search goes.
    errors: dict[int, float]
    tol: float

    def _excess(self, n: int) -> float:
        return math.log(max(self.errors[n], TINY) / self.tol)

    def _has_stalled(self, n: int) -> bool:
        at_half = min((error for k, error in self.errors.items() if k <= n // 2), default=math.inf)
        return n >= _LONG_CHAIN and _STALLED * at_half < self.errors[n] < _SHAPELESS

    def _stride(self, n: int) -> float:
        if n < _EVERY_ORDER:
            return 1
        if len(self.errors) < 2:
            return n / 4

        previous = max(k for k in self.errors if k < n)
        fall_per_phase = (self._excess(previous) - self._excess(n)) / (n - previous)
        needed = _OVERSHOOT * self._excess(n) / max(fall_per_phase, _LEAST_FALL)
        longest = n if n >= 2 * _EVERY_ORDER else n / 3
        return min(max(needed, n / 16), longest)

    def above(self, failed: int, orders: range) -> int | None:
        if not self.errors:
            return orders[0]
        if failed == orders[-1] or self._has_stalled(failed):
            return None
        return min(failed + math.ceil(self._stride(failed)), orders[-1])

    def between(self, failed: int, suited: int) -> int | None:
        if suited - failed <= 1 + suited // _RESOLUTION:
            return None

        share = self._excess(failed) / (self._excess(failed) - self._excess(suited))
        share = min(max(share, _LEAST_CUT), 1 - _LEAST_CUT)
        return min(math.ceil(failed + share * (suited - failed)), suited - 1)


def order_ladder(most: int) -> list[int]:
    """1, 2, 3, 4, 6, 8, 12, … and `most`."""
    rungs = {min(step << k, most) for k in range(most.bit_length()) for step in (1, 3)}
    return sorted(rungs | {most})


def rising_orders(least: int, most: int) -> list[int]:
    """Both ends, with every low order between them, and then the ladder's."""
    candidates = {least, *range(_EVERY_ORDER), *order_ladder(most)}
    return sorted(n for n in candidates if least <= n <= most)
