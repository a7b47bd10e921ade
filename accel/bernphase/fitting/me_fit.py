"""Fitting an ME to moments and behaviour at zero, after me-zero."""

import contextlib
import dataclasses
import math
import numbers
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from bernphase import arguments
from bernphase.distributions.gaps import GapMeter
from bernphase.distributions.me import ME, check_density
from bernphase.expolynomials.expolynomial import count_repeats
from bernphase.expolynomials.positivity import DensityCheck
from bernphase.fitting.conditions import MAX_CONDITIONS, Conditions
from bernphase.fitting.pade import Recurrence, exact_recurrence, lower_recurrence
from bernphase.fitting.target_conditions import TargetConditions
from bernphase.notices import counted, warn
from bernphase_kernels.backends import select

# In units of the conditions' rounding: what is surely noise, and what may be if the full order is no density.
_SURE_NOISE, _LIKELY_NOISE = 8, 1e5
_MOST_SEARCHED_ORDER = 12


@dataclass(frozen=True)
class MEFit:
    """`moments` and `at_zero` are the conditions that were fitted, and `check` is the verdict on the density.

    `error` is the largest error in the cdf if there was a target, and else the largest relative error in the
    conditions given. `reason` says how the fit came about.
    """

    distribution: ME
    check: DensityCheck
    error: float
    moments: tuple[float, ...]
    at_zero: tuple[float, ...]
    reason: str


