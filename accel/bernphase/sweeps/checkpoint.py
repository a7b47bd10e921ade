"""A folder of finished cells. Each file says what it belongs to, so there is no index to lose.

Cells are known by their coordinates, so a run on another grid takes those that it shares.
"""

import contextlib
import itertools
import os
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from bernphase.atomic import PARTIAL_SUFFIX
from bernphase.sweeps import block_file
from bernphase.sweeps.block_file import BlockFile
from bernphase.sweeps.identity import Identity, digest_of, of_grid, of_target
from bernphase.sweeps.job import Finished, Job, joined
from bernphase.sweeps.parameters import Point
from bernphase_kernels.backends import PACKAGES


class Checkpoint:
    def __init__(self, folder: str | os.PathLike[str], job: Job) -> None:
        if not isinstance(folder, str | os.PathLike):
            raise TypeError(f"checkpoint must be the path of a folder; got {type(folder).__name__}")

        self._folder = Path(folder)
        self._job = job
        self._targets: dict[tuple[Any, ...], Identity] = {}
        if self._folder.exists() and not self._folder.is_dir():
            raise ValueError(f"checkpoint must be a folder, and {self._folder} is a file")

        # Every file is checked before anything in the folder changes.
        self._intact: list[Path] = []
        self._taken_over: set[str] = set()
        of_another_grid = set()
        for file in filter(None, map(block_file.read, sorted(self._folder.glob(block_file.PATTERN)))):
            if file.is_first_format:
                if not self._is_own_first_format(file):
                    of_another_grid.add(file.path.name)
            else:
                self._require_same_job(file)
            if file.is_intact:
                self._intact.append(file.path)
                self._taken_over.update(file.header.get("takes_over", ()))

        if of_another_grid - self._taken_over:
            self._refuse(
                "grid, in a format that does not say which",
                "run that grid on it once, after which it can grow, or use a new folder",
            )

        self._folder.mkdir(parents=True, exist_ok=True)
        for leftover in self._folder.glob(f".block-*{PARTIAL_SUFFIX}"):
            leftover.unlink(missing_ok=True)

        # A damaged file's name is free again.
        kept = set(self._intact)
        paths = (block_file.path_of(self._folder, number) for number in itertools.count())
        self._free_paths = (path for path in paths if path not in kept)

    def _refuse(self, part: str, remedy: str = "use a new folder") -> NoReturn:
        raise ValueError(f"the checkpoint {self._folder} is from a run with another {part}; {remedy}")

    def _target_at(self, point: Point) -> Identity:
        key = tuple(sorted(point.items()))
        if key not in self._targets:
            self._targets[key] = of_target(self._job.family.law_at(point, self._job.backend))
        return self._targets[key]

    def _require_same_job(self, file: BlockFile) -> None:
        job = self._job
        header = file.header
        if header.get("kind") != job.kind:
            self._refuse("grid: one is a sweep, and the other a search")

        for point, digest, sketch in header["targets"]:
            if point.keys() != job.family.axes.keys():
                self._refuse("target")
            try:
                target = self._target_at(point)
            except (ValueError, TypeError):
                self._refuse("target")
            if not target.matches(digest, sketch):
                self._refuse("target")

        # Back ends round differently, and a resumed run promises the same bits.
        if header["back end"] != PACKAGES[job.backend]:
            self._refuse("back end")
        if set(header["axes"]) != set(job.grid.axes):
            self._refuse("grid: one chooses its rates, and the other does not")
        for name in sorted(job.settings.keys() | header["settings"].keys()):
            if job.settings.get(name) != header["settings"].get(name):
                self._refuse(name)

    def _is_own_first_format(self, file: BlockFile) -> bool:
        """Whether a file of format 1 is of this very grid. Another target or back end is an error."""

        def matches(part: str, identity: Identity) -> bool:
            return identity.matches(file.header.get(part), file.header.get("sketches", {}).get(part))

        if self._job.family.axes or not matches("target", self._target_at({})):
            self._refuse("target")
        if not matches("back end", Identity(PACKAGES[self._job.backend])):
            self._refuse("back end")
        return self._first_grid is not None and matches("grid", self._first_grid)

    @cached_property
    def _first_grid(self) -> Identity | None:
        layout = self._job.first_format()
        return of_grid(layout[0]) if layout else None

    def stored(self) -> Iterator[Finished]:
        """The finished cells that the job can use."""
        first_format = []
        for file in filter(None, map(block_file.read, self._intact)):
            if file.is_first_format:
                if file.path.name not in self._taken_over:
                    first_format.append(file)
            elif self._job.variables.keys() <= file.arrays.keys():
                found = file.cells_in(self._job.grid)
                wanted = Finished(found.cells, {name: found.values[name] for name in self._job.variables})
                yield self._job.reusable(wanted, file.header["attributes"])

        layout = self._job.first_format()
        if first_format and layout:
            finished = joined([_first_format_cells(file, layout[1]) for file in first_format])

            # A copy with coordinates lets the grid grow later. A folder that is only read does without.
            with contextlib.suppress(OSError):
                self.write(finished, takes_over=[file.path.name for file in first_format])
            yield finished

    @cached_property
    def _about(self) -> dict[str, Any]:
        job = self._job
        return {
            "kind": job.kind,
            "back end": PACKAGES[job.backend],
            "settings": job.settings,
            "attributes": job.attributes(),
            "grid": digest_of(job.grid.axes),
        }

    def write(self, finished: Finished, **notes: Any) -> None:
        if not len(finished.cells):
            return

        grid = self._job.grid
        places = grid.places(finished.cells)
        names = list(self._job.family.axes)
        combinations = np.unique([places[name] for name in names], axis=1).T.tolist() if names else [[]]

        targets = []
        for combination in combinations:
            point = {name: grid.axes[name][place] for name, place in zip(names, combination, strict=True)}
            identity = self._target_at(point)
            targets.append([point, identity.digest, identity.sketch])

        block_file.write(next(self._free_paths), self._about | {"targets": targets} | notes, grid, finished)


def _first_format_cells(file: BlockFile, cells_of_block: Any) -> Finished:
    values = {name: array.ravel() for name, array in file.arrays.items()}
    values = {
        name: array.astype(object) if array.dtype.kind == "U" else array for name, array in values.items()
    }
    return Finished(cells_of_block(int(file.path.stem.removeprefix("block-"))), values)
