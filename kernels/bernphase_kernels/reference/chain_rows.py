"""A curve of each of many Bernstein chains, with its density and that density's variation.

A chain of order n is a row of n + 1 coefficients c_i in [0, 1]. They rise for a survival function, and are `falling`
for a cdf. Rows lie end to end in one array, and row r is the part from bounds[r] to bounds[r + 1]. In units of the
rate, the density's coefficients are d_0 = 0 and d_i = i·|c_i − c_(i−1)|.
"""

import itertools

import numpy as np

from bernphase_kernels.arrays import Floats, Ints
from bernphase_kernels.reference.log_sums import log_be_sum
from bernphase_kernels.reference.sums import be_sum

# A plain sum under this is near underflow, and so is one whose u lies outside this range.
_DEEP = 1e-280
_PLAIN_TIMES = (1e-280, 640)


def fill_rows(knots: Floats, nodes: Ints, knot_bounds: Ints, bounds: Ints, falling: bool) -> Floats:
    """The rows c and their variations v, over (these two, place).

    Row r is linear between its knots, from knot_bounds[r] to knot_bounds[r + 1], and is then clipped to [0, 1]. Knot k
    stands at i = nodes[k], and a row's nodes rise from 0 to n. v_i = Σ |d_j − d_(j−1)| over j ≤ i, or over j > i if
    `falling`. So it starts where the curve is small.
    """
    filled = np.zeros((2, bounds[-1]))
    coeffs, variations = filled
    for r, (start, stop) in enumerate(itertools.pairwise(bounds.tolist())):
        own = slice(knot_bounds[r], knot_bounds[r + 1])
        coeffs[start:stop] = np.clip(np.interp(np.arange(stop - start), nodes[own], knots[own]), 0, 1)

        moves = np.abs(np.diff(_densities(coeffs[start:stop])))
        if falling:
            variations[start : stop - 1] = moves[::-1].cumsum()[::-1]
        else:
            variations[start + 1 : stop] = moves.cumsum()
    return filled


def log_row_sums(
    coeffs: Floats, variations: Floats, bounds: Ints, rows: Ints, u: Floats, falling: bool
) -> Floats:
    """The logarithms of the BE sums of c, d and v, over (these three, k), for the row rows[k] at u[k].

    u lies in [0, inf], and may count as 0 where its product with a row's least positive entry is under 1e-600. A back
    end may leave out terms of the second and third sums, up to 2·n·ROW_CUT times the first.
    """
    logs = np.empty((3, len(u)))
    for r in np.unique(rows).tolist():
        part = slice(bounds[r], bounds[r + 1])
        three = np.array([coeffs[part], _densities(coeffs[part]), variations[part]])
        logs[:, rows == r] = _log_sums(three, u[rows == r])
    return logs


def _densities(row: Floats) -> Floats:
    densities: Floats = np.arange(len(row), dtype=float) * np.abs(np.diff(row, prepend=0.0))
    return densities


def _log_sums(three: Floats, u: Floats) -> Floats:
    sums = be_sum(three, u)
    is_deep = (sums < _DEEP) | (u < _PLAIN_TIMES[0]) | (u > _PLAIN_TIMES[1])
    with np.errstate(divide="ignore"):
        logs = np.log(sums)
        for row, row_logs, deep in zip(three, logs, is_deep, strict=True):
            row_logs[deep] = log_be_sum(np.log(row), u[deep])
    return logs
