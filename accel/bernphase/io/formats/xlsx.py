"""Excel's workbooks."""

from __future__ import annotations

import io
import zipfile
from pathlib import Path
from typing import Any

from bernphase.io.reading import parsing, require_size
from bernphase.io.table import read_column
from bernphase_kernels.arrays import Floats


def recognises(content: bytes, path: Path) -> bool:
    return content.startswith(b"PK\x03\x04")


def read_samples(content: bytes, path: Path, column: str | None, **options: Any) -> Floats:
    """A formula gives the value that was saved with it."""
    from openpyxl import load_workbook

    with parsing(".xlsx file"):
        unpacked = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist())
    require_size(unpacked)
    sheet = options["sheet"]
    with parsing(".xlsx file"):
        book = load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        tables: dict[str, list[list[str]]] = {}
        for page in book.worksheets:
            page.reset_dimensions()  # some programs write wrong ones
            if sheet is None or page.title.strip().casefold() == sheet.strip().casefold():
                rows = [
                    ["" if cell is None else str(cell) for cell in row]
                    for row in page.iter_rows(values_only=True)
                ]
                tables |= {page.title: rows} if any(map(any, rows)) else {}
    if len(tables) != 1:
        listing = ", ".join(map(repr, book.sheetnames))
        raise ValueError(f"choose a sheet that has data, with `sheet`; its sheets are {listing}")
    return read_column(enumerate(tables.popitem()[1], 1), column, options["decimal"] or ".", "", path)
