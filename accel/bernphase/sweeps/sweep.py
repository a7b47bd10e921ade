"""Errors, moments and bounds of the BPH over a grid of (n, rate, eps)."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bernphase import arguments
from bernphase.bounds.existence import obstacle
from bernphase.bounds.proof import decide
from bernphase.distributions.bph import BPH
from bernphase.distributions.gaps import DISTANCES, MOMENTS, GapMeter, checked_metric
from bernphase.distributions.nodes import Samples, warn_if_defective
from bernphase.sweeps.plan import Block, blocks_at_once, plan_blocks, require_cells_fit
from bernphase.sweeps.progress import Progress, checked_progress
from bernphase.targets.convert import TargetLike, as_law
from bernphase.targets.law import Law
from bernphase_kernels.arrays import Bools, Floats
from bernphase_kernels.backends import select
from bernphase_kernels.threads import run_tasks

if TYPE_CHECKING:
    import xarray

METRICS = (*DISTANCES, *MOMENTS, "holds")


def sweep(
    target: TargetLike,
    n: ArrayLike,
    rate: ArrayLike,
    eps: ArrayLike = 0.0,
    side: str | None = None,
    metrics: Sequence[str] | str | None = None,
    *,
    backend: str = "auto",
    progress: Progress | None = None,
) -> "xarray.Dataset":
    """Measure `BPH.from_cdf(target, n, rate, eps, side)` at every point of a grid.

    `n`, `rate` and `eps` are each a number or a sequence, and become the Dataset's dimensions. eps = 0 is the
    plain approximation. `metrics` chooses among the five of `distance`, "mean", "scv" and "holds" (the
    verdict of `check_bound`). The default is all that apply: the pdf metrics need a target with a density,
    and "holds", which is by far the slowest, needs a side.
    """
    import xarray

    orders, rates = (
        arguments.grid(n, "n", arguments.order),
        np.array(arguments.grid(rate, "rate", arguments.rate)),
    )
    side = None if side is None else arguments.side(side)
    shifts = np.array(arguments.grid(eps, "eps", lambda size: _shift(size, side)))
    shape = (len(orders), len(rates), len(shifts))
    require_cells_fit(shape[0] * shape[1] * shape[2])
    law, report = as_law(target, backend), checked_progress(progress)
    names = _checked_metrics(metrics, law, side)
    warn_if_defective(law)
    meter, measured = GapMeter(law, select(backend)), [name for name in names if name != "holds"]
    for name in set(names) & set(DISTANCES):
        meter.table_for(name)  # before the threads start, so that it is made once

    def work(block: Block) -> dict[str, NDArray[Any]]:
        cells = orders[block.order], rates[block.rates], shifts[block.shifts]
        values: dict[str, NDArray[Any]] = meter.measure_grid(*cells, measured) if measured else {}
        return values | {"holds": _holds(law, *cells, side, backend)} if side and "holds" in names else values

    results = {name: np.empty(shape, bool if name == "holds" else float) for name in names}
    blocks, done = plan_blocks(orders, len(rates), len(shifts)), 0
    for block, values in zip(blocks, run_tasks(work, blocks, blocks_at_once(max(orders))), strict=True):
        for name in names:
            results[name][block.order, block.rates, block.shifts] = values[name]
        done += block.cells
        report(done, shape[0] * shape[1] * shape[2])
    return xarray.Dataset(
        {name: (("n", "rate", "eps"), values) for name, values in results.items()},
        coords={"n": orders, "rate": rates, "eps": np.abs(shifts)},
        attrs={"target": law.label, "side": side or "none"},
    )


def _shift(eps: object, side: str | None) -> float:
    return 0.0 if arguments.real_number(eps, "eps") == 0 else arguments.shift(eps, side)


def _checked_metrics(metrics: Sequence[str] | str | None, law: Law, side: str | None) -> list[str]:
    if metrics is None:
        lacking = ([] if law.has_density else ["pdf_d1", "pdf_d2"]) + ([] if side else ["holds"])
        return [name for name in METRICS if name not in lacking]
    names = arguments.grid(metrics, "metrics", lambda name: checked_metric(name, law, METRICS))
    if "holds" in names and side is None:
        raise ValueError("the metric 'holds' needs a side: 'upper' or 'lower'")
    return names


def _holds(law: Law, n: int, rates: Floats, shifts: Floats, side: str, backend: str) -> Bools:
    holds = np.zeros((len(rates), len(shifts)), bool)
    for row, rate in zip(holds, rates.tolist(), strict=True):
        samples, hopeless = Samples.take(law, n, rate), obstacle(law, side, rate)
        for k, shift in enumerate(shifts):
            if not (hopeless and shift):
                row[k] = decide(BPH(samples.weights(shift), rate)._law(backend), law, side).holds
    return holds
