"""Minimal orders over a grid of rates and shifts."""

import itertools
import math
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from bernphase import arguments
from bernphase.bounds.minimal import search
from bernphase.sweeps.plan import require_cells_fit
from bernphase.sweeps.progress import Progress, checked_progress
from bernphase.targets.convert import TargetLike, as_law

if TYPE_CHECKING:
    import xarray


def minimal_orders(
    target: TargetLike,
    eps: ArrayLike,
    side: str,
    rate: ArrayLike = 1.0,
    max_order: int = 100_000,
    *,
    backend: str = "auto",
    progress: Progress | None = None,
) -> "xarray.Dataset":
    """`minimal_order` for each rate and eps: `order` (NaN if there is none), `proved` and `reason`."""
    import xarray

    sizes, rates = arguments.grid(eps, "eps", arguments.eps), arguments.grid(rate, "rate", arguments.rate)
    side, max_order = arguments.side(side), arguments.order(max_order, "max_order")
    require_cells_fit(len(rates) * len(sizes))
    law, report = as_law(target, backend), checked_progress(progress)
    orders, proved, reasons = [], [], []
    # The cells take turns, as each search spreads its own refutations over the cores.
    for cell_rate, size in itertools.product(rates, sizes):
        found = search(law, arguments.shift(size, side), cell_rate, max_order, backend)
        orders.append(found.n or math.nan)
        proved.append(found.proved)
        reasons.append(found.reason)
        report(len(orders), len(rates) * len(sizes))
    columns = {
        "order": np.array(orders, float),
        "proved": np.array(proved),
        "reason": np.array(reasons, object),
    }
    return xarray.Dataset(
        {name: (("rate", "eps"), values.reshape(len(rates), len(sizes))) for name, values in columns.items()},
        coords={"rate": rates, "eps": sizes},
        attrs={"target": law.label, "side": side, "max_order": max_order},
    )
