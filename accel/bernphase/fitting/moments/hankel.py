"""What some of an ME's moments and values at zero say about the others: section 4 of me-zero."""

import math
from dataclasses import dataclass
from typing import Any

from bernphase import arguments
from bernphase.fitting.moments.conditions import Conditions
from bernphase.fitting.moments.pade import exact_recurrence, lower_recurrence


@dataclass(frozen=True)
class ImpliedConditions:
    """Raw moments from m1 on, and f(0), f′(0), …."""

    moments: tuple[float, ...]
    at_zero: tuple[float, ...]


def implied_conditions(moments: Any, at_zero: Any = (), *, count: int) -> ImpliedConditions:
    """The first `count` moments and values at zero of the ME that 2n − 1 of them fix, by the Hankel relations.

    The relations are algebraic, so they hold whether or not that ME is stable or a density.
    """
    conditions, count = Conditions.checked(moments, at_zero), arguments.whole_number(count, "count", 1, 1000)
    if len(conditions) % 2 == 0:
        raise ValueError(f"moments and at_zero hold {len(conditions)} conditions, an even count; give 2n - 1")
    if not (recurrence := lower_recurrence(conditions, 8) or exact_recurrence(conditions)):
        raise ValueError("the Hankel matrix of these conditions is singular, and no lower order meets them")
    r, unit = recurrence.extended(-count, count), conditions.unit
    return ImpliedConditions(
        tuple(float(r[count + k] * math.factorial(k) * unit**k) for k in range(1, count + 1)),
        tuple(float((-1) ** (k + 1) * r[count - k] / unit**k) for k in range(1, count + 1)),
    )


@dataclass(frozen=True)
class ME2Bounds:
    """The ranges (least, most) of m3 and of f(0). They are open if the SCV exceeds 1, and closed otherwise."""

    m3: tuple[float, float]
    density_at_zero: tuple[float, float]


def me2_bounds(m1: float, m2: float) -> ME2Bounds:
    """Where m3, or f(0), must lie for a proper ME(2) with these two moments. Such an ME is a PH too."""
    m1, m2 = arguments.rate(m1, "m1"), arguments.positive(m2, "m2")
    scv = m2 / m1 / m1 - 1
    if scv < 0.5 - 1e-15:
        raise ValueError(f"no ME(2) has an SCV below 1/2, and m2/m1^2 - 1 is {scv:.6g}; use a higher order")
    if scv > 1 + 1e-15:
        return ME2Bounds((1.5 * m2 * m2 / m1, math.inf), (1 / m1, math.inf))
    # At the least m3 the two rates are equal, with the mean stay m1·(1 − root/2).
    root = min(math.sqrt(2 * max(1 - scv, 0)), 1.0)
    least = 3 * m1**3 * (3 * scv - 1 + root**3 / 2)
    if scv > 1 - 1e-15:
        return ME2Bounds((least, least), (1 / m1, 1 / m1))
    return ME2Bounds((least, 6 * m1**3 * scv), (0.0, (1 - root) / (1 - root / 2) ** 2 / m1))
