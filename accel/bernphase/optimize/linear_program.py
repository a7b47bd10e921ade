"""Linear programs with a row for each point of a grid. Few rows bind, so most never reach the solver."""

import math
from typing import Any

import numpy as np

from bernphase.bernstein.rate_search import peaks
from bernphase_kernels.arrays import Floats

_FEASIBLE = 1e-9  # how far a row may be missed
_LARGEST_ENTRY = 1e15  # that the solver takes
_ROWS_PER_COLUMN = 2  # to start with


def solve(
    rows: Floats,
    limits: Floats,
    slack: Any,
    equalities: Floats,
    totals: Any,
    least: Floats,
    most: Any = math.inf,
) -> Floats | None:
    """The z from least to most, with equalities·z = totals, that needs the least t in rows·z ≤ limits + slack·t.

    It is None if there is none. Each round adds the rows that are missed by more than their neighbours, and goes on
    from the last basis.
    """
    import highspy

    statuses = highspy.HighsModelStatus

    # The last column is t.
    matrix = np.column_stack([rows, -np.broadcast_to(slack, len(rows))])
    width = len(least) + 1
    lower = np.append(least, 0)
    upper = np.append(np.broadcast_to(most, width - 1), math.inf)
    sums = np.broadcast_to(totals, len(equalities)).astype(float)
    if not max(np.abs(matrix).max(), np.abs(equalities).max()) < _LARGEST_ENTRY:
        return None

    # The simplex method starts from a few of the rows. If it stalls, the interior-point method gets them all.
    first_stride = max(len(rows) // (_ROWS_PER_COLUMN * width), 1)
    for solver, stride in (("simplex", first_stride), ("ipm", 1)):
        model = _new_model(solver, lower, upper)
        _add_rows(model, np.pad(equalities, [(0, 0), (0, 1)]), sums, sums)
        fresh = np.arange(0, len(rows), stride)
        is_used = np.zeros(len(rows), bool)

        while True:
            _add_rows(model, matrix[fresh], np.full(len(fresh), -math.inf), limits[fresh])
            is_used[fresh] = True
            model.run()
            status = model.getModelStatus()
            if status != statuses.kOptimal:
                break

            found = np.array(model.getSolution().col_value)
            fresh = peaks(np.where(is_used, 0, matrix @ found - limits), _FEASIBLE)
            if not fresh.size:
                return found[:-1]

        if status == statuses.kInfeasible:
            break

    return None


def _new_model(solver: str, lower: Floats, upper: Floats) -> Any:
    """A quiet HiGHS model with no rows yet, which minimises its last variable."""
    import highspy

    width = len(lower)
    model: Any = highspy.Highs()  # type: ignore[no-untyped-call]
    model.setOptionValue("output_flag", False)
    model.setOptionValue("presolve", "off")
    model.setOptionValue("solver", solver)
    model.setOptionValue("primal_feasibility_tolerance", _FEASIBLE)
    model.setOptionValue(f"{solver}_iteration_limit", 40 * (width + 20))

    model.addVars(width, lower, upper)
    model.changeColCost(width - 1, 1)
    return model


def _add_rows(model: Any, rows: Floats, least: Floats, most: Floats) -> None:
    count, width = rows.shape
    starts = width * np.arange(count, dtype=np.int32)
    columns = np.tile(np.arange(width, dtype=np.int32), count)
    model.addRows(count, least, most, rows.size, starts, columns, rows.ravel())
