"""Errors, moments and bounds of the BPH over a grid of (n, rate, eps)."""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from bernphase.bernstein.grid_meter import MOMENTS
from bernphase.bernstein.nodes import warn_if_defective
from bernphase.inputs import arguments
from bernphase.inputs.notices import warn
from bernphase.inputs.progress import Progress, checked_progress
from bernphase.laws.law import Law
from bernphase.metrics.distance import DISTANCES, GapMeter, checked_metric
from bernphase.orders.threshold import Threshold
from bernphase.sweeps.checkpoint import Values
from bernphase.sweeps.execution import FAILURE, Folder, Job, failure_text, run_job
from bernphase.sweeps.plan import Block, blocks_at_once, plan_batches, plan_blocks, require_cells_fit
from bernphase.targets.convert import TargetLike
from bernphase_kernels.arrays import Floats
from bernphase_kernels.backends import select

if TYPE_CHECKING:
    import xarray

VERDICTS = ("holds", "proved")
METRICS = (*DISTANCES, *MOMENTS, *VERDICTS)


def sweep(
    target: TargetLike,
    n: ArrayLike,
    rate: ArrayLike,
    eps: ArrayLike = 0.0,
    side: str | None = None,
    metrics: Sequence[str] | str | None = None,
    client: Any = None,
    checkpoint: Folder = None,
    *,
    backend: str = "auto",
    progress: Progress | None = None,
) -> xarray.Dataset:
    """Measure `BPH.from_cdf(target, n, rate, eps, side)` at every point of a grid.

    Parameters
    ----------
    target : target
        A distribution on [0, ∞): text such as "erlang(k=10)", a SciPy or bernphase distribution, a
        `Target`, or a 1-D array of observations.
    n : array_like
        The orders: a number or a sequence, as are `rate` and `eps`.
    rate : array_like
        The rates of phase 1.
    eps : array_like, default 0.0
        The shifts. 0 is the plain approximation.
    side : str, optional
        "upper" is stochastically larger than the target, and "lower" smaller.
    metrics : list of str or str, optional
        Among those of `distance`, "mean", "scv", and "holds" and "proved" as `check_bound` gives them. The
        default is all that apply, but for "stop_loss" and "proved". The pdf metrics need a target with a
        density, and the verdicts need a side.
    client : distributed.Client, optional
        A cluster to run on, in place of local threads.
    checkpoint : path, optional
        A folder in which finished blocks are kept, and from which the same call resumes.
    backend : str, default "auto"
        Where to compute: "auto", "numba", "numpy" or "cupy".
    progress : callable, optional
        Called with how many are done and how many there are in all.

    Returns
    -------
    Dataset
        A variable for each metric, over (n, rate, eps). If a cell cannot be computed it holds NaN, and a
        variable `reason` says why.

    Examples
    --------
    >>> grid = bp.sweep("exponential(rate=1)", [1, 10], 1, metrics="mean")
    >>> grid["mean"].values.ravel().round(12)
    array([1., 1.])
    """
    job = SweepJob(target, n, rate, eps, side, metrics, backend)
    report = checked_progress(progress)
    shape = len(job.orders), len(job.rates), len(job.shifts)
    results = {name: np.empty(shape, bool if name in VERDICTS else float) for name in job.names}
    done = 0

    for index, values in run_job(job, client, checkpoint):
        block = job.blocks[index]
        if FAILURE in values and "reason" not in results:
            results["reason"] = np.full(shape, "", object)
        for name, part in values.items():
            results["reason" if name == FAILURE else name][block.order, block.rates, block.shifts] = part
        done += block.cells
        report(done, math.prod(shape))

    if "reason" in results:
        reasons = results["reason"][results["reason"] != ""]
        warn(
            f"{len(reasons):,} of {done:,} cells could not be computed, and hold NaN ({reasons[0]}); see 'reason'"
        )

    axes = {"n": job.orders, "rate": job.rates, "eps": np.abs(job.shifts)}
    return job.labelled(results, axes, side=job.side or "none")