def fit_me(moments: Any, at_zero: Any = (), *, n: int | None = None, backend: str = "auto") -> MEFit:
    """The ME of order n that has 2n − 1 given values: raw moments from m1 on, and f(0), f′(0), ….

    The values may be floats, fractions or mpmath numbers. With `n`, the first argument is a target instead, and
    `at_zero` is the values, or how many to take from the target, or "line". A line through the density's first
    stretch gives f(0) and f′(0), also unasked if the density is steep or unbounded at 0.

    A fit that is no density warns. Conditions of a lower order give that order, with a warning.
    """
    if n is None:
        if isinstance(moments, str) or hasattr(moments, "cdf") or hasattr(moments, "_law"):
            raise TypeError("moments is a distribution, so give the order too, as in fit_me(target, n=3)")
        conditions = Conditions.checked(moments, at_zero)
        fit = _fit(conditions)
    else:
        source = TargetConditions(moments, backend)
        conditions, remark = _take(
            source, arguments.whole_number(n, "n", 1, MAX_CONDITIONS // 2 + 1), at_zero
        )
        fit = _measured(_fit(conditions), GapMeter(source.law, select(backend)), remark)
    if fit.distribution.order < (len(conditions) + 1) // 2:
        warn(fit.reason)
    if not fit.check.holds:
        warn(
            f"this fit is not a distribution, as its density goes negative: {fit.check.reason}; trade high "
            "moments for values at zero, or let search_me find the valid fits"
        )
    return fit


def search_me(moments: Any, at_zero: Any = (), *, n: int | None = None, backend: str = "auto") -> list[MEFit]:
    """The fits that are densities, among all orders and all splits of the conditions, least `error` first.

    Each fit takes the first few of `moments` and of `at_zero`. With `n`, the first argument is a target, and
    the orders go up to n.
    """
    if n is None:
        given = Conditions.checked(moments, at_zero)
        fits = [
            dataclasses.replace(fit, error=_mismatch(fit.distribution, given))
            for fit in _valid_fits(given, _MOST_SEARCHED_ORDER, 0)
        ]
    else:
        n, source = (
            arguments.whole_number(n, "n", 1, _MOST_SEARCHED_ORDER),
            TargetConditions(moments, backend),
        )
        meter, finite, fits = GapMeter(source.law, select(backend)), source.moments(2 * n - 1), []
        true_start = next(
            values for k in range(2 * n - 1, -1, -1) if (values := source.at_zero(k)) is not None
        )
        starts = [(true_start, "", 0)] + ([(source.line(), _LINE, 1)] if source.is_steep(2) else [])
        for values, remark, least in (
            starts if isinstance(at_zero, tuple) and not at_zero else [(at_zero, "", 0)]
        ):
            if finite or len(values):
                valid = _valid_fits(Conditions.checked(finite, values, source.rounding), n, least)
                fits += [_measured(fit, meter, remark) for fit in valid]
    return sorted(fits, key=lambda fit: (max(fit.error, 1e-13), fit.distribution.order))


_LINE = "; the values at zero come from a line through the density's first stretch"


def _take(source: TargetConditions, n: int, at_zero: Any) -> tuple[Conditions, str]:
    remark, label = "", source.law.label
    if isinstance(at_zero, str) and arguments.choice(at_zero, "at_zero", ["line"]):
        at_zero, remark = source.line()[: 2 * n - 1], _LINE
    elif isinstance(at_zero, numbers.Real):
        count = arguments.whole_number(at_zero, "the count at_zero", 0, 2 * n - 1)
        if count <= 2 and source.is_steep(count):
            at_zero, remark = source.line()[:count], _LINE
        elif (at_zero := source.at_zero(count)) is None:
            raise ValueError(f"the target ({label}) has no {count} finite values at zero; ask for 2 at most")
    if (wanted := 2 * n - 1 - len(at_zero)) < 0:
        raise ValueError(
            f"at_zero has {len(at_zero)} values, and order {n} takes only {2 * n - 1} conditions"
        )
    if len(moments := source.moments(wanted)) < wanted:
        raise ValueError(
            f"moment {len(moments) + 1} of the target ({label}) is infinite; use a lower n or more values at zero"
        )
    return Conditions.checked(moments, at_zero, source.rounding), remark


def _measured(fit: MEFit, meter: GapMeter, remark: str) -> MEFit:
    error = meter.measure(fit.distribution._law(), "cdf_max")
    return dataclasses.replace(fit, error=error, reason=fit.reason + remark)


def _valid_fits(given: Conditions, most_order: int, least_at_zero: int) -> Iterator[MEFit]:
    for n in range(1, most_order + 1):
        for count in range(
            max(least_at_zero, 2 * n - 1 - len(given.moments)), min(len(given.at_zero), 2 * n - 1) + 1
        ):
            with contextlib.suppress(ValueError):
                fit = _fit(given.first(2 * n - 1 - count, count))
                if fit.check.holds and fit.distribution.order == n:
                    yield fit


def _fit(conditions: Conditions) -> MEFit:
    if len(conditions) % 2 == 0:
        raise ValueError(
            f"moments and at_zero hold {len(conditions)} conditions, an even count; an ME of order n takes "
            "an odd count, 2n - 1, so add one or drop one"
        )
    if lower := _lower_order(conditions, _SURE_NOISE):
        return lower
    full = exact_recurrence(conditions)
    fit = full and _realised(full)
    if fit and fit.check.holds:
        return fit
    if fit := _lower_order(conditions, _LIKELY_NOISE) or fit:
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
    found = lower_recurrence(conditions, slack)
    has_atom = not found and not conditions.at_zero
    if has_atom:
        # A mass at zero is a pole at infinity, which only r_0 knows of.
        found = lower_recurrence(conditions, slack, skipped=1)
    if not found or (has_atom and not 0 < found.extended(0, 0)[0] < 1):
        return None
    if not (fit := _realised(found, has_atom)):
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
    if max(pole.real for pole in recurrence.poles) > -1e-100:
        return None
    plain = _described(ME(*recurrence.representation(recurrence.poles, has_atom)), conditions)
    slack, widest = (_SURE_NOISE, 0.03) if plain.check.holds else (_LIKELY_NOISE, 0.3)
    for me in _tidied(recurrence, has_atom, widest):
        if _mismatch(me, conditions) <= slack * max(conditions.rounding, 2e-16) and check_density(me):
            return _described(me, conditions)
    return plain


def _tidied(recurrence: Recurrence, has_atom: bool, widest: float) -> Iterator[ME]:
    conditions, tried = recurrence.conditions, list[int]()
    for nearness in widest * 0.1 ** np.arange(8):
        clusters = count_repeats(conditions.mp, recurrence.poles, nearness)
        if len(clusters) in tried:
            continue
        tried.append(len(clusters))
        alpha, matrix = recurrence.representation(
            [z for z, times in clusters.items() for _ in range(times)], has_atom
        )
        kept = np.where(np.abs(alpha) < min(float(conditions.rounding) ** 0.4, 1e-3), 0, alpha)
        if (kept != alpha).any():
            me = ME(kept * (math.fsum(alpha) / math.fsum(kept)), matrix)
            if me.mean() > 0:
                yield me.scaled(float(conditions.unit) / me.mean()) if conditions.moments else me
        if len(clusters) < recurrence.order:
            yield ME(alpha, matrix)


def _described(me: ME, conditions: Conditions) -> MEFit:
    moments, at_zero = (tuple(map(float, part)) for part in (conditions.moments, conditions.at_zero))
    reason = f"order {me.order} meets {counted(len(moments), 'moment')} and {counted(len(at_zero), 'value')} at zero"
    return MEFit(me, check_density(me), _mismatch(me, conditions), moments, at_zero, reason)


def _mismatch(me: ME, conditions: Conditions) -> float:
    mp, unit = conditions.mp, conditions.unit
    wanted = zip(conditions.sequence(), conditions.sizes(), strict=True)
    return max(
        float(abs(mp.convert(me._algebra.reduced_moment(i)) / unit**i - value) / size)
        for i, (value, size) in enumerate(wanted, -len(conditions.at_zero))
        if i
    )
