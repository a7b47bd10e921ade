"""Excel's workbooks."""

from __future__ import annotations

import io
import zipfile
from pathlib import Path

from bernphase.io.reading import parsing, require_size
from bernphase.io.tabular.request import Columns, Request
from bernphase.io.tabular.table import read_table


def recognises(content: bytes, path: Path) -> bool:
    return content.startswith(b"PK\x03\x04")


def read_columns(content: bytes, request: Request) -> Columns:
    """A formula gives the value that was saved with it."""
    from openpyxl import load_workbook

    with parsing(".xlsx file"):
        unpacked = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist())
    require_size(unpacked)
    sheet = request.sheet
    decimal = request.decimal or "."
    with parsing(".xlsx file"):
        book = load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        tables: dict[str, list[list[str]]] = {}
        for page in book.worksheets:
            page.reset_dimensions()  # some programs write wrong ones
            if sheet is None or page.title.strip().casefold() == sheet.strip().casefold():
                rows = [[_as_text(cell, decimal) for cell in row] for row in page.iter_rows(values_only=True)]
                if any(map(any, rows)):
                    tables[page.title] = rows

    if len(tables) != 1:
        listing = ", ".join(map(repr, book.sheetnames))
        raise ValueError(f"choose a sheet that has data, with `sheet`; its sheets are {listing}")

    _, rows = tables.popitem()
    return read_table(enumerate(rows, 1), request._replace(decimal=decimal), "")


def _as_text(cell: object, decimal: str) -> str:
    """The decimal mark is that of the cells of text, so numbers are written with it too."""
    if cell is None:
        return ""
    if isinstance(cell, float):
        return str(cell).replace(".", decimal)
    return str(cell)