class SweepJob(Job):
    """A sweep, cut into blocks of one order each."""

    def __init__(
        self, target: TargetLike, n: Any, rate: Any, eps: Any, side: str | None, metrics: Any, backend: str
    ) -> None:
        super().__init__(target, backend)
        self.orders = arguments.grid(n, "n", arguments.order)
        self.rates = np.array(arguments.grid(rate, "rate", arguments.rate))
        if side is None:
            self.side = None
        else:
            self.side = arguments.side(side)

        self.shifts = np.array(arguments.grid(eps, "eps", lambda size: _shift(size, side)))
        require_cells_fit(len(self.orders) * len(self.rates) * len(self.shifts))
        self.names = _checked_metrics(metrics, self.law, self.side)
        self.blocks = plan_blocks(self.orders, len(self.rates), len(self.shifts))
        self.count = len(self.blocks)
        if self.backend == "cupy":
            self.at_once = 2
        else:
            self.at_once = blocks_at_once(max(self.orders))

        warn_if_defective(self.law)
        for name in set(self.names) & set(DISTANCES):
            self._meter.table_for(name)  # a fault of the target itself is an error, and shows at once

    @cached_property
    def _meter(self) -> GapMeter:
        return GapMeter(self.law, select(self.backend))

    def grid(self) -> list[Any]:
        cuts = [(block.order, block.rates.start, block.shifts.start) for block in self.blocks]
        axes = self.orders, self.rates.tolist(), self.shifts.tolist()
        return ["sweep", *axes, self.side, sorted(self.names), cuts]

    def _measure(self, n: int, rates: Floats, shifts: Floats) -> Values:
        measured = [name for name in self.names if name not in VERDICTS]
        values: Values = {}
        if measured:
            values |= self._meter.measure_grid(n, rates, shifts, measured)
        if self.side and len(measured) < len(self.names):
            rows = (
                Threshold(self.law, n, rate, shifts, self.side, select(self.backend))
                for rate in rates.tolist()
            )
            names = [name for name in VERDICTS if name in self.names]
            found = np.array([[getattr(row, name) for name in names] for row in rows])
            values |= {name: found[:, k] for k, name in enumerate(names)}

        return values

    @cached_property
    def _batches(self) -> dict[int, list[int]]:
        if self.backend == "cupy":
            batches = plan_batches(self.blocks, self.orders)
        else:
            batches = []
        return {index: batch for batch in batches for index in batch}

    def tasks(self, missing: list[int]) -> list[list[int]]:
        return [list(run) for _, run in itertools.groupby(missing, lambda k: self._batches.get(k, [k])[0])]

    def compute(self, indices: list[int]) -> list[Values]:
        blocks = [self.blocks[index] for index in indices]
        batch = self._batches.get(indices[0], [])
        if len(batch) > 1:
            # All of it, so that the bits do not depend on which blocks a checkpoint had.
            top = self.blocks[batch[0]].rates.start
            bottom = self.blocks[batch[-1]].rates.stop
            with contextlib.suppress(Exception):  # the blocks are then tried one by one
                whole = self._measure(self.orders[blocks[0].order], self.rates[top:bottom], self.shifts)
                cuts = [np.s_[one.rates.start - top : one.rates.stop - top, one.shifts] for one in blocks]
                return [{name: values[cut] for name, values in whole.items()} for cut in cuts]

        return [self._block(block) for block in blocks]

    def _block(self, block: Block) -> Values:
        """One block's values. A cell that fails holds NaN and its reason, and spoils no other."""
        n = self.orders[block.order]
        rates = self.rates[block.rates]
        shifts = self.shifts[block.shifts]
        with contextlib.suppress(Exception):  # the cells are then tried one by one, to find those at fault
            return self._measure(n, rates, shifts)

        shape = len(rates), len(shifts)
        values: Values = {
            name: np.zeros(shape, bool) if name in VERDICTS else np.full(shape, np.nan) for name in self.names
        }
        reasons = np.full(shape, "", object)

        for row, column in np.ndindex(shape):
            try:
                for name, cell in self._measure(n, rates[[row]], shifts[[column]]).items():
                    values[name][row, column] = cell.item()
            except Exception as error:
                reasons[row, column] = failure_text(error)

        # After a passing fault, the whole block gives the bits that an undisturbed run would.
        if (reasons != "").any():
            return values | {FAILURE: reasons}
        return self._measure(n, rates, shifts)


def _shift(eps: object, side: str | None) -> float:
    if arguments.real_number(eps, "eps") == 0:
        return 0.0
    return arguments.shift(eps, side)


def _checked_metrics(metrics: Sequence[str] | str | None, law: Law, side: str | None) -> list[str]:
    if metrics is None:
        left_out = {"stop_loss", "proved"}
        if not law.has_density:
            left_out |= {"pdf_d1", "pdf_d2"}
        if not side:
            left_out.add("holds")
        return [name for name in METRICS if name not in left_out]

    names = arguments.grid(metrics, "metrics", lambda name: checked_metric(name, law, METRICS))
    verdicts = [name for name in names if name in VERDICTS]
    if side is None and verdicts:
        raise ValueError(f"the metric {verdicts[0]!r} needs a side: 'upper' or 'lower'")
    return names
