"""Fitting an ME to moments and behaviour at zero, after me-zero."""

import contextlib
import dataclasses
import numbers
from collections.abc import Iterator
from typing import Any

import numpy as np

from bernphase.distributions.continuous import law_on
from bernphase.fitting.fitters import Fitter
from bernphase.fitting.moments.conditions import MAX_CONDITIONS, Conditions
from bernphase.fitting.moments.me_solution import MEFit, mismatch, solve_conditions
from bernphase.fitting.target_conditions import TargetConditions, measures_of
from bernphase.inputs import arguments
from bernphase.inputs.notices import warn
from bernphase.laws.law import HasLaw
from bernphase.metrics.distance import GapMeter
from bernphase.targets.convert import as_law
from bernphase.tolerances import EXACT_FIT
from bernphase_kernels.backends import Backend, select

_MOST_SEARCHED_ORDER = 12
_LINE = "; the values at zero come from a line through the density's first stretch"


def fit_me(moments: Any, at_zero: Any = (), *, n: int | None = None, backend: str = "auto") -> MEFit:
    """The ME of order n that has 2n − 1 given values: raw moments from m1 on, and f(0), f′(0), ….

    A fit that is no density warns. Conditions of a lower order give that order, with a warning.

    Parameters
    ----------
    moments : sequence of numbers, or target
        Raw moments from m1 on, as floats, fractions or mpmath numbers. With `n` it may be a target instead.
        A list of up to 59 numbers is then still moments if it has the count for that order or if some
        distribution has such moments, and otherwise observations.
    at_zero : sequence of numbers, int or "line", optional
        The density's f(0), f′(0), …, or how many to take from the target. "line" takes the first two from a
        line through the density's first stretch, as a count does if the density is steep or unbounded at 0.
    n : int, optional
        The order, which a target needs.
    backend : str, default "auto"
        Where to compute: "auto", "numba", "numpy" or "cupy".

    Returns
    -------
    MEFit

    Examples
    --------
    >>> bp.fit_me([1, 1.5, 3]).distribution
    ME(order=2, mean=1)
    >>> bp.fit_me("lognormal(sigma=0.5)", at_zero=2, n=3).check.holds
    True
    """
    kernels = select(backend)
    if n is not None:
        n = arguments.whole_number(n, "n", 1, MAX_CONDITIONS // 2 + 1)
    if n is None or _are_conditions(moments, at_zero, n):
        if isinstance(moments, str | HasLaw) or hasattr(moments, "cdf"):
            raise TypeError("moments is a distribution, so give the order too, as in fit_me(target, n=3)")
        conditions = Conditions.checked(moments, at_zero)
        if n is not None and len(conditions) != 2 * n - 1:
            raise ValueError(f"order {n} takes {2 * n - 1} conditions, not {len(conditions)}; leave out `n`")
        fit = solve_conditions(conditions)
    else:
        source = TargetConditions(moments, backend)
        conditions, remark = _take(source, n, at_zero)
        fit = _measured(solve_conditions(conditions), GapMeter(source.law, kernels), remark)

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

    Parameters
    ----------
    moments : sequence of numbers, or target
        As in `fit_me`. Each fit takes the first few.
    at_zero : sequence of numbers, optional
        The density's f(0), f′(0), …, of which each fit takes the first few. A target has its own.
    n : int, optional
        The highest order, 12 at most, which a target needs.
    backend : str, default "auto"
        Where to compute: "auto", "numba", "numpy" or "cupy".

    Returns
    -------
    list of MEFit

    Examples
    --------
    >>> [fit.distribution.order for fit in bp.search_me([1, 1.5, 3])]
    [2, 1]
    """
    kernels = select(backend)
    most = arguments.whole_number(_MOST_SEARCHED_ORDER if n is None else n, "n", 1, _MOST_SEARCHED_ORDER)
    if n is None or _are_conditions(moments, at_zero, most):
        given = Conditions.checked(moments, at_zero)
        fits = [
            dataclasses.replace(fit, error=mismatch(fit.distribution, given))
            for fit in _valid_fits(given, most, 0)
        ]
    else:
        fits = _fits_to_a_target(TargetConditions(moments, backend), at_zero, most, kernels)

    return sorted(fits, key=lambda fit: (max(fit.error, EXACT_FIT), fit.distribution.order))


def _fits_to_a_target(source: TargetConditions, at_zero: Any, most: int, kernels: Backend) -> list[MEFit]:
    """The valid fits up to this order, each with its error in the cdf."""
    meter = GapMeter(source.law, kernels)
    finite = source.moments(2 * most - 1)

    # As many true values at zero as are finite.
    true_values = next(filter(None, map(source.at_zero, range(2 * most - 1, 0, -1))), [])
    is_steep = source.is_steep(2)

    # Each choice is some values at zero, a remark on them, and the fewest of them that a fit must take.
    choices: list[tuple[Any, str, int]] = [(true_values, "", 0)]
    if is_steep:
        choices.append((source.line(), _LINE, 1))
    if not isinstance(at_zero, tuple) or at_zero:
        choices = [(at_zero, "", 0)]

    fits = []
    for values, remark, least in choices:
        if finite or len(values):
            valid = _valid_fits(Conditions.checked(finite, values, source.rounding), most, least)
            fits += [_measured(fit, meter, remark) for fit in valid]
    return fits


def _are_conditions(values: Any, at_zero: Any, n: int) -> bool:
    """A short list beside an order is moments if it has just that order's count, or if some law has such moments."""
    if (
        not isinstance(values, list | tuple | np.ndarray)
        or len(values) > MAX_CONDITIONS
        or np.ndim(at_zero) != 1
    ):
        return False

    with contextlib.suppress(ValueError):
        return len(values) + len(at_zero) == 2 * n - 1 or bool(Conditions.checked(values, at_zero))
    return False


def _take(source: TargetConditions, n: int, at_zero: Any) -> tuple[Conditions, str]:
    """The target's 2n − 1 conditions, and a remark on where its values at zero come from."""
    remark = ""
    label = source.law.label
    if isinstance(at_zero, str) and arguments.choice(at_zero, "at_zero", ["line"]):
        at_zero = source.line()[: 2 * n - 1]
        remark = _LINE
    elif isinstance(at_zero, numbers.Real):
        count = arguments.whole_number(at_zero, "the count at_zero", 0, 2 * n - 1)
        if count <= 2 and source.is_steep(count):
            at_zero = source.line()[:count]
            remark = _LINE
        else:
            at_zero = source.at_zero(count)
            if at_zero is None:
                raise ValueError(
                    f"the target ({label}) has no {count} finite values at zero; ask for 2 at most"
                )

    wanted = 2 * n - 1 - len(at_zero)
    if wanted < 0:
        raise ValueError(
            f"at_zero has {len(at_zero)} values, and order {n} takes only {2 * n - 1} conditions"
        )

    moments = source.moments(wanted)
    if len(moments) < wanted:
        raise ValueError(
            f"moment {len(moments) + 1} of the target ({label}) is infinite; use a lower n or more values at zero"
        )
    return Conditions.checked(moments, at_zero, source.rounding), remark


def _measured(fit: MEFit, meter: GapMeter, remark: str) -> MEFit:
    error = meter.measure(law_on(fit.distribution, meter.kernels), "cdf_max")
    return dataclasses.replace(fit, error=error, reason=fit.reason + remark, wanted=measures_of(meter.law))


def _valid_fits(given: Conditions, most_order: int, least_at_zero: int) -> Iterator[MEFit]:
    for n in range(1, most_order + 1):
        fewest = max(least_at_zero, 2 * n - 1 - len(given.moments))
        for count in range(fewest, min(len(given.at_zero), 2 * n - 1) + 1):
            with contextlib.suppress(ValueError):
                fit = solve_conditions(given.first(2 * n - 1 - count, count))
                if fit.check.holds and fit.distribution.order == n:
                    yield fit


def _chosen(target: Any, n: int | None, backend: str, moments: Any = (), at_zero: Any = ()) -> MEFit:
    """What `choose_fit` calls: the fit to the given conditions, or the best valid one to a target."""
    if target is None:
        return fit_me(moments, at_zero)
    if np.iterable(target):
        source = as_law(target, backend)
    else:
        source = target
    if np.size(at_zero):
        return fit_me(source, at_zero, n=n or 3, backend=backend)

    valid = search_me(source, n=n or 4, backend=backend)
    if valid:
        return valid[0]

    raise ValueError(
        "no split of the target's moments and values at zero gives a density; use `method='auto'`"
    )


FITTER = Fitter(_chosen)
