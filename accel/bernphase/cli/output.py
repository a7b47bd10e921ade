"""Tables for people, JSON for programs, and the progress bar."""

import itertools
import json
import math
import sys
from collections.abc import Sequence
from typing import Any

from bernphase.inputs.notices import one_line


def say(text: str = "") -> None:
    encoding = sys.stdout.encoding or "utf-8"
    print(one_line(text).encode(encoding, "replace").decode(encoding))


def print_json(document: dict[str, Any] | list[dict[str, Any]]) -> None:
    print(json.dumps(_strict(document), indent=2, allow_nan=False))


def _strict(value: Any) -> Any:
    """JSON has no NaN or infinity, so they become null and "inf"."""
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        if math.isnan(value):
            return None
        return str(value)

    return value


def print_table(title: str, rows: Sequence[dict[str, Any]]) -> None:
    """Aligned columns that are never wrapped or cut, so that a table survives a pipe."""
    lines = [list(rows[0]), *([_cell(value) for value in row.values()] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    aligns = ["<" if all(isinstance(row[name], str) for row in rows) else ">" for name in rows[0]]
    lines.insert(1, ["-" * width for width in widths])
    say(title)
    for line in lines:
        say("  ".join(f"{cell:{a}{w}}" for cell, a, w in zip(line, aligns, widths, strict=True)).rstrip())


def _cell(value: Any) -> str:
    if isinstance(value, bool):
        if value:
            return "yes"
        return "no"
    if value is None:
        return "none"
    if isinstance(value, float):
        return f"{value:.6g}"

    return str(value)


def in_words(row: dict[str, Any]) -> dict[str, Any]:
    """A search's outcome as a row of a table, which says what it means if there is no order."""
    shown = {name: "" if value is None else value for name, value in row.items() if name != "reason"}
    if row["n"]:
        return shown
    return shown | {"n": "none exists" if row["proved"] else "none found"}


def rows_of(data: Any) -> list[dict[str, Any]]:
    """A row for each cell of a Dataset, with its coordinates and then its variables."""
    dims = next(iter(data.values())).dims
    points = itertools.product(*(data[name].values.tolist() for name in dims))
    columns = {str(name): values.values.ravel().tolist() for name, values in data.items()}
    return [
        dict(zip(dims, point, strict=True)) | {name: column[k] for name, column in columns.items()}
        for k, point in enumerate(points)
    ]
