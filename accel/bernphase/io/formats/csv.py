"""Datasets as tidy CSV."""

import csv
import io
import json
import math
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import xarray

from bernphase.io.format_list import require_version
from bernphase.io.formats.netcdf import attributes_of, holds as holds
from bernphase.io.tabular.delimited import decode

VERSION = 1
SUFFIXES = (".csv",)

# A spreadsheet takes these for the start of a formula, and the apostrophe for "what follows is text".
_ACTIVE = ("=", "+", "-", "@", "\t", "\r", "\n", "'")


def recognises(content: bytes, path: Path) -> bool:
    return True


def _as_text(value: Any) -> Any:
    if isinstance(value, str):
        if value.lstrip(" ").startswith(_ACTIVE):
            return "'" + value
        return value
    if isinstance(value, float) and math.isnan(value):
        return ""
    return value


def save(data: xarray.Dataset, stream: BinaryIO) -> None:
    """A row per cell. The first row's last field holds the layout, which a spreadsheet has no use for."""
    dims = list(data.dims)
    names = [*dims, *(name for name in data.variables if name not in dims)]
    columns = [data[name].variable.set_dims(dict(data.sizes)).values.ravel().tolist() for name in names]
    layout = {
        "sizes": dict(data.sizes),
        "variables": {name: [data[name].dims, data[name].dtype.kind, name in data.coords] for name in names},
        "attributes": attributes_of(data),
    }
    text = io.TextIOWrapper(stream, encoding="utf-8-sig", newline="")
    writer = csv.writer(text)
    writer.writerow(map(_as_text, [*map(str, names), "format_version", "layout"]))

    for k, cells in enumerate(zip(*columns, strict=True)):
        writer.writerow([*map(_as_text, cells), VERSION, "" if k else json.dumps(layout)])
    text.detach()


def load(content: bytes) -> xarray.Dataset:
    text = decode(content)
    try:
        header, *rows = csv.reader(io.StringIO(text, newline=""))
        version = int(rows[0][header.index("format_version")])
    except (ValueError, IndexError, csv.Error):
        raise ValueError("bernphase did not save this file; for observations, use read_samples") from None

    require_version(version, VERSION)
    try:
        layout = json.loads(rows[0][-1])
        if not text.endswith("\n") or any(len(row) != len(header) for row in rows):
            raise ValueError("a row is cut short")
        return _dataset(rows, layout)
    except (ValueError, KeyError, TypeError, IndexError, AttributeError) as error:
        raise ValueError(f"its CSV is damaged ({error})") from None


def _dataset(rows: list[list[str]], layout: dict[str, Any]) -> xarray.Dataset:
    """Each column was spread over all dimensions, and is cut back to its own."""
    sizes = layout["sizes"]
    variables = {}
    coords = {}

    for k, (name, (dims, kind, is_coord)) in enumerate(layout["variables"].items()):
        values = _column([row[k] for row in rows], kind)
        full = xarray.Variable(list(sizes), values.reshape(tuple(sizes.values())))
        own = full.isel({dim: 0 for dim in sizes if dim not in dims}).transpose(*dims)
        if not own.set_dims(sizes).equals(full):
            raise ValueError("its rows have been reordered or edited")

        if is_coord:
            coords[name] = own
        else:
            variables[name] = own

    return xarray.Dataset(variables, coords, layout["attributes"])


def _column(cells: list[str], kind: str) -> Any:
    """The cells as an array of this NumPy kind."""
    if kind in "OU":
        return np.array([cell.removeprefix("'") for cell in cells], object if kind == "O" else str)
    if kind == "b":
        return np.array([{"true": True, "false": False}[cell.lower()] for cell in cells])
    return np.array([float(cell or "nan") if kind == "f" else int(cell) for cell in cells])
