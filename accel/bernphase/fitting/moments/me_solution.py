"""From one set of conditions to its ME: the order that they truly have, and a form that rounding does not spoil."""

import dataclasses
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from bernphase.distributions.matrix_exponential import algebra_of, check_density
from bernphase.distributions.phase_type import ME
from bernphase.expolynomials.expolynomial import count_repeats
from bernphase.fitting.moments.conditions import Conditions
from bernphase.fitting.moments.pade import Recurrence, exact_recurrence, lower_recurrence
from bernphase.fitting.result import Fit
from bernphase.fitting.target_conditions import measures_of_moments
from bernphase.inputs.arguments import RATE_LIMITS
from bernphase.inputs.notices import counted
from bernphase.proofs.verdict import Verdict

# In units of the conditions' rounding: what is surely noise, and what may be if the full order is no density.
_SURE_NOISE = 8
_LIKELY_NOISE = 1e5
# An ME is held in floats, so it meets no condition better than this.
_FLOAT_ROUNDING = 2e-16
# Poles within this share of each other may be merged in a density, and within the next in one that is none.
_NEAR_POLES = 0.03
_FAR_POLES = 0.3
# A weight may be dropped if it is under the conditions' rounding to this power, and under the next.
_DROPPED_POWER = 0.4
_LARGEST_DROPPED = 1e-3


@dataclass(frozen=True, kw_only=True)
class MEFit(Fit[ME]):
    """A `Fit` of a matrix-exponential distribution.

    Attributes
    ----------
    error : float
        The largest error in the cdf if there was a target, and else the largest relative error in the
        conditions.
    check : Verdict
        The verdict on the density.
    moments : tuple of float
        The moments that were fitted.
    at_zero : tuple of float
        The values f(0), f′(0), … that were fitted.

    Examples
    --------
    >>> fit = bp.fit_me([1, 1.5], at_zero=[0])
    >>> fit.check.holds, fit.moments, fit.at_zero
    (True, (1.0, 1.5), (0.0,))
    """

    __match_args__ = ("distribution", "check", "error", "moments", "at_zero", "reason")
    check: Verdict
    moments: tuple[float, ...]
    at_zero: tuple[float, ...]

    def __init__(
        self,
        distribution: ME,
        check: Verdict,
        error: float,
        moments: Any,
        at_zero: Any,
        reason: str,
        **more: Any,
    ) -> None:
        # A dataclass would take the inherited fields first.
        super().__init__(distribution, error, "me", reason, wanted=measures_of_moments(moments))
        vars(self).update(more, check=check, moments=moments, at_zero=at_zero)


def solve_conditions(conditions: Conditions) -> MEFit:
    """The ME of the least order that meets the conditions, or an error that says why there is none."""
    if len(conditions) % 2 == 0:
        raise ValueError(
            f"moments and at_zero hold {len(conditions)} conditions, an even count; an ME of order n takes "
            "an odd count, 2n - 1, so add one or drop one"
        )

    lower = _lower_order(conditions, _SURE_NOISE)
    if lower:
        return lower

    full = exact_recurrence(conditions)
    fit = full and _realised(full)
    if fit and fit.check.holds:
        return fit

    fit = _lower_order(conditions, _LIKELY_NOISE) or fit
    if fit:
        return fit
    if full is None:
        raise ValueError(
            f"no ME of order {(len(conditions) + 1) // 2} or less meets these conditions: the system is singular, "
            "and the later ones contradict the order that the first ones fix; change them, or their split"
        )

    raise ValueError(
        f"the fit is unstable: its pole {complex(max(full.poles, key=lambda z: z.real)):.6g} has no negative real "
        "part, so the density would not decay; try another split of the conditions, or search_me"
    )


def _lower_order(conditions: Conditions, slack: float) -> MEFit | None:
    """An ME of less than the full order that meets the conditions to `slack` times their rounding."""
    found = lower_recurrence(conditions, slack)
    has_atom = not found and not conditions.at_zero
    if has_atom:
        # A mass at zero is a pole at infinity, which only r_0 knows of.
        found = lower_recurrence(conditions, slack, skipped=1)
    if not found or (has_atom and not 0 < found.extended(0, 0)[0] < 1):
        return None

    fit = _realised(found, has_atom)
    if not fit:
        return None

    reason = (
        f"the system for order {(len(conditions) + 1) // 2} is singular, as the lower order {found.order}"
        f"{', with a mass at zero,' if has_atom else ''} already meets all {len(conditions)} conditions"
    )
    return dataclasses.replace(fit, reason=reason)


def _realised(recurrence: Recurrence, has_atom: bool = False) -> MEFit | None:
    """The recurrence as an ME, if it is stable.

    Rounding splits a repeated pole and lifts a zero weight, and either can send the far tail negative. So a tidied
    form is taken if it meets the conditions as well, or nearly as well and is the only density.
    """
    conditions = recurrence.conditions
    if max(pole.real for pole in recurrence.poles) > -RATE_LIMITS[0]:
        return None

    plain = _described(ME(*recurrence.representation(recurrence.poles, has_atom)), conditions)
    slack: float = _LIKELY_NOISE
    widest = _FAR_POLES
    if plain.check.holds:
        slack = _SURE_NOISE
        widest = _NEAR_POLES

    for me in _tidied(recurrence, has_atom, widest):
        if mismatch(me, conditions) <= slack * max(conditions.rounding, _FLOAT_ROUNDING) and check_density(
            me
        ):
            return _described(me, conditions)
    return plain


def _tidied(recurrence: Recurrence, has_atom: bool, widest: float) -> Iterator[ME]:
    """Forms with close poles merged and tiny weights dropped, from the boldest to the most cautious."""
    conditions = recurrence.conditions
    tried = list[int]()
    for nearness in widest * 0.1 ** np.arange(8):
        clusters = count_repeats(conditions.mp, recurrence.poles, nearness)
        if len(clusters) in tried:
            continue

        tried.append(len(clusters))
        alpha, matrix = recurrence.representation(
            [z for z, times in clusters.items() for _ in range(times)], has_atom
        )

        least_weight = min(float(conditions.rounding) ** _DROPPED_POWER, _LARGEST_DROPPED)
        kept = np.where(np.abs(alpha) < least_weight, 0, alpha)
        if (kept != alpha).any():
            me = ME(kept * (math.fsum(alpha) / math.fsum(kept)), matrix)
            if me.mean() > 0 and conditions.moments:
                yield me.scaled(float(conditions.unit) / me.mean())
            elif me.mean() > 0:
                yield me
        if len(clusters) < recurrence.order:
            yield ME(alpha, matrix)


def _described(me: ME, conditions: Conditions) -> MEFit:
    moments = tuple(map(float, conditions.moments))
    at_zero = tuple(map(float, conditions.at_zero))
    reason = f"order {me.order} meets {counted(len(moments), 'moment')} and {counted(len(at_zero), 'value')} at zero"
    return MEFit(me, check_density(me), mismatch(me, conditions), moments, at_zero, reason)


def mismatch(me: ME, conditions: Conditions) -> float:
    """The largest relative error with which the ME meets a condition."""
    mp = conditions.mp
    unit = conditions.unit
    wanted = zip(conditions.sequence(), conditions.sizes(), strict=True)
    return max(
        float(abs(mp.convert(algebra_of(me).reduced_moment(i)) / unit**i - value) / size)
        for i, (value, size) in enumerate(wanted, -len(conditions.at_zero))
        if i
    )
