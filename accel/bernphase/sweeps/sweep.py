"""Errors, moments and bounds of the BPH over a grid of (n, rate, eps)."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bernphase.bernstein.grid_meter import DISTANCES, MOMENTS, SIGNED
from bernphase.bernstein.nodes import density_weights, warn_if_defective
from bernphase.distributions.bph import BPH
from bernphase.distributions.continuous import law_on
from bernphase.inputs import arguments
from bernphase.inputs.progress import Progress, checked_progress, showing_progress
from bernphase.laws.law import Law
from bernphase.metrics.distance import GapMeter, checked_metric
from bernphase.orders.candidates import PASS_WORK
from bernphase.orders.cells import Cells
from bernphase.orders.threshold import verdicts
from bernphase.proofs.batch import Laws
from bernphase.proofs.claim import Claim
from bernphase.proofs.proof import decide_one
from bernphase.sweeps.execution import Folder, run_job
from bernphase.sweeps.job import (
    Finished,
    Job,
    Values,
    Workers,
    empty_values,
    equal_shares,
    failure_text,
    joined,
)
from bernphase.sweeps.parameters import TargetFamily
from bernphase.sweeps.plan import (
    blocks_at_once,
    checks_at_once,
    merged_for_a_device,
    missing_rectangles,
    plan_blocks,
)
from bernphase.targets.convert import TargetLike
from bernphase_kernels.arrays import Bools, Floats, Ints
from bernphase_kernels.backends import select

if TYPE_CHECKING:
    import xarray

VERDICTS = ("holds", "proved")
METRICS = (*DISTANCES, *MOMENTS, *VERDICTS)

_NO_SIDE = "none"
# The work of one rate's threshold beside its samples, in values of the target. Distances cost as much for so many
# cells.
_THRESHOLD_WORK = 2000
_CELLS_PER_THRESHOLD = 8


@showing_progress
def sweep(
    target: TargetLike,
    n: ArrayLike,
    rate: ArrayLike,
    eps: ArrayLike = 0.0,
    side: str | Sequence[str] | None = None,
    metrics: Sequence[str] | str | None = None,
    client: Any = None,
    checkpoint: Folder = None,
    *,
    backend: str = "auto",
    progress: Progress | bool | None = None,
    parameters: Mapping[str, ArrayLike] | None = None,
    method: str = "cdf",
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
    side : str or list of str, optional
        "upper" is stochastically larger than the target, and "lower" smaller. A list of them makes a dimension.
    metrics : list of str or str, optional
        Among those of `distance`, "mean", "scv", and "holds" and "proved" as `check_bound` gives them. The
        default is all that apply, but for "stop_loss", the signed errors and "proved". The pdf metrics need a target
        with a density, and the verdicts need a side.
    client : distributed.Client, optional
        A cluster to run on, in place of local threads.
    checkpoint : path, optional
        A folder in which finished cells are kept. A later call takes those that its grid has.
    backend : str, default "auto"
        Where to compute: "auto", "numba", "numpy" or "cupy".
    progress : bool or callable, optional
        Called with how many are done and how many there are in all. True shows a bar.
    parameters : dict, optional
        Values for the target's own parameters, such as {"shape": [2, 3]}. Each becomes a dimension. The target is
        then text that names a family, or a function of those names that returns a target.
    method : str, default "cdf"
        "pdf" samples the density, as `BPH.from_pdf` does. It takes no shift.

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
    job = SweepJob(TargetFamily(target, parameters), n, rate, eps, side, metrics, method, backend)
    return run_job(job, client, checkpoint, checked_progress(progress))


class Rectangle(NamedTuple):
    """Cells of one side, target and order, by their places on the axes."""

    side: int
    law: int
    order: int
    rates: Ints
    shifts: Ints


class SweepJob(Job):
    """A sweep, cut into rectangles of one order each."""

    kind = "sweep"

    def __init__(
        self,
        family: TargetFamily,
        n: Any,
        rate: Any,
        eps: Any,
        side: Any,
        metrics: Any,
        method: str,
        backend: str,
    ) -> None:
        super().__init__(family, backend)
        self._orders = arguments.grid(n, "n", arguments.order)
        self._rates = np.array(arguments.grid(rate, "rate", arguments.rate))
        if side is None:
            self._sides = [_NO_SIDE]
            any_side = None
        else:
            self._sides = arguments.grid(side, "side", arguments.side)
            any_side = self._sides[0]
        self._eps = np.array(arguments.grid(eps, "eps", lambda size: _checked_eps(size, any_side)))

        axes = {"n": self._orders, "rate": self._rates.tolist(), "eps": self._eps.tolist()}
        self.grid = self.make_grid(self._sides, side is not None and not isinstance(side, str), axes)
        self._names = checked_metrics(metrics, self.laws, side is not None)
        self.variables = {name: False if name in VERDICTS else math.nan for name in self._names}
        self._method = _checked_method(method, self.laws, self._eps)
        self.settings = {} if self._method == "cdf" else {"method": self._method}

        self._blocks = plan_blocks(self._orders, len(self._rates), len(self._eps))
        if self.backend == "cupy":
            self.at_once = 2
        else:
            self.at_once = blocks_at_once(max(self._orders))

        if set(self._names) & set(VERDICTS):
            self.at_once = min(self.at_once, checks_at_once(max(self._orders)))

        for meter in self._meters:
            warn_if_defective(meter.law)
            for name in set(self._names) & set(DISTANCES):
                meter.table_for(name)  # a fault of the target itself is an error, and shows at once

    @cached_property
    def _meters(self) -> list[GapMeter]:
        return [GapMeter(law, select(self.backend)) for law in self.laws]

    @property
    def _shape(self) -> tuple[int, ...]:
        """The grid's, with one axis for all the parameters."""
        return len(self._sides), self.family.size, len(self._orders), len(self._rates), len(self._eps)

    def _shifts(self, side: int) -> Floats:
        if self._sides[side] == "lower":
            return np.asarray(0 - self._eps)
        return self._eps

    def first_format(self) -> tuple[list[Any], Callable[[int], Ints]] | None:
        if len(self._sides) > 1 or self.settings:
            return None

        def cells_of(index: int) -> Ints:
            block = self._blocks[index]
            return self._cells(Rectangle(0, 0, block.order, np.r_[block.rates], np.r_[block.shifts]))

        side = None if self._sides[0] == _NO_SIDE else self._sides[0]
        cuts = [(block.order, block.rates.start, block.shifts.start) for block in self._blocks]
        axes = self._orders, self._rates.tolist(), self._shifts(0).tolist()
        return ["sweep", *axes, side, sorted(self._names), cuts], cells_of

    def _cells(self, part: Rectangle) -> Ints:
        places = part.side, part.law, part.order, part.rates[:, None], part.shifts
        return np.ravel_multi_index(places, self._shape).ravel()

    def finish(self, missing: Bools, workers: Workers) -> Iterator[Finished]:
        blocks = self._blocks
        if self.backend == "cupy":
            blocks = merged_for_a_device(blocks, self._orders)

        tasks = []
        for side, of_side in enumerate(missing.reshape(self._shape)):
            parts = [
                Rectangle(side, law, block.order, *places)
                for law, of_law in enumerate(of_side)
                for block in blocks
                for places in missing_rectangles(block, of_law)
            ]
            if parts and set(self._names) & set(VERDICTS):
                # The verdicts of many rectangles share their calls.
                work = np.array([self._work_of(part) for part in parts])
                tasks += [parts[share] for share in equal_shares(work, PASS_WORK, workers.width)]
            else:
                tasks += [[part] for part in parts]

        return workers.run(tasks)

    def _work_of(self, part: Rectangle) -> float:
        """In values of the target."""
        n = self._orders[part.order]
        per_rate = n + _THRESHOLD_WORK
        if set(self._names) - set(VERDICTS):
            per_rate += len(part.shifts) * (n + _THRESHOLD_WORK) // _CELLS_PER_THRESHOLD
        return len(part.rates) * per_rate

    def compute(self, task: list[Rectangle]) -> Finished:
        """A cell that fails holds NaN and its reason, and spoils no other."""
        try:
            return self._measure(task)
        except Exception as error:
            smaller = _halves(task)
            if not smaller:
                failure = np.array([failure_text(error)], object)
                return Finished(self._cells(task[0]), empty_values(self.variables, 1), failure)

        found = joined([self.compute(half) for half in smaller])
        if found.failures is None:
            # After a passing fault, the whole task gives the bits that an undisturbed run would.
            with contextlib.suppress(Exception):
                return self._measure(task)
        return found

    def _measure(self, task: list[Rectangle]) -> Finished:
        parts = []
        measured = [name for name in self._names if name not in VERDICTS]
        for part in task:
            values: Values = {}
            if measured:
                shifts = self._shifts(part.side)[part.shifts]
                n = self._orders[part.order]
                values |= self._meters[part.law].measure_grid(
                    n, self._rates[part.rates], shifts, measured, self._method
                )
            parts.append(Finished(self._cells(part), {name: grid.ravel() for name, grid in values.items()}))

        found = joined(parts)
        if len(measured) < len(self._names):
            found.values.update(self._verdicts(task))
        return found

    def _verdicts(self, task: list[Rectangle]) -> Values:
        """Each rate of each rectangle is a row, and all rows take all the shifts of the task."""
        counts = [len(part.rates) for part in task]
        targets = Laws(self.laws, np.repeat([part.law for part in task], counts))
        rates = self._rates[np.concatenate([part.rates for part in task])]
        rows = Cells(
            targets, rates, np.zeros(len(rates)), Claim(self._sides[task[0].side]), select(self.backend)
        )
        orders = np.repeat([self._orders[part.order] for part in task], counts)

        shifts = np.unique(np.concatenate([part.shifts for part in task]))
        if self._method == "cdf":
            found = verdicts(rows, orders, self._eps[shifts], "proved" in self._names)
        else:
            found = _verdicts_from_densities(rows, orders)

        values = {}
        for name, table in zip(VERDICTS, found, strict=True):
            if name in self._names:
                strips = zip(np.split(table, np.cumsum(counts)[:-1]), task, strict=True)
                values[name] = np.concatenate(
                    [strip[:, shifts.searchsorted(part.shifts)].ravel() for strip, part in strips]
                )
        return values


