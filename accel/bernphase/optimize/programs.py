"""The convex programs that choose weights. Weights are nonnegative and sum to 1."""

import math

import numpy as np
from scipy import optimize

from bernphase.optimize.linear_program import solve
from bernphase.tolerances import EXACT_FIT
from bernphase_kernels.arrays import Floats

# How much more an equality counts than the other rows.
_HEAVY = 1e3
_LEAST_BEND = 3e-3


def least_squares(errors: Floats, equality: Floats | None = None) -> Floats:
    """The weights w with the least |errors·w|, and with equality·w near 0.

    The rows are homogeneous, so one more row that asks for a sum of 1 only scales the solution.
    """
    rows = [errors, *([] if equality is None else [_HEAVY * equality]), np.ones(errors.shape[1])]
    matrix = np.vstack(rows)
    goal = np.zeros(len(matrix))
    goal[-1] = 1
    weights = nonnegative_least_squares(matrix, goal)
    if not weights.any():
        weights = 1 / np.abs(matrix).max(axis=0)
    return np.asarray(weights / weights.sum())


def nonnegative_least_squares(matrix: Floats, goal: Floats) -> Floats:
    """Columns are scaled alike, and cleared of entries whose products would be subnormal."""
    sizes = np.abs(matrix).max(axis=0) + 1e-100
    scaled = matrix / sizes
    scaled[np.abs(scaled) < 1e-100] = 0
    return np.asarray(optimize.nnls(scaled, goal, maxiter=100 * (len(sizes) + 10))[0] / sizes)


def minimax(errors: Floats, equality: Floats | None = None) -> Floats:
    """The weights with the least max|errors·w|, and with equality·w = 0."""
    start = meeting(least_squares(errors, equality), equality)
    size = float(np.abs(errors @ start).max())
    if size < EXACT_FIT:
        return start

    # In units of the start's error, the solver's absolute tolerances are relative ones.
    scales = size / np.maximum(np.abs(errors).max(axis=0), 1)
    scaled = errors * (scales / size)
    residual = errors @ start / size
    equalities = np.array([np.ones(len(start)), *([] if equality is None else [equality])]) * (scales / size)
    step = solve(
        np.vstack([scaled, -scaled]), np.append(-residual, residual), 1.0, equalities, 0.0, -start / scales
    )
    if step is None:
        return start

    weights = np.maximum(start + step * scales, 0)
    weights = meeting(weights / weights.sum(), equality)
    if np.abs(errors @ weights).max() < size:
        return weights
    return start


def meeting(weights: Floats, equality: Floats | None) -> Floats:
    """The weights, moved toward one phase just enough to give equality·w = 0."""
    if equality is None or not (miss := float(equality @ weights)):
        return weights
    k = int(equality.argmin() if miss > 0 else equality.argmax())
    if miss * equality[k] <= 0:
        share = miss / (miss - equality[k])
    else:
        share = 1.0
    return np.asarray((1 - share) * weights + share * np.eye(1, len(weights), k)[0])


def newton_rows(rows: Floats, shares: Floats, weights: Floats) -> Floats:
    """Rows whose sum of squares has the slope and about the curvature of Σ shares·(rows·z)², at z = (weights, 0).

    There, each row gives −1. Negative shares, as late entry has, take curvature away, but never all of it.
    """
    scaled = np.sqrt(np.abs(shares))[:, None] * rows
    if shares[-1] > 0:
        return scaled

    sizes = np.abs(scaled).max(axis=0) + 1e-100
    left, values, right = np.linalg.svd(scaled / sizes, full_matrices=False)
    left = left[:, kept := values > 1e-10 * values[0]]
    whitened = (values[:, None] * right * sizes)[kept]
    bends, axes = np.linalg.eigh(left.T @ (np.sign(shares)[:, None] * left))
    roots = np.sqrt(np.maximum(np.abs(bends), _LEAST_BEND))
    net = roots[:, None] * (axes.T @ whitened)
    residuals = -(np.sign(shares) * np.sqrt(np.abs(shares))) @ left @ axes / roots
    net[:, : len(weights)] += (residuals - net[:, : len(weights)] @ weights)[:, None]
    return np.asarray(net)


def likeliest(
    logs: Floats, shares: Floats, start: Floats | None = None, equality: Floats | None = None
) -> tuple[Floats, float]:
    """The weights with the greatest Σ shares·log(exp(logs)·w), and that sum."""
    top = logs.max(axis=1)
    weights, value = likeliest_mix(np.exp(np.maximum(logs - top[:, None], -230)), shares, start, equality)
    return weights, value + float(shares @ top) if math.isfinite(value) else -math.inf


def likeliest_mix(
    table: Floats,
    shares: Floats,
    start: Floats | None,
    equality: Floats | None = None,
    penalty: Floats | None = None,
    enough: float = 1e-7,
) -> tuple[Floats, float]:
    """The same for Σ shares·log(table·w) − |penalty·w|²/2, by Newton's method on the simplex.

    It stops after a full step that promised less than `enough`.
    """
    if start is None:
        weights = np.full(table.shape[1], 1 / table.shape[1])
    else:
        weights = start
    if penalty is None:
        penalty = np.empty((0, len(weights)))

    # No optimum gives a row less than its share, and Newton's method would only double such a row at each step.
    starved = table @ weights < shares / 2 * (shares[-1] > 0)
    if starved.any():
        weights = weights + np.bincount(table[starved].argmax(axis=1), shares[starved], len(weights))

    weights = meeting(weights / weights.sum(), equality)
    for _ in range(200):
        ratios = table / (table @ weights)[:, None]
        proposal = meeting(
            least_squares(np.vstack([newton_rows(ratios - 2, shares, weights), penalty]), equality), equality
        )
        change = ratios @ proposal - 1
        shift = penalty @ (proposal - weights)
        pull = float(penalty @ weights @ shift)
        bend = float(shift @ shift) / 2
        promise = float(shares @ change) - pull
        step = 1.0 if change.min() > -0.9 else 0.9

        while (
            gain := float(shares @ np.log1p(step * change)) - step * (pull + step * bend)
        ) < step * promise / 3:
            step = step / 2
            if step < 1e-6:
                break

        if not gain > 0:
            break

        weights = (1 - step) * weights + step * proposal
        if (promise < enough and step == 1) or gain < 1e-13:
            break

    return weights, float(shares @ np.log(table @ weights) - np.square(penalty @ weights).sum() / 2)
