"""Putting a continuous target on a lattice, and choosing the lattice's step: adph-ml's section 4."""

from __future__ import annotations

import math

import numpy as np

from bernphase.bernstein.nodes import snap_to_breakpoints
from bernphase.chains.discrete.lattice import require_affordable
from bernphase.inputs import arguments
from bernphase.laws.wrapped.probed import require_monotone
from bernphase.targets.convert import TargetLike, as_law
from bernphase_kernels.arrays import Floats

#: Where, in steps past k, the bin of k ends.
RULES = {"midpoint": 0.5, "right": 0.0}
# An SCV that is the least possible may be rounded to this share under it.
_SCV_ROUNDING = 1e-12
# An order that is whole but for this much rounding is not rounded up.
_ORDER_ROUNDING = 1e-14


def discretize(
    target: TargetLike, step: float, quantile: float = 0.995, rule: str = "midpoint", *, backend: str = "auto"
) -> Floats:
    """The masses at step, 2·step, …, K·step, divided by their sum. The first takes all the mass below it too.

    Parameters
    ----------
    target : target
        A distribution on [0, ∞): text such as "erlang(k=10)", a SciPy or bernphase distribution, a
        `Target`, or a 1-D array of observations.
    step : float
        The distance between the points.
    quantile : float, default 0.995
        K·step is the point nearest to this quantile.
    rule : str, default "midpoint"
        "midpoint" gives each point the mass nearest to it, as Bobbio, Horváth and Telek do. "right" gives it the
        mass since the point before.
    backend : str, default "auto"
        Where to compute: "auto", "numba", "numpy" or "cupy".

    Returns
    -------
    ndarray

    Examples
    --------
    >>> bp.discretize("uniform(a=0, b=1)", 0.25, rule="right")
    array([0.25, 0.25, 0.25, 0.25])
    """
    step = arguments.rate(step, "step")
    quantile = arguments.real_number(quantile, "quantile")
    reach = RULES[arguments.choice(rule, "rule", list(RULES))]
    law = as_law(target, backend)
    if not 0 < quantile <= 1 or (quantile == 1 and math.isinf(law.support[1])):
        raise ValueError(
            f"quantile must lie between 0 and 1, and be 1 only for a bounded target; got {quantile:g}"
        )
    if quantile == 1:
        end = law.support[1]
    else:
        end = float(law.quantiles(np.array([quantile]))[0])

    count = require_affordable(1, max(np.floor(end / step + 0.5), 1))
    edges = (np.arange(1, count + 1) + reach) * step

    # An edge that should fall on a breakpoint, as 3 × 0.1 on 0.3, is put there.
    points = np.asarray(law.breakpoints)
    nearest = np.clip(np.rint(points / step - reach) - 1, 0, count - 1).astype(int)
    snap_to_breakpoints(edges, nearest, points)

    # Each mass is a difference of whichever curve is the smaller, so that it keeps its digits.
    cdf = np.append(0, law.cdf(edges))
    sf = np.append(1, law.sf(edges))
    require_monotone(edges, cdf[1:], law.label)
    masses: Floats = np.maximum(np.where(cdf[1:] < 0.5, np.diff(cdf), sf[:-1] - sf[1:]), 0)
    if not masses.any():
        raise ValueError(
            f"the target has no mass up to x = {edges[-1]:g}; use a smaller step or a higher quantile"
        )

    return masses / float(masses.sum())


def _mean_and_scv(mean: float, scv: float) -> tuple[float, float]:
    mean = arguments.rate(mean, "mean")
    scv = arguments.real_number(scv, "scv")
    if not 0 <= scv < math.inf:
        raise ValueError(f"scv must be finite and not negative; got {scv:g}")
    return mean, scv


def step_bounds(mean: float, scv: float, n: int) -> tuple[float, float]:
    """The range of steps that suits n phases, for a target of this mean and SCV, after Bobbio, Horváth and Telek.

    Below it, n phases cannot get the SCV so low. Above it, they cannot all be used.

    Parameters
    ----------
    mean : float
        In the same unit of time as the step.
    scv : float
        The variance over the squared mean.
    n : int
        The number of phases.

    Returns
    -------
    least, most
        float

    Examples
    --------
    >>> bp.step_bounds(mean=1, scv=0.25, n=2)
    (0.25, 1.0)
    """
    mean, scv = _mean_and_scv(mean, scv)
    n = arguments.order(n)
    least = max(1 / n - scv, 0.0) * mean
    most = mean / max(n - 1, 1)
    return least, most


def least_phases(mean: float, scv: float, step: float = 1.0) -> int:
    """The fewest phases with which an ADPH of this mean and step can have an SCV so low.

    Parameters
    ----------
    mean : float
        In the same unit of time as the step.
    scv : float
        The variance over the squared mean.
    step : float, default 1.0
        The time that one step takes.

    Returns
    -------
    int

    Examples
    --------
    >>> bp.least_phases(mean=10, scv=0.1)
    5
    """
    mean, scv = _mean_and_scv(mean, scv)
    step = arguments.rate(step, "step")
    steps = float(f"{mean / step:.15g}")
    if steps < 1:
        raise ValueError(f"mean = {mean:g} is less than one step of {step:g}; use a smaller step")

    # The least SCV is that of the two whole numbers next to the mean.
    least = steps % 1 * (1 - steps % 1) / steps**2
    if scv < least * (1 - _SCV_ROUNDING):
        raise ValueError(
            f"no distribution on these steps with this mean has an scv under {least:.6g}; change the step"
        )

    # n equal geometric phases have the SCV 1/n − 1/steps.
    return math.ceil(steps / (scv * steps + 1) * (1 - _ORDER_ROUNDING))
