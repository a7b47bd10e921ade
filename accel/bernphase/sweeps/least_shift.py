"""The least shift that makes a bound, over a grid of orders and rates."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from bernphase.inputs import arguments
from bernphase.inputs.progress import checked_progress
from bernphase.orders.candidates import PASS_WORK, check_all
from bernphase.orders.cells import Cells
from bernphase.orders.threshold import least_holding
from bernphase.proofs.batch import Laws
from bernphase.proofs.claim import Claim, checked_claim
from bernphase.sweeps.execution import run_job
from bernphase.sweeps.job import Finished, Job, Workers, claim_settings, equal_shares
from bernphase.sweeps.parameters import TargetFamily
from bernphase.sweeps.plan import checks_at_once
from bernphase.targets.convert import TargetLike
from bernphase_kernels.arrays import Bools, Floats, Ints
from bernphase_kernels.backends import select

if TYPE_CHECKING:
    import xarray

# The shifts that are tried rise from the first by this step in their logarithm, up to the last.
_LEAST_SHIFT = 1e-12
_STEP = 4e-7
_MOST_SHIFT = 0.5
# The work of a cell beside its samples, in values of the target.
_CELL_WORK = 10_000


def minimal_eps(
    target: TargetLike,
    n: ArrayLike,
    side: str,
    rate: ArrayLike = 1.0,
    *,
    slack: float = 0.0,
    backend: str = "auto",
) -> xarray.Dataset:
    """The least eps for which `BPH.from_cdf(target, n, rate, eps, side)` is a stochastic bound.

    Parameters
    ----------
    target : target
        A distribution on [0, ∞): text such as "erlang(k=10)", a SciPy or bernphase distribution, a
        `Target`, or a 1-D array of observations.
    n : array_like
        The orders: a number or a sequence, as is `rate`.
    side : str
        "upper" is stochastically larger than the target, and "lower" smaller.
    rate : array_like, default 1.0
        The rates of phase 1.
    slack : float, default 0
        By how much the survival functions may be in the wrong order.
    backend : str, default "auto"
        Where to compute: "auto", "numba", "numpy" or "cupy".

    Returns
    -------
    Dataset
        `eps` and `proved`, over (n, rate). That shift makes a bound, and one that is smaller by a relative 1e-6 does
        not. It is 0 if no shift is needed, and NaN if none under 0.5 is enough.

    Examples
    --------
    >>> round(bp.minimal_eps("erlang(k=10)", 1000, "upper").eps.item(), 7)
    0.001969
    """
    claim = checked_claim(side, "usual", slack, (0, math.inf))
    return run_job(
        ShiftJob(TargetFamily(target), n, rate, claim, backend), None, None, checked_progress(None)
    )


class _FineShifts:
    """Every shift from _LEAST_SHIFT up, a _STEP apart. There are too many for an array."""

    def __len__(self) -> int:
        return math.ceil(math.log(_MOST_SHIFT / _LEAST_SHIFT) / _STEP)

    def __getitem__(self, places: Ints) -> Floats:
        return np.asarray(_LEAST_SHIFT * np.exp(_STEP * places))

    def searchsorted(self, eps: Floats) -> Ints:
        return np.asarray(np.ceil(np.log(np.maximum(eps / _LEAST_SHIFT, 1)) / _STEP), np.int64)


class ShiftJob(Job):
    kind = "shifts"

    def __init__(self, family: TargetFamily, n: Any, rate: Any, claim: Claim, backend: str) -> None:
        super().__init__(family, backend)
        axes: dict[str, list[Any]] = {
            "n": arguments.grid(n, "n", arguments.order),
            "rate": arguments.grid(rate, "rate", arguments.rate),
        }
        self._claim = claim
        self._orders = np.array(axes["n"])
        self._rates = np.array(axes["rate"])
        self.grid = self.make_grid([claim.side], False, axes)
        self.variables = {"eps": math.nan, "proved": False}
        self.settings = claim_settings(claim)
        self.at_once = checks_at_once(max(axes["n"]))

    def finish(self, missing: Bools, workers: Workers) -> Iterator[Finished]:
        cells = np.flatnonzero(missing)
        work = self._orders[self.grid.places(cells)["n"]] + _CELL_WORK
        return workers.run([cells[share] for share in equal_shares(work, PASS_WORK, workers.width)])

    def compute(self, task: Ints) -> Finished:
        places = self.grid.places(task)
        orders = self._orders[places["n"]]
        targets = Laws.of(self.laws[0], len(task))
        rows = Cells(
            targets, self._rates[places["rate"]], np.zeros(len(task)), self._claim, select(self.backend)
        )

        shifts = _FineShifts()
        place, proved = least_holding(rows, orders, shifts)
        exists = place < len(shifts)
        eps = np.where(exists, shifts[place], math.nan)

        # So near the threshold a proof may be lost in rounding, and the next shift is still within 1e-6 of it. Where
        # the very least shift holds, none may be needed.
        again = np.flatnonzero(exists & (~proved | (place == 0)))
        if again.size:
            other = np.where(place[again] == 0, 0, shifts[place[again] + 1])
            found = check_all(dataclasses.replace(rows.take(again), eps=other), orders[again])
            is_better = found.holds & (found.proved | (other == 0))
            eps[again[is_better]] = other[is_better]
            proved[again[is_better]] = found.proved[is_better]

        return Finished(task, {"eps": eps, "proved": proved | ~exists})
