"""Minimal orders over a grid of rates and shifts."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bernphase.inputs import arguments
from bernphase.inputs.notices import warn
from bernphase.inputs.progress import Progress, checked_progress
from bernphase.orders.candidates import PASS_WORK
from bernphase.orders.cells import Cells
from bernphase.orders.search import States, advance, new_states, out_of_orders
from bernphase.proofs.batch import Laws
from bernphase.ragged import bounds_of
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
from bernphase.sweeps.plan import checks_at_once
from bernphase.targets.convert import TargetLike
from bernphase_kernels.arrays import Bools, Ints
from bernphase_kernels.backends import select

if TYPE_CHECKING:
    import xarray

# So many searches are open at once, which bounds the memory of their states.
_OPEN_SEARCHES = 2**17


def minimal_orders(
    target: TargetLike,
    eps: ArrayLike,
    side: str | Sequence[str],
    rate: ArrayLike = 1.0,
    max_order: int = 100_000,
    client: Any = None,
    checkpoint: Folder = None,
    *,
    backend: str = "auto",
    progress: Progress | None = None,
    parameters: Mapping[str, ArrayLike] | None = None,
) -> xarray.Dataset:
    """`minimal_order` at every point of a grid.

    Parameters
    ----------
    target : target
        A distribution on [0, ∞): text such as "erlang(k=10)", a SciPy or bernphase distribution, a
        `Target`, or a 1-D array of observations.
    eps : array_like
        The shifts: a number or a sequence, as is `rate`.
    side : str or list of str
        "upper" is stochastically larger than the target, and "lower" smaller. A list of them makes a dimension.
    rate : array_like, default 1.0
        The rates of phase 1.
    max_order : int, default 100000
        Where the search gives up.
    client : distributed.Client, optional
        A cluster to run on, in place of local threads.
    checkpoint : path, optional
        A folder in which finished cells are kept. A later call takes those that its grid has.
    backend : str, default "auto"
        Where to compute: "auto", "numba", "numpy" or "cupy".
    progress : callable, optional
        Called with how many are done and how many there are in all.
    parameters : dict, optional
        Values for the target's own parameters, such as {"shape": [2, 3]}. Each becomes a dimension. The target is
        then text that names a family, or a function of those names that returns a target.

    Returns
    -------
    Dataset
        `order` (NaN if there is none), `proved` and `reason`, over (rate, eps).

    Examples
    --------
    >>> bp.minimal_orders("erlang(k=10)", [0.01, 0.001], "upper").order.values
    array([[ 192., 1976.]])
    """
    job = OrderJob(TargetFamily(target, parameters), eps, side, rate, max_order, backend)
    return run_job(job, client, checkpoint, checked_progress(progress))


class Searches(NamedTuple):
    """Open searches, by their cells in the grid."""

    cells: Ints
    states: States

    def take(self, chosen: Any) -> Searches:
        return Searches(self.cells[chosen], self.states[chosen])

    @classmethod
    def joined(cls, parts: Sequence[Searches]) -> Searches:
        """All of them, in the grid's order."""
        cells = np.concatenate([part.cells for part in parts])
        return cls(cells, np.concatenate([part.states for part in parts])).take(cells.argsort())