def _verdicts_from_densities(rows: Cells, orders: Ints) -> tuple[Bools, Bools]:
    """`holds` and `proved` of each row's chain from samples of the density, as one column each."""
    found = []
    for row, (n, rate) in enumerate(zip(orders.tolist(), rows.rates.tolist(), strict=True)):
        law = rows.targets.law(row)
        chain = law_on(BPH(density_weights(law, n, rate), rate), rows.kernels)
        verdict = decide_one(chain, law, rows.claim.side).verdict
        found.append([[verdict.holds], [verdict.proved]])

    holds, proved = np.array(found).transpose(1, 0, 2)
    return holds, proved


def _checked_method(method: object, laws: list[Law], eps: Floats) -> str:
    name = arguments.choice(method, "method", ("cdf", "pdf"))
    if name == "cdf":
        return name

    if eps.any():
        raise ValueError(
            "`method='pdf'` takes no shift, as only samples of the cdf give bounds; leave eps at 0"
        )
    for law in laws:
        if not law.has_density:
            raise ValueError(
                f"`method='pdf'` needs a density, and the target ({law.label}) has none; give Target(pdf=...)"
            )
    return name


def _halves(task: list[Rectangle]) -> list[list[Rectangle]]:
    """Two smaller tasks with the same cells, or none if it has but one cell."""
    if len(task) > 1:
        return [task[: len(task) // 2], task[len(task) // 2 :]]

    part = task[0]
    if len(part.rates) > 1:
        return [[part._replace(rates=half)] for half in np.array_split(part.rates, 2)]
    if len(part.shifts) > 1:
        return [[part._replace(shifts=half)] for half in np.array_split(part.shifts, 2)]
    return []


def _checked_eps(eps: object, side: str | None) -> float:
    if arguments.real_number(eps, "eps") == 0:
        return 0.0
    return abs(arguments.shift(eps, side))


def checked_metrics(metrics: Sequence[str] | str | None, laws: list[Law], has_side: bool) -> list[str]:
    # If any of the laws lacks a density, it speaks for all.
    law = min(laws, key=lambda one: one.has_density)
    if metrics is None:
        left_out = {"stop_loss", "proved", *SIGNED}
        if not law.has_density:
            left_out |= {"pdf_d1", "pdf_d2"}
        if not has_side:
            left_out.add("holds")
        return [name for name in METRICS if name not in left_out]

    names = arguments.grid(metrics, "metrics", lambda name: checked_metric(name, law, METRICS))
    asked = [name for name in names if name in VERDICTS]
    if asked and not has_side:
        raise ValueError(f"the metric {asked[0]!r} needs a side: 'upper' or 'lower'")
    return names
