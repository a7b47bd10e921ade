"""One file of a checkpoint: a NumPy archive of arrays, with a header in JSON.

In format 2, a file holds any number of cells, and says what they are:

- `cells` has a row for each axis, with each cell's index into the header's values of that axis;
- each variable is a flat array, which for text holds indices into the header's `texts`;
- the header also has the job's kind, settings and attributes, its back end, and an identity of each target.

In format 1, a file held the block of its number, in a grid that the header gave only as a digest.
"""

import json
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bernphase.atomic import replacing
from bernphase.sweeps.grid import Grid
from bernphase.sweeps.job import Finished, Values

FORMAT_VERSION = 2
PATTERN = "block-*.npz"


class BlockFile(NamedTuple):
    path: Path
    header: dict[str, Any]
    arrays: Values

    @property
    def is_first_format(self) -> bool:
        return int(self.header["format_version"]) == 1

    @property
    def is_intact(self) -> bool:
        """A file that was renamed, or has lost a variable, is computed again."""
        return self.header.get("file") == self.path.name and self.header.get("names") == sorted(self.arrays)

    def cells_in(self, grid: Grid) -> Finished:
        """Those of its cells that the grid has."""
        axes = self.header["axes"]
        rows = zip(axes.items(), self.arrays["cells"], strict=True)
        places = np.array([grid.locate(name, axis["values"])[indices] for (name, axis), indices in rows])
        is_there = (places >= 0).all(axis=0)

        values = {name: column[is_there] for name, column in self.arrays.items() if name != "cells"}
        for name, texts in self.header["texts"].items():
            values[name] = np.array(texts, object)[values[name]]

        by_axis = dict(zip(axes, places[:, is_there], strict=True))
        return Finished(grid.cells([by_axis[name] for name in grid.axes]), values)


def path_of(folder: Path, number: int) -> Path:
    return folder / f"block-{number:06}.npz"


def read(path: Path) -> BlockFile | None:
    """The file, or None if it is missing or damaged."""
    try:
        with path.open("rb") as stream, np.load(stream, allow_pickle=False) as archive:
            arrays = {name: archive[name] for name in archive.files}
        header = json.loads(arrays.pop("header").item())
        version = int(header["format_version"])
    except Exception:  # missing or damaged, which the archive's checksums show in many ways
        return None

    if version > FORMAT_VERSION:
        raise ValueError(f"{path} has checkpoint format {version}, which needs a newer bernphase")
    return BlockFile(path, header, arrays)


def write(path: Path, about: dict[str, Any], grid: Grid, finished: Finished) -> None:
    axes = {}
    rows = []
    for name, places in grid.places(finished.cells).items():
        used, indices = np.unique(places, return_inverse=True)
        axes[name] = {"values": [grid.axes[name][place] for place in used.tolist()], "places": used.tolist()}
        rows.append(indices)

    arrays: dict[str, Any] = {"cells": np.array(rows, np.int32), **finished.values}
    texts = {}
    for name, column in finished.values.items():
        if column.dtype == object:
            distinct, arrays[name] = np.unique(column, return_inverse=True)
            texts[name] = distinct.tolist()

    header = {"format_version": FORMAT_VERSION, "file": path.name, "names": sorted(arrays)}
    header |= about | {"axes": axes, "dims": grid.dims, "texts": texts}
    arrays["header"] = np.array(json.dumps(header).encode())
    with replacing(path) as stream:
        np.savez(stream, **arrays)
