"""The finished cells of a checkpoint, as a Dataset."""

from __future__ import annotations

import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from bernphase.sweeps import block_file
from bernphase.sweeps.block_file import BlockFile
from bernphase.sweeps.grid import AXIS_ROUNDING, Grid
from bernphase.sweeps.job import empty_values, labelled

if TYPE_CHECKING:
    import xarray

# The command `order` keeps a folder for each side.
_SUBFOLDERS = ("", "upper", "lower")


def load_checkpoint(folder: Path) -> xarray.Dataset:
    """Its axes have every value of a finished cell. If that leaves holes, a variable `finished` marks the others."""
    paths = [path for name in _SUBFOLDERS for path in sorted((folder / name).glob(block_file.PATTERN))]
    intact = [file for file in map(block_file.read, paths) if file and file.is_intact]
    files = [file for file in intact if not file.is_first_format]

    taken_over = {file.path.with_name(name) for file in files for name in file.header.get("takes_over", ())}
    if any(file.is_first_format and file.path not in taken_over for file in intact):
        raise ValueError(
            f"cannot load {folder}: it has checkpoint format 1, whose files do not say what their cells are; run the "
            "call that made it once more, with this folder, and it can then be loaded"
        )
    if not files:
        raise ValueError(f"cannot load {folder}: it is a folder, and holds no finished cells of a checkpoint")

    # Where a search was repeated, the one that went further counts.
    files.sort(key=lambda file: file.header["attributes"].get("max_order", 0))
    last = files[-1].header
    if any(_job_of(file.header) != _job_of(last) for file in files):
        raise ValueError(
            f"cannot load {folder}: it holds the cells of different runs; load one side's folder"
        )

    axes = {name: _axis(files, name) for name in last["axes"]}
    has_side_dim = "side" in last["dims"] or len(axes["side"]) > 1
    grid = Grid(axes, () if has_side_dim else ("side",))

    values = empty_values({name: fill for file in files for name, fill in _fills(file).items()}, grid.size)
    is_finished = np.zeros(grid.size, bool)
    for file in files:
        found = file.cells_in(grid)
        is_finished[found.cells] = True
        for name, column in found.values.items():
            values[name][found.cells] = column

    if not is_finished.all():
        values["finished"] = is_finished
    attributes = {
        name: value for name, value in last["attributes"].items() if name != "side" or not has_side_dim
    }
    return labelled(grid, values, attributes)


def _job_of(header: dict[str, Any]) -> tuple[Any, ...]:
    return header["kind"], header["settings"], sorted(header["axes"])


def _fills(file: BlockFile) -> dict[str, Any]:
    """Each of the file's variables, with the value of a cell that has none."""
    fills = {
        name: False if array.dtype == bool else math.nan
        for name, array in file.arrays.items()
        if name != "cells"
    }
    return fills | dict.fromkeys(file.header["texts"], "")


def _axis(files: list[BlockFile], name: str) -> list[Any]:
    """The values that the files have: in the order of their grid if they share one, and otherwise rising."""
    parts = [file.header["axes"][name] for file in files]
    if len({file.header["grid"] for file in files}) == 1:
        by_place = {
            place: value
            for part in parts
            for place, value in zip(part["places"], part["values"], strict=True)
        }
        return [by_place[place] for place in sorted(by_place)]

    values = {value for part in parts for value in part["values"]}
    if name == "side":
        return sorted(values, reverse=True)

    distinct: list[Any] = []
    for value in sorted(values):
        if not distinct or not math.isclose(value, distinct[-1], rel_tol=AXIS_ROUNDING):
            distinct.append(value)
    return distinct
