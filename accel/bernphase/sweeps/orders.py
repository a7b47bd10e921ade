"""Minimal orders over a grid of rates and shifts."""

from __future__ import annotations

import collections
import math
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from bernphase.inputs import arguments
from bernphase.inputs.notices import warn
from bernphase.inputs.progress import Progress, checked_progress
from bernphase.orders.minimal import OrderSearch
from bernphase.sweeps.checkpoint import Values
from bernphase.sweeps.execution import FAILURE, Folder, Job, failure_text, run_job
from bernphase.sweeps.plan import blocks_at_once, require_cells_fit
from bernphase.targets.convert import TargetLike

if TYPE_CHECKING:
    import xarray

# Enough runs to keep threads or workers busy, and none so long that an interruption loses much.
_FEWEST_RUNS = 8
_LONGEST_RUN = 16


def minimal_orders(
    target: TargetLike,
    eps: ArrayLike,
    side: str,
    rate: ArrayLike = 1.0,
    max_order: int = 100_000,
    client: Any = None,
    checkpoint: Folder = None,
    *,
    backend: str = "auto",
    progress: Progress | None = None,
) -> xarray.Dataset:
    """`minimal_order` at every point of a grid.

    Parameters
    ----------
    target : target
        A distribution on [0, ∞): text such as "erlang(k=10)", a SciPy or bernphase distribution, a
        `Target`, or a 1-D array of observations.
    eps : array_like
        The shifts: a number or a sequence, as is `rate`.
    side : str
        "upper" is stochastically larger than the target, and "lower" smaller.
    rate : array_like, default 1.0
        The rates of phase 1.
    max_order : int, default 100000
        Where the search gives up.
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
        `order` (NaN if there is none), `proved` and `reason`, over (rate, eps).

    Examples
    --------
    >>> bp.minimal_orders("erlang(k=10)", [0.01, 0.001], "upper").order.values
    array([[ 192., 1976.]])
    """
    job = OrderJob(target, eps, side, rate, max_order, backend)
    return job.dataset(job.run(client, checkpoint, checked_progress(progress)))


class OrderJob(Job):
    def __init__(
        self, target: TargetLike, eps: Any, side: str, rate: Any, max_order: float, backend: str
    ) -> None:
        super().__init__(target, backend)
        self.sizes = arguments.grid(eps, "eps", arguments.eps)
        self.rates = arguments.grid(rate, "rate", arguments.rate)
        self.side = arguments.side(side)
        self._max_order = arguments.order(max_order, "max_order")
        self.count = len(self.rates) * len(self.sizes)
        self.at_once = blocks_at_once(self._max_order)
        require_cells_fit(self.count)

    def grid(self) -> list[Any]:
        return ["orders", self.rates, self.sizes, self.side, self._max_order]

    def tasks(self, missing: list[int]) -> list[list[int]]:
        """Runs of cells at one rate, by falling eps, with the costliest runs first. The grid alone sets their ends."""
        width = len(self.sizes)
        runs = collections.defaultdict(list)
        length = min(max(self.count // _FEWEST_RUNS, 1), _LONGEST_RUN)
        ranks = np.argsort(np.argsort(self.sizes)).tolist()
        for index in sorted(missing, key=lambda index: -ranks[index % width]):
            runs[ranks[index % width] // length, index // width].append(index)
        return [runs[key] for key in sorted(runs)]

    def compute(self, indices: list[int]) -> list[Values]:
        rate = self.rates[indices[0] // len(self.sizes)]
        search = OrderSearch(self.law, self.side, rate, self._max_order, self.backend)
        return [self._cell(search, self.sizes[index % len(self.sizes)]) for index in indices]

    def _cell(self, search: OrderSearch, eps: float) -> Values:
        try:
            found = search.at(eps)
        except Exception as error:
            return {FAILURE: np.array(failure_text(error))}
        cell = {"order": float(found.n or math.nan), "proved": found.proved, "reason": found.reason}
        return {name: np.array(value) for name, value in cell.items()}

    def run(self, client: Any, checkpoint: Folder, report: Progress) -> Values:
        """The three variables, as flat arrays."""
        order = np.full(self.count, math.nan)
        proved = np.zeros(self.count, bool)
        reason = np.empty(self.count, object)
        label = self.law.label
        failures = []

        for done, (index, values) in enumerate(run_job(self, client, checkpoint), 1):
            if FAILURE in values:
                failures.append(values[FAILURE].item())
                reason[index] = f"it could not be computed: {failures[-1]}"
            else:
                order[index], proved[index], reason[index] = (
                    values[name].item() for name in ("order", "proved", "reason")
                )
            report(done, self.count)

        if failures:
            warn(
                f"{len(failures):,} of {self.count:,} searches for {label} failed, and hold NaN ({failures[0]})"
            )
        return {"order": order, "proved": proved, "reason": reason}

    def dataset(self, columns: Values) -> xarray.Dataset:
        axes = {"rate": self.rates, "eps": self.sizes}
        return self.labelled(columns, axes, side=self.side, max_order=self._max_order)
