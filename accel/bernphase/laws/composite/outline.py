"""A composite time's whole cdf, as a table of estimates."""

import math

import numpy as np

from bernphase.laws.composite.lattice import Rounding
from bernphase.laws.composite.refinement import VALUE_TOLERANCE, Refinement
from bernphase.laws.composite.step import Step
from bernphase.laws.law import SMALLEST_X
from bernphase.laws.logit_table import LogitTable, logit_of
from bernphase_kernels.arrays import Floats

#: The table follows the cdf and the sf down to these. A heavy tail's moments lie far out.
CDF_DEPTH = 1e-14
SF_DEPTH = 1e-22

# The whole cdf takes many lattices, so each gets fewer cells than one time alone would.
_MOST_CELLS = 2**17


def outline_of(step: Step) -> LogitTable:
    """The table of a step that is no constant."""
    refinement = Refinement(step, VALUE_TOLERANCE, _MOST_CELLS)
    start = step.support[0]
    first, median = refinement.rough_quantiles(np.array([CDF_DEPTH, 0.5]), left=True)
    (last,) = refinement.rough_quantiles(np.array([SF_DEPTH]), left=False)

    # Past a mass at the start, the table begins where the cdf has risen a little further.
    rough = refinement.rough(Rounding.NEAREST, CDF_DEPTH, left=True)
    (at_start,) = refinement.curve(np.array([start]), True, rough)
    if at_start > CDF_DEPTH:
        level = at_start + min(at_start, 1 - at_start) * VALUE_TOLERANCE**2
        (first,) = refinement.rough_quantiles(np.array([level]), left=True)
    first = max(math.nextafter(first, 0), math.nextafter(start, math.inf), SMALLEST_X)
    if last <= first:
        last = start + 2 * (first - start)

    def logit(x: Floats) -> Floats:
        is_left = x < median
        smaller = np.empty(len(x))
        for left, depth in ((True, CDF_DEPTH), (False, SF_DEPTH)):
            values, _ = refinement.estimates(x[is_left == left], left, depth)
            smaller[is_left == left] = np.maximum(values, depth)
        return np.where(is_left, 1, -1) * logit_of(smaller, 1 - smaller)

    return LogitTable(logit, start, first, last, step.breakpoints())
