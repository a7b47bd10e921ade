"""One column of numbers from delimited text, as people and spreadsheets save it."""

import codecs
import csv
import io
import math
import re
import reprlib
from pathlib import Path

import numpy as np

from bernphase.io.columns import choose_column
from bernphase.notices import warn
from bernphase_kernels.arrays import Floats

_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none"}
_TOTALS = {"total", "totals", "grand total", "sum"}
_INDEX_NAMES = {"", "rownames", "index", "unnamed: 0"}
_NUMBER = re.compile(r"[+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][+-]?\d+)?", re.ASCII)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")

Rows = list[tuple[int, list[str]]]


def read_column(path: Path, column: str | None) -> Floats:
    """The column's values, with NaN for missing ones. Columns with no header are called 1, 2, and so on."""
    delimiter, rows = _split(decode(path.read_bytes()))
    if not rows:
        raise ValueError("the file is empty")
    first = rows[0][1]
    has_header = column in first or any(
        cell.lower() not in _MISSING and not _is_number(cell) for cell in first
    )
    has_header &= not all(map(_is_number, first))
    names = first if has_header else [str(k + 1) for k in range(len(first))]
    rows = rows[has_header:]
    if len(rows) > 1 and any(cell.lower().rstrip(":") in _TOTALS for cell in rows[-1][1]):
        warn(f"{path}: line {rows.pop()[0]} is a row of totals, and was left out")
    if not rows:
        raise ValueError("it has a header and no data")
    for line, cells in rows:
        if any(cells[len(names) :]):
            raise ValueError(f"line {line} has {len(cells)} fields, and the first line has {len(names)}")
    numeric = [
        k for k in range(len(names)) if any(_is_number(c) for _, row in rows[:1000] for c in row[k : k + 1])
    ]
    chosen = choose_column(
        names, column, [k for k in numeric if names[k].lower() not in _INDEX_NAMES] or numeric
    )
    return _numbers([(line, cells[chosen] if chosen < len(cells) else "") for line, cells in rows], delimiter)


def _is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def decode(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16")
    if b"\0" in content:
        raise ValueError("this is not a text file; save it as CSV")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        return content.decode("cp1252", errors="replace")


def _split(text: str) -> tuple[str, Rows]:
    """The delimiter, and each row that is not blank with its line number."""
    declared = re.match(r"sep=(.)[\r\n]", text)
    opening = re.sub(r'"[^"]*"', "", text.lstrip("\r\n ")[:100_000]).splitlines() or [""]
    delimiter = declared[1] if declared else next((mark for mark in "\t;," if mark in opening[0]), ";")
    reader = csv.reader(
        io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True, strict=False
    )
    try:
        rows = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise ValueError(f"line {reader.line_num} is not valid CSV: {error}") from None
    if '"' in text and text.count('"') % 2 and any("\n" in cell for cell in rows[-1][1]):
        raise ValueError("a quotation mark is never closed")
    return delimiter if delimiter in opening[0] else "", [
        row for row in rows[bool(declared) :] if any(row[1])
    ]


def _numbers(cells: list[tuple[int, str]], delimiter: str) -> Floats:
    with_comma = [(line, cell) for line, cell in cells if "," in cell and _is_number(cell)]
    if with_comma:
        could_be_thousands = delimiter != ";" and all(_THOUSANDS.fullmatch(cell) for _, cell in with_comma)
        if could_be_thousands or any("." in cell for _, cell in cells):
            line, cell = with_comma[0]
            raise ValueError(
                f"line {line}: the comma in {cell!r} may mark decimals or thousands; write it without"
            )
    values = np.full(len(cells), math.nan)
    for k, (line, cell) in enumerate(cells):
        if _is_number(cell):
            values[k] = float(cell.replace(",", "."))
        elif cell.lower() not in _MISSING:
            raise ValueError(f"line {line}: {reprlib.repr(cell)} is not a finite number")
    return values
