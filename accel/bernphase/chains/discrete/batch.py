"""The ADPH pmf, its logarithm and the likelihood's gradient, for many sets of parameters at once."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bernphase.chains.discrete.lattice import DiscreteCurves, prefers_recursion
from bernphase.chains.discrete.likelihood import gradient
from bernphase.chains.discrete.steps import counted_steps, last_step, whole_steps
from bernphase.inputs import arguments
from bernphase.inputs.checks import checked_together, forbid
from bernphase.laws.law import DEEP
from bernphase_kernels.arrays import Floats
from bernphase_kernels.backends import select
from bernphase_kernels.devices import array_module, to_host
from bernphase_kernels.threads import run_all, spans

_LEAST_CHANCE = arguments.RATE_LIMITS[0]
# The tables of one call of the kernel take at most 128 MiB.
_TABLE_VALUES = 2**24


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
    return _batch_pmf(alpha, p, k, backend, log=False)


def adph_logpmf(alpha: ArrayLike, p: ArrayLike, k: ArrayLike, *, backend: str = "auto") -> Floats:
    """The logarithm of the pmf of many discrete chains at once, however small.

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
    >>> bp.adph_logpmf([1], [[0.5], [0.25]], [1, 10_000]).round(3).tolist()
    [[-0.693, -6931.472], [-1.386, -2877.919]]
    """
    return _batch_pmf(alpha, p, k, backend, log=True)


def _batch_pmf(alpha: ArrayLike, p: ArrayLike, k: ArrayLike, backend: str, log: bool) -> Floats:
    kernels = select(backend, alpha, p, k)
    xp = array_module(alpha, p, k)
    with checked_together():
        starts, chances, shape = _parameter_sets(alpha, p, xp)
        given = whole_steps(k, 1, place=xp)
        last = last_step(given)

    arguments.require_result_fits(len(chances) * given.size, "alpha, p and k")
    steps = given.ravel()
    result: Floats = xp.empty((len(chances), len(steps)))
    singly = list(range(len(chances)))

    if prefers_recursion(shape[-1], last, len(steps)):
        columns = steps.astype(np.int64) - 1
        for start, stop in spans(len(chances), _TABLE_VALUES // max(int(last), 1)):
            result[start:stop] = kernels.adph_pmf(starts[start:stop], chances[start:stop], int(last))[0][
                :, columns
            ]

        singly = []
        if log:
            singly = np.flatnonzero((result < DEEP).any(axis=1)).tolist()
            with np.errstate(divide="ignore"):
                result = np.log(result)

    # Chains that underflow, or whose steps are too many to take, go one at a time.
    if singly:
        starts, chances, steps = to_host(starts, chances, steps)

    def evaluate(row: int) -> None:
        curves = DiscreteCurves(starts[row], 0.0, chances[row], kernels)
        look_up = curves.logs if log else curves.values
        result[row] = arguments.beside(look_up("pmf", steps), result)

    run_all(evaluate, singly)
    return result.reshape((*shape[:-1], *given.shape))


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
        observed = counted_steps(whole_steps(k, 1, place=xp), weights)
    value, d_alpha, d_p = gradient(kernels, starts, chances, observed)
    return value.reshape(shape[:-1])[()], d_alpha.reshape(shape), d_p.reshape(shape)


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
