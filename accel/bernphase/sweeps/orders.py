"""Minimal orders over a grid of rates and shifts."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bernphase.bernstein.grid_meter import GridMeter
from bernphase.inputs import arguments
from bernphase.inputs.notices import warn
from bernphase.inputs.progress import Progress, checked_progress, showing_progress
from bernphase.orders.best_rate import best_rate, checked_max_gap, is_auto
from bernphase.orders.candidates import pass_work
from bernphase.orders.cells import Cells
from bernphase.orders.search import Found, advance
from bernphase.orders.state import States, new_states
from bernphase.proofs.batch import Laws
from bernphase.proofs.claim import Claim, checked_claim
from bernphase.ragged import bounds_of
from bernphase.sweeps.execution import Folder, run_job
from bernphase.sweeps.job import (
    Finished,
    Job,
    Values,
    Workers,
    claim_settings,
    empty_values,
    equal_shares,
    failure_text,
    joined,
)
from bernphase.sweeps.parameters import TargetFamily
from bernphase.sweeps.plan import checks_at_once
from bernphase.sweeps.sweep import VERDICTS, checked_metrics
from bernphase.targets.convert import TargetLike
from bernphase_kernels.arrays import Bools, Ints
from bernphase_kernels.backends import select

if TYPE_CHECKING:
    import xarray

# So many searches are open at once, which bounds the memory of their states.
_OPEN_SEARCHES = 2**17
# The variables that every result has, with the values of a cell that has no order.
_FIRST_VARIABLES = {"order": math.nan, "proved": False, "reason": ""}
# The work of measuring one chain, in values of the target.
_METRICS_WORK = 20_000


@showing_progress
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
    progress: Progress | bool | None = None,
    parameters: Mapping[str, ArrayLike] | None = None,
    slack: float = 0.0,
    x_range: tuple[float, float] = (0, math.inf),
    max_gap: float | None = None,
    metrics: Sequence[str] | str | None = None,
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
    rate : array_like or str, default 1.0
        The rates of phase 1. With "auto" each search chooses its own, and `rate` is a variable.
    max_order : int, default 100000
        Where the search gives up.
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
    slack : float, default 0
        By how much the survival functions may be in the wrong order. A slack such as 1e-9 allows a proof for your
        own functions, and a bound whatever the tails.
    x_range : (float, float), default (0, inf)
        Where the bound must hold.
    max_gap : float, optional
        For `rate="auto"`: the most by which the two cdfs may differ. It is 4·eps by default.
    metrics : list of str or str, optional
        Any of the metrics of `sweep`, to measure at each order that is found.

    Returns
    -------
    Dataset
        `order` (NaN if there is none), `proved` and `reason`, over (rate, eps).

    Examples
    --------
    >>> bp.minimal_orders("erlang(k=10)", [0.01, 0.001], "upper").order.values
    array([[ 192., 1976.]])
    """
    family = TargetFamily(target, parameters)
    claims = [
        checked_claim(one, "usual", slack, x_range) for one in arguments.grid(side, "side", arguments.side)
    ]
    asked = Asked(eps, claims, not isinstance(side, str), rate, max_order, max_gap, metrics)
    return run_job(OrderJob(family, asked, backend), client, checkpoint, checked_progress(progress))


