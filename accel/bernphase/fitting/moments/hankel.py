"""What some of an ME's moments and values at zero say about the others: section 4 of me-zero."""

import math
from dataclasses import dataclass
from typing import Any

from bernphase.fitting.moments.conditions import Conditions
from bernphase.fitting.moments.pade import exact_recurrence, lower_recurrence
from bernphase.inputs import arguments

# An SCV this near to 1/2 or to 1 is taken for that value.
_SCV_ROUNDING = 1e-15


@dataclass(frozen=True)
class ImpliedConditions:
    """The moments and values at zero of one ME.

    Attributes
    ----------
    moments : tuple of float
        Raw moments from m1 on.
    at_zero : tuple of float
        f(0), f′(0), ….

    Examples
    --------
    >>> bp.implied_conditions([0.5], count=2)
    ImpliedConditions(moments=(0.5, 0.5), at_zero=(2.0, -4.0))
    """

    moments: tuple[float, ...]
    at_zero: tuple[float, ...]


def implied_conditions(moments: Any, at_zero: Any = (), *, count: int) -> ImpliedConditions:
    """The first `count` moments and values at zero of the ME that 2n − 1 of them fix, by the Hankel relations.

    The relations are algebraic, so they hold whether or not that ME is stable or a density.

    Parameters
    ----------
    moments : sequence of numbers
        Raw moments from m1 on.
    at_zero : sequence of numbers, optional
        The density's f(0), f′(0), ….
    count : int
        How many of each to give.

    Returns
    -------
    ImpliedConditions

    Examples
    --------
    >>> bp.implied_conditions([1], count=4).moments
    (1.0, 2.0, 6.0, 24.0)
    """
    conditions = Conditions.checked(moments, at_zero)
    count = arguments.whole_number(count, "count", 1, 1000)
    if len(conditions) % 2 == 0:
        raise ValueError(f"moments and at_zero hold {len(conditions)} conditions, an even count; give 2n - 1")

    recurrence = lower_recurrence(conditions, 8) or exact_recurrence(conditions)
    if not recurrence:
        raise ValueError("the Hankel matrix of these conditions is singular, and no lower order meets them")

    r = recurrence.extended(-count, count)
    unit = conditions.unit
    return ImpliedConditions(
        tuple(float(r[count + k] * math.factorial(k) * unit**k) for k in range(1, count + 1)),
        tuple(float((-1) ** (k + 1) * r[count - k] / unit**k) for k in range(1, count + 1)),
    )


@dataclass(frozen=True)
class ME2Bounds:
    """The ranges (least, most) that an ME(2) allows. They are open if the SCV exceeds 1, and closed otherwise.

    Attributes
    ----------
    m3 : (float, float)
        Of the third raw moment.
    density_at_zero : (float, float)
        Of f(0).

    Examples
    --------
    >>> bp.me2_bounds(1, 4).density_at_zero
    (1.0, inf)
    """

    m3: tuple[float, float]
    density_at_zero: tuple[float, float]


def me2_bounds(m1: float, m2: float) -> ME2Bounds:
    """Where m3, or f(0), must lie for a proper ME(2) with these two moments. Such an ME is a PH too.

    Parameters
    ----------
    m1 : float
        The mean.
    m2 : float
        The second raw moment.

    Returns
    -------
    ME2Bounds

    Examples
    --------
    >>> bp.me2_bounds(1, 4).m3
    (24.0, inf)
    """
    m1 = arguments.rate(m1, "m1")
    m2 = arguments.positive(m2, "m2")
    scv = m2 / m1 / m1 - 1
    if scv < 0.5 - _SCV_ROUNDING:
        raise ValueError(f"no ME(2) has an SCV below 1/2, and m2/m1^2 - 1 is {scv:.6g}; use a higher order")
    if scv > 1 + _SCV_ROUNDING:
        return ME2Bounds((3 / 2 * m2 * m2 / m1, math.inf), (1 / m1, math.inf))

    # At the least m3 the two rates are equal, with the mean stay m1·(1 − root/2).
    root = min(math.sqrt(2 * max(1 - scv, 0)), 1.0)
    least = 3 * m1**3 * (3 * scv - 1 + root**3 / 2)
    if scv > 1 - _SCV_ROUNDING:
        return ME2Bounds((least, least), (1 / m1, 1 / m1))
    return ME2Bounds((least, 6 * m1**3 * scv), (0.0, (1 - root) / (1 - root / 2) ** 2 / m1))
