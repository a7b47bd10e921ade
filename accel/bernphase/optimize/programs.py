"""The convex programs that choose weights. Weights are nonnegative and sum to 1."""

import math
from typing import NamedTuple

import numpy as np
from scipy import optimize

from bernphase.optimize.linear_program import solve
from bernphase.tolerances import EXACT_FIT
from bernphase_kernels.arrays import Floats

# How much more an equality counts than the other rows.
_HEAVY = 1e3

# Negative shares leave at least this much of the curvature in every direction.
_LEAST_BEND = 3e-3

#: Entries under this share of their column count as 0, as their products would be subnormal and slow.
NEGLIGIBLE = 1e-100
LOG_NEGLIGIBLE = -230

# Directions with a smaller singular value than this share of the largest are rounding.
_RANK_ERROR = 1e-10

# Newton's method on the simplex: the most steps, and the gain that is only rounding.
_MOST_NEWTON_STEPS = 200
_NO_GAIN = 1e-13

# A step takes at most this share from any row's likelihood, and is halved no further than the second.
_GREATEST_LOSS = 0.9
_SHORTEST_STEP = 1e-6


class WeightsAndValue(NamedTuple):
    weights: Floats
    value: float


def least_squares(errors: Floats, equality: Floats | None = None) -> Floats:
    """The weights w with the least |errors·w|, and with equality·w near 0.

    The rows are homogeneous, so one more row that asks for a sum of 1 only scales the solution.
    """
    rows = [errors]
    if equality is not None:
        rows.append(_HEAVY * equality)
    matrix = np.vstack([*rows, np.ones(errors.shape[1])])
    goal = np.zeros(len(matrix))
    goal[-1] = 1

    weights = nonnegative_least_squares(matrix, goal)
    if not weights.any():
        weights = 1 / np.abs(matrix).max(axis=0)
    return np.asarray(weights / weights.sum())


def nonnegative_least_squares(matrix: Floats, goal: Floats) -> Floats:
    """The z ≥ 0 with the least |matrix·z − goal|. Columns are scaled alike first."""
    sizes = np.abs(matrix).max(axis=0) + NEGLIGIBLE
    scaled = matrix / sizes
    scaled[np.abs(scaled) < NEGLIGIBLE] = 0
    scaled_solution, _ = optimize.nnls(scaled, goal, maxiter=100 * (len(sizes) + 10))
    return np.asarray(scaled_solution / sizes)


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
    sums = [np.ones(len(start))]
    if equality is not None:
        sums.append(equality)
    equalities = np.array(sums) * (scales / size)

    # The program is for the step from the start: the least t with −t ≤ residual + scaled·step ≤ t.
    rows = np.vstack([scaled, -scaled])
    step = solve(rows, np.append(-residual, residual), 1.0, equalities, 0.0, -start / scales)
    if step is None:
        return start

    weights = np.maximum(start + step * scales, 0)
    weights = meeting(weights / weights.sum(), equality)
    if np.abs(errors @ weights).max() < size:
        return weights
    return start


def meeting(weights: Floats, equality: Floats | None) -> Floats:
    """The weights, moved toward one phase just enough to give equality·w = 0."""
    if equality is None:
        return weights
    miss = float(equality @ weights)
    if not miss:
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

    # In coordinates that make the unsigned curvature the identity, the signed one has eigenvalues in [−1, 1].
    sizes = np.abs(scaled).max(axis=0) + NEGLIGIBLE
    left, values, right = np.linalg.svd(scaled / sizes, full_matrices=False)
    kept = values > _RANK_ERROR * values[0]
    left = left[:, kept]
    whitened = (values[:, None] * right * sizes)[kept]
    bends, axes = np.linalg.eigh(left.T @ (np.sign(shares)[:, None] * left))

    # One row along each axis has that curvature, made positive.
    roots = np.sqrt(np.maximum(np.abs(bends), _LEAST_BEND))
    net = roots[:, None] * (axes.T @ whitened)

    # The weights sum to 1, so a constant added to their columns sets each row's value, and with it the slope.
    residuals = -(np.sign(shares) * np.sqrt(np.abs(shares))) @ left @ axes / roots
    net[:, : len(weights)] += (residuals - net[:, : len(weights)] @ weights)[:, None]
    return np.asarray(net)


def likeliest(
    logs: Floats, shares: Floats, start: Floats | None = None, equality: Floats | None = None
) -> WeightsAndValue:
    """The weights with the greatest Σ shares·log(exp(logs)·w), and that sum."""
    top = logs.max(axis=1)
    table = np.exp(np.maximum(logs - top[:, None], LOG_NEGLIGIBLE))
    weights, value = likeliest_mix(table, shares, start, equality)
    if not math.isfinite(value):
        return WeightsAndValue(weights, -math.inf)
    return WeightsAndValue(weights, value + float(shares @ top))


def likeliest_mix(
    table: Floats,
    shares: Floats,
    start: Floats | None,
    equality: Floats | None = None,
    penalty: Floats | None = None,
    enough: float = 1e-7,
) -> WeightsAndValue:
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
    for _ in range(_MOST_NEWTON_STEPS):
        # About u = 1, 2·log u is 1 − (u − 2)², so Newton's step is a least-squares problem in the ratios u.
        ratios = table / (table @ weights)[:, None]
        rows = np.vstack([newton_rows(ratios - 2, shares, weights), penalty])
        proposal = meeting(least_squares(rows, equality), equality)

        # Along the way there, the penalty grows by step·(pull + step·bend).
        change = ratios @ proposal - 1
        shift = penalty @ (proposal - weights)
        pull = float(penalty @ weights @ shift)
        bend = float(shift @ shift) / 2
        promise = float(shares @ change) - pull

        # Armijo's rule: halve the step until it keeps a third of its promise.
        step = 1.0 if change.min() > -_GREATEST_LOSS else _GREATEST_LOSS
        while step >= _SHORTEST_STEP:
            gain = float(shares @ np.log1p(step * change)) - step * (pull + step * bend)
            if not gain < step * promise / 3:
                break
            step /= 2
        if not gain > 0:
            break

        weights = (1 - step) * weights + step * proposal
        if (promise < enough and step == 1) or gain < _NO_GAIN:
            break

    value = shares @ np.log(table @ weights) - np.square(penalty @ weights).sum() / 2
    return WeightsAndValue(weights, float(value))
