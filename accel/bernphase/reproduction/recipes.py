"""How each of the papers' tables is computed. A recipe takes a row's target and settings, and gives its quantities."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

import bernphase as bp
from bernphase.fitting.target_conditions import TargetConditions
from bernphase.inputs.notices import held_back

Quantities = dict[str, Any]
# A third central moment under this is that of a symmetric target.
_ZERO_SKEW = 1e-9


def _scv(target: str, n: int) -> Quantities:
    return {"scv": bp.BPH.from_cdf(target, n).scv()}


def _order(target: str, side: str, eps: float) -> Quantities:
    return {"order": bp.minimal_order(target, eps, side).n}


def _nodes(_: str, n: int, rate: float) -> Quantities:
    return {f"p{k}": float(x) for k, x in enumerate(bp.BPH(np.full(n, 1 / n), rate).nodes[::-1])}


def _crossing(target: str, n: int, side: str, eps: float) -> Quantities:
    return {"x": float(bp.crossings(bp.BPH.from_cdf(target, n, 1, eps, side), target)[0])}


def _queue_gap(target: str, eps: float) -> Quantities:
    lower, upper = bp.queue_bounds(target, 0.7, eps, rate=1).queue_length_sf(np.arange(400))
    return {"gap": float((upper - lower).max())}


def _distances(target: str, n: int, construction: str) -> Quantities:
    chain = getattr(bp.BPH, construction)(target, n)
    return {metric: bp.distance(chain, target, metric) for metric in ("pdf_d1", "pdf_d2")}


def _best_rates(target: str, n: int) -> Quantities:
    grid = bp.sweep(target, n, 2 ** (np.arange(-80, 60) / 20), metrics=["cdf_d1", "cdf_d2"]).squeeze()
    return {str(metric): float(grid[metric].idxmin("rate")) for metric in grid}


def _central_moments(target: str) -> Quantities:
    m1, m2, m3 = TargetConditions(target, "auto").moments(3)
    return {"mean": float(m1), "variance": float(m2 - m1**2), "third": float(m3 - 3 * m1 * m2 + 2 * m1**3)}


def _density_fit(target: str, n: int, median: float | None = None) -> Quantities:
    with held_back():
        rate: Any = "median" if median is None else math.log(2 / (0.5 + 1 / n)) / (2 * median)
        variance, skewness = bp.BPH.from_pdf(target, n, rate, match_mean=True).stats("vs")

    true = _central_moments(target)
    third = skewness * variance**1.5

    # A symmetric target has no relative error, so the table gives the fit's own third moment.
    return {
        "e2": abs(variance / true["variance"] - 1),
        "e3": abs(third / true["third"] - 1 if true["third"] > _ZERO_SKEW else third),
    }


def _raw_moments(target: str, n: int = 0, at_zero: int = 0, **line: float) -> Quantities:
    source: Any = target
    if n:
        source = bp.fit_me(target, list(line.values()) or at_zero, n=n).distribution
    return {f"m{k}": float(value) for k, value in enumerate(TargetConditions(source, "auto").moments(5), 1)}


def _step_bounds(target: str, n: int) -> Quantities:
    return dict(
        zip(("lower", "upper"), bp.step_bounds(1, _central_moments(target)["variance"], n), strict=True)
    )


def _discretised(target: str, step: float) -> Quantities:
    """Each column has its own convention: the mean is cut at x = 1.7, and the phases use the continuous SCV."""
    masses = bp.discretize(target, step, 1 - 1e-14)
    k = np.arange(1, len(masses) + 1)
    return {
        "mean": float((masses * k)[: round(1.7 / step)].sum()),
        "scv": float(masses @ k**2 / (masses @ k) ** 2 - 1),
        "phases": bp.least_phases(1, _central_moments(target)["variance"], step),
    }


def _discrete_fit(target: str, n: int, step: float) -> Quantities:
    found = bp.fit_adph(target, n, step=step).measures
    errors = {"e1": found.mean_error, "e2": found.variance_error, "e3": found.third_moment_error}
    return errors | {"cross_entropy": found.cross_entropy + math.log(step), "area": found.area}


#: By the table's name: its title and its recipe.
RECIPES: dict[str, tuple[str, Callable[..., Quantities]]] = {
    "bph-cdf:1": ("the SCV of the approximation", _scv),
    "bph-cdf:2": ("minimal orders of the bounds", _order),
    "bph-cdf:3": ("sampling points", _nodes),
    "bph-cdf:crossings": ("where shifted approximations cross a heavy tail", _crossing),
    "bph-cdf:queue": ("the largest gap between the bounds on an M/G/1 queue", _queue_gap),
    "bph-cdf:distances": ("distances between the densities", _distances),
    "bph-cdf:rates": ("the best rate of the grid 2^(k/20)", _best_rates),
    "be-chapter:1.1": ("central moments of the benchmark", _central_moments),
    "be-chapter:1.2": ("relative errors of the central moments", _density_fit),
    "me-zero:1": ("moments of a lognormal and its ME", _raw_moments),
    "me-zero:2": ("moments of a shifted Weibull and its MEs", _raw_moments),
    "me-zero:3": ("moments of a wide lognormal and its ME", _raw_moments),
    "adph-ml:1": ("bounds on the step", _step_bounds),
    "adph-ml:2": ("the effect of the step", _discretised),
    "adph-ml:4-8": ("errors of the benchmark's fits", _discrete_fit),
}
