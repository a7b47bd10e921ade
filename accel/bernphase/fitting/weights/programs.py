"""The convex programs that choose weights. Each solution is nonnegative and sums to 1."""

import math
from typing import Any

import numpy as np
from scipy import optimize

from bernphase.tolerances import EXACT_FIT
from bernphase_kernels.arrays import Floats

# How much more an equality counts than the other rows.
_HEAVY = 1e3


def least_squares(errors: Floats, equality: Floats | None = None) -> Floats:
    """The weights w with the least |errors·w|, and with equality·w near 0.

    The rows are homogeneous, so one more row that asks for a sum of 1 only scales the solution.
    """
    rows = [errors, *([] if equality is None else [_HEAVY * equality]), np.ones(errors.shape[1])]
    matrix = np.vstack(rows)
    sizes = np.maximum(np.abs(matrix).max(axis=0), 1)
    matrix /= sizes
    matrix[np.abs(matrix) < 1e-100] = 0
    found = optimize.nnls(
        matrix, np.eye(1, len(matrix), len(matrix) - 1)[0], maxiter=100 * (len(sizes) + 10)
    )[0]
    weights = found / sizes if found.any() else 1 / sizes
    return np.asarray(weights / weights.sum())


def minimax(errors: Floats, equality: Floats | None = None) -> Floats:
    """The weights with the least max|errors·w|, and with equality·w = 0."""
    start = meeting(least_squares(errors, equality), equality)
    size = float(np.abs(errors @ start).max())
    if size < EXACT_FIT:
        return start
    # In units of the start's error, the solver's absolute tolerances are relative ones.
    scales = size / np.maximum(np.abs(errors).max(axis=0), 1)
    scaled, residual = errors * (scales / size), errors @ start / size
    equalities = np.array([np.ones(len(start)), *([] if equality is None else [equality])]) * (scales / size)
    step = solve(
        np.vstack([scaled, -scaled]), np.append(-residual, residual), 1.0, equalities, 0.0, -start / scales
    )
    if step is None:
        return start
    weights = np.maximum(start + step * scales, 0)
    weights = meeting(weights / weights.sum(), equality)
    return weights if np.abs(errors @ weights).max() < size else start


def solve(
    rows: Floats, limits: Floats, slack: Any, equalities: Floats, totals: Any, least: Floats
) -> Floats | None:
    """The z ≥ least with equalities·z = totals that needs the least t in rows·z ≤ limits + slack·t, if there is one."""
    costs, bounds = np.eye(1, len(least) + 1, len(least))[0], [(bound, None) for bound in (*least, 0)]
    above = np.column_stack([rows, -np.broadcast_to(slack, len(rows))]), limits
    constraints = *above, np.pad(equalities, [(0, 0), (0, 1)]), np.broadcast_to(totals, len(equalities))
    options = {"presolve": False, "primal_feasibility_tolerance": 1e-9, "maxiter": 40 * (len(least) + 20)}
    for method in ("highs-ds", "highs-ipm"):
        found = optimize.linprog(costs, *constraints, bounds, method=method, options=options)
        if found.status in (0, 2):
            break
    return np.asarray(found.x[:-1]) if found.status == 0 else None


def meeting(weights: Floats, equality: Floats | None) -> Floats:
    """The weights, moved toward one phase just enough to give equality·w = 0."""
    if equality is None or not (miss := float(equality @ weights)):
        return weights
    k = int(equality.argmin() if miss > 0 else equality.argmax())
    share = miss / (miss - equality[k]) if miss * equality[k] <= 0 else 1.0
    return np.asarray((1 - share) * weights + share * np.eye(1, len(weights), k)[0])


def likeliest(
    logs: Floats, shares: Floats, start: Floats | None = None, equality: Floats | None = None
) -> tuple[Floats, float]:
    """The weights with the greatest Σ shares·log(exp(logs)·w), and that sum, by Newton's method on the simplex."""
    top = logs.max(axis=1)
    table = np.exp(np.maximum(logs - top[:, None], -230))
    weights = np.full(table.shape[1], 1 / table.shape[1]) if start is None else start
    # No optimum gives a row less than its share, and Newton's method would only double such a row at each step.
    if (starved := table @ weights < shares / 2).any():
        weights = weights + np.bincount(table[starved].argmax(axis=1), shares[starved], len(weights))
    weights = meeting(0.999999 * weights / weights.sum() + 1e-6 / len(weights), equality)
    fitted, roots = table @ weights, np.sqrt(shares)[:, None]
    value = float(shares @ np.log(fitted))
    for _ in range(200):
        proposal = meeting(least_squares(roots * (table / fitted[:, None] - 2), equality), equality)
        change = table @ proposal / fitted - 1
        promise, step = float(shares @ change), 1.0 if change.min() > -0.9 else 0.9
        while (gain := float(shares @ np.log1p(step * change))) < step * promise / 3 and step > 1e-6:
            step /= 2
        if not gain > 0:
            break
        weights = (1 - step) * weights + step * proposal
        fitted, value = table @ weights, value + gain
        if (promise < 1e-7 and step == 1) or gain < 1e-13:
            break
    return weights, value + float(shares @ top) if math.isfinite(value) else -math.inf
