"""What a sweep and a grid of searches have in common."""

from __future__ import annotations

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bernphase.inputs.notices import warn
from bernphase.laws.law import Law
from bernphase.proofs.claim import Claim
from bernphase.sweeps.grid import Grid
from bernphase.sweeps.parameters import TargetFamily
from bernphase.version import __version__
from bernphase_kernels.arrays import Bools, Ints
from bernphase_kernels.backends import resolve, select

if TYPE_CHECKING:
    import xarray

Values = dict[str, NDArray[Any]]


class Finished(NamedTuple):
    """Cells, with a flat array for each variable."""

    cells: Ints
    values: Values
    #: If any could not be computed: why, for each cell. Those are not stored, so a later run tries them again.
    failures: NDArray[Any] | None = None

    def take(self, chosen: Bools) -> Finished:
        return Finished(self.cells[chosen], {name: column[chosen] for name, column in self.values.items()})


class Workers(NamedTuple):
    """Where tasks run."""

    #: How many tasks can run at once.
    width: int
    #: Gives what `Job.compute` makes of each task, in any order.
    run: Callable[[Sequence[Any]], Iterator[Any]]


class Job(ABC):
    """Targets and a grid. A cell's values depend on nothing else, wherever it is computed.

    The grid's axes are the side, the target's parameters, and then the job's own.
    """

    kind: str
    grid: Grid
    #: Each variable, with the value of a cell that has none.
    variables: dict[str, Any]
    #: All else that decides a cell's values, as JSON.
    settings: dict[str, Any]
    #: How many tasks may be under way within the limit on memory.
    at_once: int | None = None

    def __init__(self, family: TargetFamily, backend: str) -> None:
        select(backend)  # a missing back end is an error, not a failure of every cell
        self.family = family
        self._asked_backend = backend
        # Chosen here once, as a worker's own environment could choose otherwise.
        self.backend = resolve(backend)

    @cached_property
    def laws(self) -> list[Law]:
        """The target at each point of its parameters."""
        return [self.family.law_at(point, self.backend) for point in self.family.points()]

    def make_grid(self, sides: list[str], has_side_dim: bool, axes: dict[str, list[Any]]) -> Grid:
        return Grid({"side": sides, **self.family.axes, **axes}, () if has_side_dim else ("side",))

    @abstractmethod
    def finish(self, missing: Bools, workers: Workers) -> Iterator[Finished]:
        """Compute the cells that are marked."""

    @abstractmethod
    def compute(self, task: Any) -> Any:
        """One of the tasks that `finish` gives to the workers."""

    def report_failures(self, results: Values, cells: Ints, reasons: NDArray[Any]) -> None:
        """Enter into the results why these cells could not be computed, and warn."""
        results["reason"] = np.full(self.grid.size, "", object)
        results["reason"][cells] = reasons
        warn(
            f"{len(cells):,} of {self.grid.size:,} cells could not be computed, and hold NaN ({reasons[0]}); "
            "see 'reason'"
        )

    def first_format(self) -> tuple[list[Any], Callable[[int], Ints]] | None:
        """How a checkpoint of format 1 described this job's grid, and the cells of each of its blocks."""
        return None

    def reusable(self, stored: Finished, attributes: dict[str, Any]) -> Finished:
        """Those of the cells from a run with these attributes that hold for this job."""
        return stored

    def attributes(self) -> dict[str, Any]:
        """How the result was made."""
        about: dict[str, Any] = {"target": self.family.label or self.laws[0].label}
        if "side" not in self.grid.dims:
            about["side"] = self.grid.axes["side"][0]
        return (
            about | self.own_attributes() | {"backend": self._asked_backend, "bernphase_version": __version__}
        )

    def own_attributes(self) -> dict[str, Any]:
        return self.settings

    def __getstate__(self) -> dict[str, Any]:
        """What was derived from the target may hold locks, and is made again where it is needed."""
        derived = {
            name for name in vars(self) if isinstance(getattr(type(self), name, None), cached_property)
        }
        return {name: value for name, value in vars(self).items() if name not in derived}


def empty_values(variables: dict[str, Any], count: int) -> Values:
    """Flat arrays for so many cells that have no values yet."""
    return {
        name: np.full(count, fill, object if isinstance(fill, str) else None)
        for name, fill in variables.items()
    }


def joined(parts: Sequence[Finished]) -> Finished:
    if len(parts) == 1:
        return parts[0]

    cells = np.concatenate([part.cells for part in parts])
    values = {name: np.concatenate([part.values[name] for part in parts]) for name in parts[0].values}
    if all(part.failures is None for part in parts):
        return Finished(cells, values)

    failures = [
        np.full(len(part.cells), "", object) if part.failures is None else part.failures for part in parts
    ]
    return Finished(cells, values, np.concatenate(failures))


def labelled(grid: Grid, values: Values, attributes: dict[str, Any]) -> xarray.Dataset:
    import xarray

    axes = {name: grid.axes[name] for name in grid.dims}
    shape = [len(axis) for axis in axes.values()]
    variables = {name: (grid.dims, column.reshape(shape)) for name, column in values.items()}
    return xarray.Dataset(variables, axes, attributes)


def claim_settings(claim: Claim) -> dict[str, Any]:
    """What a claim has beyond the usual one. The range is text, as JSON has no infinity."""
    settings: dict[str, Any] = {}
    start, end = claim.x_range
    if claim.slack:
        settings["slack"] = claim.slack
    if start or end < math.inf:
        settings["x_range"] = f"{start!r} to {end!r}"
    return settings


def failure_text(error: Exception) -> str:
    return f"{type(error).__name__}: {error}"


def equal_shares(work: NDArray[Any], most: float, width: int) -> list[slice]:
    """Cut items with this much work each into runs of about equal work, at most about `most`, to keep `width` busy."""
    totals = work.cumsum()
    count = int(np.ceil(totals[-1] / most / width)) * width

    # Under a tenth of the most, a task's own calls would cost more than sharing gains.
    count = max(min(count, int(10 * totals[-1] / most)), 1)
    cuts = np.unique([0, *totals.searchsorted(totals[-1] * np.arange(1, count) / count, "right"), len(work)])
    return [slice(start, stop) for start, stop in itertools.pairwise(cuts.tolist())]
