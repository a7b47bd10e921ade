"""The log-likelihood of phases in series for observed times, and its gradient."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bernphase.contours.clocks import CONTINUOUS
from bernphase.contours.gradient import Gradient
from bernphase.contours.series import Series
from bernphase.inputs import arguments
from bernphase_kernels.arrays import Bools, Floats
from bernphase_kernels.backends import Backend

# Beyond these times, a saddle point times a rate leaves the range of floats.
_TIME_LIMITS = (1e-200, 1e200)


class Observed(NamedTuple):
    """Times with positive weights."""

    x: Floats
    weights: Floats
    censored: Bools


def checked_observations(x: ArrayLike, weights: ArrayLike | None, censored: ArrayLike | None) -> Observed:
    times = arguments.real_array(x, "x")
    arguments.require_finite(times, "x")
    if (times < 0).any():
        raise ValueError(f"x holds the negative value {times.min():g}; times must be 0 or more")

    stray = (times > 0) & ((times < _TIME_LIMITS[0]) | (times > _TIME_LIMITS[1]))
    if stray.any():
        raise ValueError(
            f"x holds {times[stray][0]:g}, which is past the limits of 1e-200 and 1e200; change the time unit"
        )

    counts = _per_time(weights, 1.0, "weights", times)
    if (counts < 0).any():
        raise ValueError(f"weights holds the negative value {counts.min():g}; weights must be 0 or more")

    flags = _per_time(censored, 0.0, "censored", times)
    if not np.isin(flags, (0, 1)).all():
        raise ValueError("censored must hold only True and False: True where the time is known to be longer")

    counted = counts > 0
    return Observed(times[counted], counts[counted], flags[counted] == 1)


def _per_time(given: ArrayLike | None, default: float, name: str, times: Floats) -> Floats:
    if given is None:
        return np.full(times.shape, default)

    values = arguments.real_array(given, name)
    if values.shape != times.shape:
        raise ValueError(
            f"{name} must have one entry per observation: shape {times.shape}, not {values.shape}"
        )
    arguments.require_finite(values, name)
    return values


def series_gradient(
    alpha: Floats, atom: float, rates: Floats, observed: Observed, kernels: Backend
) -> tuple[float, Floats, Floats]:
    """The log-likelihood, and its derivatives in alpha and in the rates."""
    x, weights, censored = observed
    is_positive = x > 0

    gradient = Gradient(Series(alpha, rates, CONTINUOUS, kernels))
    for is_censored in (False, True):
        chosen = is_positive & (censored == is_censored)
        gradient.add(x[chosen], weights[chosen], is_censored)
    gradient.require_checked()

    # Three kinds of zero have a likelihood in closed form: sf(0) = Σ alpha, the mass at zero, and pdf(0).
    outlasting = weights[~is_positive & censored].sum()
    ended = weights[~is_positive & ~censored].sum()
    with np.errstate(divide="ignore", invalid="ignore"):
        if outlasting:
            gradient.value += outlasting * np.log(alpha.sum())
            gradient.d_alpha += outlasting / alpha.sum()
        if ended and atom:
            gradient.value += ended * np.log(atom)
            gradient.d_alpha -= ended / atom
        elif ended:
            gradient.value += ended * (np.log(alpha[-1]) + np.log(rates[-1]))
            gradient.d_alpha[-1] += ended / alpha[-1]
            gradient.d_rates[-1] += ended / rates[-1]

    return float(gradient.value), gradient.d_alpha, gradient.d_rates
