"""The ADPH pmf and likelihood gradient for many sets of parameters at once."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bernphase.chains.discrete.lattice import MAX_STEPS, past_the_limits, require_affordable
from bernphase.inputs import arguments
from bernphase.inputs.checks import checked_together, forbid, numbers
from bernphase_kernels.arrays import Floats, Ints
from bernphase_kernels.backends import Backend, select
from bernphase_kernels.devices import array_module
from bernphase_kernels.threads import spans

_LEAST_CHANCE = arguments.RATE_LIMITS[0]


def adph_pmf(alpha: ArrayLike, p: ArrayLike, k: ArrayLike, *, backend: str = "auto") -> Floats:
    """The pmf of many discrete chains at once.

    Parameters
    ----------
    alpha : array_like
        The chances of starting in each phase. It broadcasts with p to (..., n).
    p : array_like
        The chances of moving on.
    k : array_like
        Whole numbers of steps, from 1.
    backend : str, default "auto"
        Where to compute: "auto", "numba", "numpy" or "cupy".

    Returns
    -------
    ndarray
        Of shape (..., *k.shape).

    Examples
    --------
    >>> bp.adph_pmf([1], [[0.5], [0.25]], [1, 2]).tolist()
    [[0.5, 0.25], [0.25, 0.1875]]
    """
    kernels = select(backend, alpha, p, k)
    xp = array_module(alpha, p, k)
    with checked_together():
        starts, chances, shape = _parameter_sets(alpha, p, xp)
        steps = checked_steps(k, 1, place=xp)
        last = require_affordable(chances.shape[1], last_step(steps))

    arguments.require_result_fits(len(chances) * steps.size, "alpha, p and k")
    pmf: Floats = xp.empty((len(chances), *steps.shape))
    for start, stop in spans(len(chances), 2**24 // max(last, 1)):
        pmf[start:stop] = kernels.adph_pmf(starts[start:stop], chances[start:stop], last)[0][:, steps - 1]
    return pmf.reshape((*shape[:-1], *steps.shape))


def adph_loglik_grad(
    alpha: ArrayLike, p: ArrayLike, k: ArrayLike, weights: ArrayLike | None = None, *, backend: str = "auto"
) -> tuple[Any, Floats, Floats]:
    """`ADPH.loglik_grad` for many discrete chains at once.

    Parameters
    ----------
    alpha : array_like
        The chances of starting in each phase. It broadcasts with p to (..., n).
    p : array_like
        The chances of moving on.
    k : array_like
        The observations: whole numbers of steps, from 1.
    weights : array_like, optional
        How much each observation counts. It is 1 by default.
    backend : str, default "auto"
        Where to compute: "auto", "numba", "numpy" or "cupy".

    Returns
    -------
    value, d_alpha, d_p : ndarray
        Of the shapes (...), (..., n) and (..., n).

    Examples
    --------
    >>> value, d_alpha, d_p = bp.adph_loglik_grad([1], [0.25], [1])
    >>> d_alpha, d_p
    (array([1.]), array([4.]))
    """
    kernels = select(backend, alpha, p, k, weights)
    xp = array_module(alpha, p, k, weights)
    with checked_together():
        starts, chances, shape = _parameter_sets(alpha, p, xp)
        counts = tally(checked_steps(k, 1, place=xp), weights, shape[-1])
    value, d_alpha, d_p = gradient(kernels, starts, chances, counts[1:])
    return value.reshape(shape[:-1])[()], d_alpha.reshape(shape), d_p.reshape(shape)


def gradient(kernels: Backend, alpha: Floats, p: Floats, counts: Floats) -> tuple[Floats, Floats, Floats]:
    """The kernel's result, with the reference standing in for rows that lie beyond its range."""
    value, d_alpha, d_p = kernels.adph_gradient(alpha, p, counts)
    lost = np.isnan(value)
    if lost.any():
        on_host = [arguments.real_array(part, "") for part in (alpha[lost], p[lost], counts)]
        redone = select("numpy").adph_gradient(*on_host)
        for whole, part in zip((value, d_alpha, d_p), redone, strict=True):
            whole[lost] = arguments.beside(part, value)
    return value, d_alpha, d_p


def checked_steps(k: ArrayLike, least: int, name: str = "k", remedy: str = "", place: Any = np) -> Ints:
    """Whole numbers of steps, from `least` to the limit."""
    values = arguments.real_array(k, name, place)
    arguments.require_finite(values, name)
    forbid(
        values < 0,
        lambda: f"{name} holds the negative value {float(values.min()):g}; steps are counted from {least}",
    )
    broken = values != np.floor(values)
    forbid(
        broken,
        lambda: f"{name} holds the fraction {float(values[broken][0]):g}; it must be whole numbers{remedy}",
    )
    forbid(values < least, lambda: f"{name} holds 0; steps are counted from {least}")
    forbid(values > MAX_STEPS, lambda: past_the_limits(1, float(values.max())))
    return values.astype(np.int64)


def last_step(steps: Floats | Ints) -> float:
    if steps.size:
        return numbers(steps.max())[0]
    return 0.0


def tally(steps: Ints, weights: ArrayLike | None, n: int) -> Floats:
    """The total weight at each step, from 0 to the last that has any."""
    xp = array_module(steps)
    if weights is None:
        given = xp.ones(steps.shape)
    else:
        given = arguments.real_array(weights, "weights", xp)
    if given.shape != steps.shape:
        raise ValueError(
            f"weights must have one entry per observation: shape {steps.shape}, not {given.shape}"
        )

    arguments.require_finite(given, "weights")
    forbid(
        given < 0,
        lambda: f"weights holds the negative value {float(given.min()):g}; weights must be 0 or more",
    )

    steps = xp.where(given > 0, steps, 0).ravel()
    last = require_affordable(n, last_step(steps))
    kernels = select("numpy" if xp is np else "cupy")
    return kernels.step_totals(steps, given.ravel(), last + 1)


def require_chances(p: Floats) -> None:
    stray = (p < _LEAST_CHANCE) | (p > 1)
    forbid(
        stray,
        lambda: (
            f"p{np.argwhere(stray)[0].tolist()} = {float(p[stray][0]):g}; every p must lie in (0, 1], from 1e-100"
        ),
    )


def _parameter_sets(alpha: ArrayLike, p: ArrayLike, xp: Any) -> tuple[Floats, Floats, tuple[int, ...]]:
    """alpha and p, checked and broadcast to one row per chain, and their common shape."""
    starts = arguments.real_array(alpha, "alpha", xp)
    chances = arguments.real_array(p, "p", xp)
    if not starts.ndim or starts.shape[-1:] != chances.shape[-1:]:
        raise ValueError(
            f"alpha and p must have shapes (..., n) with one n; got {starts.shape} and {chances.shape}"
        )

    shape = np.broadcast_shapes(starts.shape, chances.shape)
    arguments.order(shape[-1], "the number of phases")
    if not 0 < math.prod(shape) <= 2**26:
        raise ValueError(f"alpha and p of shape {shape} must hold from 1 to {2**26:,} values; work in parts")

    arguments.require_finite(starts, "alpha")
    arguments.require_finite(chances, "p")
    require_chances(chances)
    forbid(
        (starts < 0) | (starts > 2),
        lambda: "alpha holds a negative value, or one far above 1; its entries are probabilities",
    )

    starts = np.broadcast_to(starts, shape).reshape(-1, shape[-1]).copy()
    chances = np.broadcast_to(chances, shape).reshape(-1, shape[-1]).copy()
    return starts, chances, shape
