"""Durations from a log's moments: between a start and an end, or between one arrival and the next."""

from collections.abc import Callable

import numpy as np

from bernphase.io.tabular.request import Request
from bernphase.io.tabular.timestamps import Moments
from bernphase_kernels.arrays import Floats


def durations(
    request: Request, moments: Moments, others: dict[str, Floats], place: Callable[[int], str]
) -> dict[str, Floats]:
    """The values by role. The moments are the gaps' column, or those of the starts, the ends and any `now`.

    `place` names a row.
    """
    if "gaps" in request.roles:
        (arrivals,) = moments.columns
        missing = int(np.isnan(arrivals).sum())
        if missing:
            request.warn(f"{missing:,} of {len(arrivals):,} timestamps are missing, and were left out")
        return {"times": np.diff(np.sort(arrivals[~np.isnan(arrivals)])) / moments.per_unit}

    starts, ends, *given_now = moments.columns
    is_open = np.isnan(ends) & ~np.isnan(starts)
    if is_open.any():
        if given_now:
            now = given_now[0][0]
        else:
            now = np.nanmax([starts, ends])
            request.warn(
                f"{is_open.sum():,} of {len(ends):,} rows have no end, and are censored at the latest time in the "
                "file; give `now` if watching stopped later"
            )
        ends = np.where(is_open, now, ends)
        others = others | {"status": np.where(is_open, 0.0, others.get("status", 1.0))}

    is_backward = ends < starts
    if is_backward.any():
        row = int(is_backward.argmax())
        if is_open[row]:
            raise ValueError(f"{place(row)} starts after `now`; give a later one")

        remedy = "check the order of `start` and `end`, and give the time zones if the clocks were changed"
        if moments.lack_dates:
            remedy = "if it runs past midnight, give the dates too"
        raise ValueError(f"{place(row)} ends before its start, as {is_backward.sum():,} in all do; {remedy}")

    return {"times": (ends - starts) / moments.per_unit} | others