class Asked(NamedTuple):
    """The arguments of `minimal_orders`, with a claim for each side."""

    eps: Any
    claims: list[Claim]
    has_side_dim: bool
    rate: Any
    max_order: Any
    max_gap: Any
    metrics: Any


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

    def __init__(self, family: TargetFamily, asked: Asked, backend: str) -> None:
        super().__init__(family, backend)
        self._eps = np.array(arguments.grid(asked.eps, "eps", arguments.eps))
        self._claims = asked.claims
        self._sides = [claim.side for claim in asked.claims]
        self._max_order = arguments.order(asked.max_order, "max_order")
        self._chooses_rate = is_auto(asked.rate)
        self._max_gap = checked_max_gap(asked.max_gap, self._chooses_rate)
        self.variables = dict(_FIRST_VARIABLES)
        self.settings = claim_settings(asked.claims[0])
        self.at_once = checks_at_once(max(self._max_order, pass_work(select(self.backend))))

        axes = {"eps": self._eps.tolist()}
        if self._chooses_rate:
            self._rates = np.array([math.nan])
            self.variables["rate"] = math.nan
            self.settings["max_gap"] = self._max_gap or "4 eps"
        else:
            self._rates = np.array(arguments.grid(asked.rate, "rate", arguments.rate))
            axes = {"rate": self._rates.tolist(), **axes}
        self.grid = self.make_grid(self._sides, asked.has_side_dim, axes)
        self._shape = len(self._sides), family.size, len(self._rates), len(self._eps)

        # A fault of a target itself is an error, and shows at once.
        laws = self.laws
        names = [] if asked.metrics is None else checked_metrics(asked.metrics, laws, has_side=True)
        self._metrics = [name for name in names if name not in VERDICTS]
        self.variables |= dict.fromkeys(self._metrics, math.nan)
        if "holds" in names:
            self.variables["holds"] = False

    @cached_property
    def _meters(self) -> list[GridMeter]:
        return [GridMeter(law, select(self.backend)) for law in self.laws]

    def own_attributes(self) -> dict[str, Any]:
        return {"max_order": self._max_order, **self.settings}

    def first_format(self) -> tuple[list[Any], Callable[[int], Ints]] | None:
        if len(self._sides) > 1 or self.settings or len(self.variables) > len(_FIRST_VARIABLES):
            return None
        grid = ["orders", self._rates.tolist(), self._eps.tolist(), self._sides[0], self._max_order]
        return grid, lambda index: np.array([index])

    def reusable(self, stored: Finished, attributes: dict[str, Any]) -> Finished:
        """With another `max_order`, a search stands if it found an order within that, or found that there is none."""
        if attributes["max_order"] == self._max_order:
            return stored

        order = stored.values["order"]
        return stored.take((order <= self._max_order) | (np.isnan(order) & stored.values["proved"]))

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
        """Shares of equal work, each on one side. A choice of rate is many searches, and so a task of its own."""
        tasks = []
        sides = searches.cells // math.prod(self._shape[1:])
        for start, stop in itertools.pairwise(bounds_of(sides).tolist()):
            of_side = searches.take(slice(start, stop))
            work = of_side.states["work"] + _METRICS_WORK * bool(self._metrics)
            if self._chooses_rate:
                tasks += [of_side.take(slice(k, k + 1)) for k in range(len(work))]
            else:
                tasks += [
                    of_side.take(share)
                    for share in equal_shares(work, pass_work(select(self.backend)), width)
                ]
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
        claim = self._claims[side[0]]
        states = task.states.copy()
        if self._chooses_rate:
            best = best_rate(
                self._meters[law[0]], float(self._eps[eps[0]]), claim, self._max_order, self._max_gap
            )
            order = np.array([best.n or math.nan], float)
            found = Found(
                np.zeros(1, np.int64), order, np.array([best.proved]), np.array([best.reason], object)
            )
            rates = np.array([best.rate])
        else:
            rates = self._rates[rate]
            cells = Cells(Laws(self.laws, law), rates, self._eps[eps], claim, select(self.backend))
            found = advance(cells, states, self._max_order)

        values = empty_values(self.variables, len(found.cell))
        values |= {"order": found.order, "proved": found.proved, "reason": found.reason}
        if self._chooses_rate:
            values["rate"] = rates
        if "holds" in values:
            values["holds"] = ~np.isnan(found.order)

        for k in np.flatnonzero(~np.isnan(found.order)) if self._metrics else ():
            cell = found.cell[k]
            shift = np.array([arguments.shift(self._eps[eps[cell]], claim.side)])
            measured = self._meters[law[cell]].measure_grid(
                int(found.order[k]), rates[[cell]], shift, self._metrics
            )
            for name, value in measured.items():
                values[name][k] = value.item()

        rest = Searches(np.delete(task.cells, found.cell), np.delete(states, found.cell))
        return Finished(task.cells[found.cell], values), rest

    def report_failures(self, results: Values, cells: Ints, reasons: NDArray[Any]) -> None:
        results["reason"][cells] = "it could not be computed: " + reasons
        warn(
            f"{len(cells):,} of {self.grid.size:,} searches for {self.attributes()['target']} failed, and hold NaN "
            f"({reasons[0]})"
        )