class OrderJob(Job):
    """A task is one pass over many searches.

    Those that it leaves open join the next tasks, so they hold up no other.
    """

    kind = "orders"

    def __init__(
        self, family: TargetFamily, eps: Any, side: Any, rate: Any, max_order: float, backend: str
    ) -> None:
        super().__init__(family, backend)
        self._eps = np.array(arguments.grid(eps, "eps", arguments.eps))
        self._rates = np.array(arguments.grid(rate, "rate", arguments.rate))
        self._sides = arguments.grid(side, "side", arguments.side)
        self._max_order = arguments.order(max_order, "max_order")

        axes = {"rate": self._rates.tolist(), "eps": self._eps.tolist()}
        self.grid = self.make_grid(self._sides, not isinstance(side, str), axes)
        self._shape = len(self._sides), family.size, len(self._rates), len(self._eps)
        self.variables = {"order": math.nan, "proved": False, "reason": ""}
        self.settings = {}
        self.at_once = checks_at_once(self._max_order)

    def own_attributes(self) -> dict[str, Any]:
        return {"max_order": self._max_order, **self.settings}

    def first_format(self) -> tuple[list[Any], Callable[[int], Ints]] | None:
        if len(self._sides) > 1 or self.settings:
            return None
        grid = ["orders", self._rates.tolist(), self._eps.tolist(), self._sides[0], self._max_order]
        return grid, lambda index: np.array([index])

    def reusable(self, stored: Finished, attributes: dict[str, Any]) -> Finished:
        """A search that ran out of orders is done again if there are more now. An order past the limit is not given."""
        values = stored.values
        ran_out = np.isnan(values["order"]) & ~values["proved"]
        is_past = ran_out | (values["order"] > self._max_order)
        for name, fill in self.variables.items():
            values[name][is_past] = fill
        values["reason"][is_past] = out_of_orders(self._max_order)
        return stored.take(~ran_out | (attributes["max_order"] >= self._max_order))

    def finish(self, missing: Bools, workers: Workers) -> Iterator[Finished]:
        waiting = np.flatnonzero(missing)
        left_open: list[Searches] = []
        while waiting.size or left_open:
            room = _OPEN_SEARCHES - sum(len(part.cells) for part in left_open)
            begun, waiting = np.split(waiting, [room])
            states = new_states(self._eps[begun % len(self._eps)], self._max_order)
            tasks = self._tasks(Searches.joined([*left_open, Searches(begun, states)]), workers.width)

            left_open = []
            for finished, rest in workers.run(tasks):
                if len(rest.cells):
                    left_open.append(rest)
                yield finished

    def _tasks(self, searches: Searches, width: int) -> list[Searches]:
        """Shares of equal work, each on one side."""
        tasks = []
        sides = searches.cells // math.prod(self._shape[1:])
        for start, stop in itertools.pairwise(bounds_of(sides).tolist()):
            of_side = searches.take(slice(start, stop))
            tasks += [of_side.take(share) for share in equal_shares(of_side.states["work"], PASS_WORK, width)]
        return tasks

    def compute(self, task: Searches) -> tuple[Finished, Searches]:
        """The cells that one pass ends, and the others. A cell that fails is found by halving, and spoils no other."""
        try:
            return self._advance(task)
        except Exception as error:
            if len(task.cells) == 1:
                failure = np.array([failure_text(error)], object)
                return Finished(task.cells, empty_values(self.variables, 1), failure), task.take(slice(0))

        middle = len(task.cells) // 2
        first_ended, first_rest = self.compute(task.take(slice(middle)))
        second_ended, second_rest = self.compute(task.take(slice(middle, None)))
        return joined([first_ended, second_ended]), Searches.joined([first_rest, second_rest])

    def _advance(self, task: Searches) -> tuple[Finished, Searches]:
        side, law, rate, eps = np.unravel_index(task.cells, self._shape)
        cells = Cells(
            Laws(self.laws, law),
            self._rates[rate],
            self._eps[eps],
            self._sides[side[0]],
            select(self.backend),
        )
        states = task.states.copy()
        found = advance(cells, states, self._max_order)

        values = {"order": found.order, "proved": found.proved, "reason": found.reason}
        rest = Searches(np.delete(task.cells, found.cell), np.delete(states, found.cell))
        return Finished(task.cells[found.cell], values), rest

    def report_failures(self, results: Values, cells: Ints, reasons: NDArray[Any]) -> None:
        results["reason"][cells] = "it could not be computed: " + reasons
        warn(
            f"{len(cells):,} of {self.grid.size:,} searches for {self.attributes()['target']} failed, and hold NaN "
            f"({reasons[0]})"
        )
