"""A chain's transient probabilities as one Bernstein exponential."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike

from bernphase.bernstein.nodes import unit_nodes
from bernphase.bernstein.rate_search import RateSearch
from bernphase.chains.sums import be_sum
from bernphase.distributions.be import BE
from bernphase.inputs import arguments
from bernphase.transients.transient import StartedChain
from bernphase_kernels.arrays import Floats

_SETTLED = 1e-4  # of all its movement: a chain with less to come no longer sways the choice of a rate
_LARGEST_TRIAL_ORDER = 1000
_MOST_TRIAL_STATES = 32
# The survey only steers the choice of a rate, so it needs no more accuracy than this.
_SURVEY_TOL = 1e-8
# A movement under this share of the largest probability is rounding.
_ROUNDING = 1e-13


def approximate_transient(
    Q: Any,
    p0: ArrayLike,
    n: int,
    rate: float | str = "auto",
    *,
    states: ArrayLike | None = None,
    backend: str = "auto",
) -> BE:
    """A `BE` of degree n whose value at t is close to `transient(Q, p0, t)`, and has the same shape.

    It is exact at t = 0 and in the long run, and its values are probabilities at every t.

    Parameters
    ----------
    Q : array_like or sparse matrix
        The generator.
    p0 : array_like
        The chance of starting in each state.
    n : int
        The degree.
    rate : float or str, default "auto"
        The papers' λ. "auto" searches for the least error over all times and the states wanted.
    states : array_like, optional
        The columns wanted, which saves memory. All by default.
    backend : str, default "auto"
        Where to compute: "auto", "numba", "numpy" or "cupy".

    Returns
    -------
    BE

    Examples
    --------
    >>> curve = bp.approximate_transient([[-1, 1], [3, -3]], [1, 0], 10)
    >>> curve(np.inf).round(12)
    array([0.75, 0.25])
    """
    n = arguments.order(n)
    started = StartedChain(Q, p0, states, backend)
    arguments.require_result_fits((n + 1) * len(started.columns), "n and the states")
    if isinstance(rate, str) and arguments.choice(rate, "rate", ["auto"]):
        rate = _best_rate(*_survey(started), min(n, _LARGEST_TRIAL_ORDER), backend)
    rate = arguments.rate(rate)
    return BE(started.at(unit_nodes(n) / rate).T, rate)


def _survey(started: StartedChain) -> tuple[Floats, Floats]:
    """Times from 0 to inf that cover all that happens, and the curves of the states that move most."""
    first, last = started.at(np.array([0, math.inf]))
    times = [np.zeros(1)]
    curves = [first[None]]
    moved = np.abs(first - last).max()

    # Two octaves at a time, until the last of them stays near the limit.
    for octave in range(-8, 300, 2):
        times.append(2 ** (octave + np.arange(0, 2, 1 / 6)) / started.pace)
        curves.append(started.at(times[-1], tol=_SURVEY_TOL))
        away = np.abs(curves[-1] - last).max(axis=1)
        moved = max(moved, away.max())
        if octave >= 0 and away[-6:].max() <= _SETTLED * moved + _ROUNDING * last.max():
            break

    table = np.vstack([*curves, last])
    busiest = np.argsort(-np.ptp(table, axis=0), kind="stable")[:_MOST_TRIAL_STATES]
    return np.concatenate([*times, [math.inf]]), table[:, busiest].T


def _best_rate(times: Floats, curves: Floats, n: int, backend: str) -> float:
    """The rate with the least largest error on the survey. A spline through it stands in for the chain at the nodes."""
    inner = times[1:-1]
    spline = scipy.interpolate.CubicSpline(np.log(inner), curves[:, 1:-1], axis=1)

    def error(rate: float) -> float:
        nodes = unit_nodes(n) / rate
        coeffs = spline(np.log(np.clip(nodes, inner[0], inner[-1])))

        # Before the survey the curves are straight, and after it they are at their limits.
        coeffs += (curves[:, :1] - curves[:, 1:2]) * np.maximum(1 - nodes / inner[0], 0)
        coeffs[:, nodes > inner[-1]] = curves[:, -1:]
        return float(np.abs(be_sum(coeffs, times, rate, backend=backend) - curves).max())

    return RateSearch(lambda rates: map(error, rates), 1 / inner[::3]).zoom(1 / 8)
