"""The moments of a step that has no formula for them, from its curves.

About its median c, E (X − c)^k = ∫ k·(x − c)^(k−1)·(sf(x) − [x < c]) dx, where the last factor is −cdf left of c.
Taking them about c keeps the digits of a small variance. Gauss's rule gives the integral on each interval of the
outline.
"""

import math

import numpy as np

from bernphase.inputs.notices import warn
from bernphase.laws.composite.lattice import Rounding
from bernphase.laws.composite.outline import SF_DEPTH, outline_of
from bernphase.laws.composite.refinement import Refinement
from bernphase.laws.composite.series import Series
from bernphase.laws.composite.step import LONGEST_TIME, Step
from bernphase.laws.logit_table import LogitTable
from bernphase.precision import formula_context
from bernphase_kernels.arrays import Floats

#: The relative error of a moment.
MOMENT_TOLERANCE = 1e-7

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)

# The lattices' error falls with the square of the cells, so the results for these are extrapolated in pairs.
_CELLS = (2**11, 2**13, 2**15, 2**17, 2**19)
_ERROR_RATIO = 16
# A cdf under this adds nothing to a moment.
_CDF_DEPTH = 1e-3
# An interval that holds less than this share of every integral needs no finer cells.
_NEGLIGIBLE = 1e-10

# A tail's exponent within this of the order is taken for the order, whose moment is infinite.
_EXPONENT_ERROR = 1e-3


def integrated_series(step: Step, order: int) -> Series | None:
    """The series up to this order, or None if that moment is infinite."""
    start, end = step.support
    if start == end or not order:
        return Series.of_constant(start, order)

    table = outline_of(step)
    exponent = table.end_slope(-1)
    is_endless = end == math.inf
    if is_endless and (exponent <= order + _EXPONENT_ERROR or table.x[-1] >= LONGEST_TIME):
        return None

    centre = float(table.x[min(int(np.searchsorted(table.logits, 0)), len(table.x) - 1)])
    unit = float(table.x[-1] - start)
    central = _central_moments(step, table, centre, unit, order, exponent if is_endless else math.inf)

    precise_unit = formula_context().mpf(unit)
    moments = [1.0, *(moment * precise_unit**k for k, moment in enumerate(central.tolist(), start=1))]
    return Series.of_moments(moments).times(Series.of_constant(centre, order))


def _central_moments(
    step: Step, table: LogitTable, centre: float, unit: float, order: int, exponent: float
) -> Floats:
    """E ((X − centre)/unit)^k for k from 1. Beyond the table, the sf falls as the power −exponent."""
    edges = np.append(table.start, table.x)
    halves = np.diff(edges)[:, None] / 2
    x = np.append(edges[:-1, None] + halves * (1 + _NODES), edges[-1])
    k = np.arange(1, order + 1)[:, None]

    # Each row weighs the curve for one moment. The last point stands for all that lies beyond it.
    weights = k * ((x - centre) / unit) ** (k - 1) * np.append(halves * _WEIGHTS / unit, 0)
    weights[:, -1:] = k / (exponent - k)
    is_left = x < centre
    weights[:, is_left] *= -1

    refinement = Refinement(step, MOMENT_TOLERANCE)
    values = np.zeros(len(x))
    matters = np.ones(len(x), bool)
    sums = []
    extrapolated = []
    for cells in _CELLS:
        for left, depth in ((True, _CDF_DEPTH), (False, SF_DEPTH / MOMENT_TOLERANCE)):
            evaluation = refinement.evaluation(Rounding.NEAREST, cells, refinement.floors(depth, left))
            places = matters & (is_left == left)
            values[places] = refinement.curve(x[places], left, evaluation)

        terms = weights * values
        sums.append(terms.sum(axis=1))
        if not step.needs_lattice:
            return np.asarray(sums[0])

        sizes = np.abs(terms).sum(axis=1)
        matters = (np.abs(terms) > _NEGLIGIBLE * sizes[:, None]).any(axis=0)
        if len(sums) > 1:
            extrapolated.append(sums[-1] + (sums[-1] - sums[-2]) / (_ERROR_RATIO - 1))
        if len(extrapolated) > 1:
            change = float((np.abs(extrapolated[-1] - extrapolated[-2]) / sizes).max())
            if change <= 4 * MOMENT_TOLERANCE:
                return np.asarray(extrapolated[-1])

    warn(f"the moments of this composite time have settled only within a share of {change:.0e}")
    return np.asarray(extrapolated[-1])
