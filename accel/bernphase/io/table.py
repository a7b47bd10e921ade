"""One column of numbers from rows of cells, past titles, blank rows and totals."""

import array
import itertools
import re
from pathlib import Path

import numpy as np

from bernphase.io.columns import choose_column, plain_name
from bernphase.io.delimited import Rows, read_in_bulk
from bernphase.io.numerals import decimal_mark, is_missing, is_number, parse
from bernphase.notices import warn
from bernphase_kernels.arrays import Floats

_TOTALS = {"total", "totals", "grand total", "sum"}
_INDEX_NAMES = {"", "rownames", "index", "unnamed: 0"}
_UNIT = re.compile(r"\s*(-|\(\D*\)|\[\D*\])\s*")
_OPENING_ROWS = 2000

Opening = list[tuple[int, list[str]]]


def read_column(
    rows: Rows, column: str | None, decimal: str | None, delimiter: str, path: Path, text: str = ""
) -> Floats:
    """The column's values, with NaN for missing ones. Columns with no header are called 1, 2, and so on.

    If the rows come from `text`, a long regular table is read from that in bulk.
    """
    opening = list(itertools.islice((row for row in rows if not _is_filler(row[1])), _OPENING_ROWS))
    if not opening:
        raise ValueError("the file is empty")
    start = _first_data_row(opening, column)
    if start == len(opening):
        raise ValueError("it has a header and no data, or no column of numbers")
    body, width = opening[start:], len(opening[max(start - 1, 0)][1])
    names = [cell.strip() for cell in opening[start - 1][1]] if start else [str(k + 1) for k in range(width)]
    if delimiter == " " and start and len(body[0][1]) == width + 1:  # R writes no name for the row names
        names, width = ["", *names], width + 1
    numeric = [
        k for k in range(width) if any(is_number(cell) for _, cells in body for cell in cells[k : k + 1])
    ]
    chosen = choose_column(
        names, column, [k for k in numeric if plain_name(names[k]) not in _INDEX_NAMES] or numeric
    )
    if start > 1 and column is None and re.search(r"\d", names[chosen]):
        warn(
            f"{path}: line {opening[start - 1][0]} was taken for the header, and the lines above it for a title"
        )
    is_wordy = len(body) > 1 and start and not any(map(is_number, body[0][1]))
    if is_wordy and _UNIT.fullmatch("".join(body[0][1][chosen : chosen + 1])):
        warn(f"{path}: line {body.pop(0)[0]} is a row of units, and was left out")
    own = [(line, cell) for line, cells in body for cell in cells[chosen : chosen + 1]]
    decimal = decimal or decimal_mark(own, (cell for _, cells in body for cell in cells), delimiter)

    values, last = array.array("d"), body[-1]
    is_long = bool(text) and len(opening) == _OPENING_ROWS
    bulk = read_in_bulk(text, delimiter, last[0], chosen, width, decimal) if is_long else None
    for row in itertools.chain(body, rows if bulk is None else ()):
        line, cells = row
        # Nearly every row is a plain number in a row of the right width, and that path has to be quick.
        try:
            cell = cells[chosen]
            value = float(cell if decimal == "." else cell.replace(".", "!").replace(",", "."))
            plain = len(cells) == width and value - value == 0 and "_" not in cell
        except (ValueError, IndexError):
            plain = False
        if not plain:
            if _is_filler(cells) or (start and cells == opening[start - 1][1]):
                continue
            if any(map(str.strip, cells[width:])):
                raise ValueError(f"line {line} has {len(cells)} fields, and the table has {width} columns")
            value = parse(cells[chosen] if chosen < len(cells) else "", decimal, line)
        values.append(value)
        last = row
    if bulk is not None:
        return np.concatenate([values, bulk])
    if len(values) > 1 and any(plain_name(cell).rstrip(":") in _TOTALS for cell in last[1]):
        warn(f"{path}: line {last[0]} is a row of totals, and was left out")
        values.pop()
    return np.frombuffer(values).copy()


def _is_filler(cells: list[str]) -> bool:
    """A blank row, a comment, or the fence that a pasted table comes with. #N/A and its like are values."""
    return not any(map(str.strip, cells)) or bool(re.match(r"```|#(?![A-Z/0]+[!?]?$)(?!$)", cells[0].strip()))


def _first_data_row(opening: Opening, column: str | None) -> int:
    """The row after the header, or 0 if there is none."""
    rows = [cells for _, cells in opening]
    named = [
        k
        for k, cells in enumerate(rows[:50])
        if column and plain_name(column) in map(plain_name, cells) and not all(map(is_number, cells))
    ]
    # A title may be the column's name too, but is narrower than the table.
    if named := [k for k in named if len(rows[k]) >= len(rows[-1]) - 1 and not is_number(column or "")][:2]:
        return (named[-1] if named[-1] == named[0] + 1 else named[0]) + 1
    later = rows[len(rows) // 2 :]
    numeric = {k for cells in later for k, cell in enumerate(cells) if is_number(cell)}

    def is_data(cells: list[str]) -> bool:
        wanted = [cells[k] for k in numeric if k < len(cells)]
        return len(wanted) == len(numeric) and all(is_number(cell) or is_missing(cell) for cell in wanted)

    start = next(
        (k for k, cells in enumerate(rows) if is_data(cells) and any(map(is_number, cells))), len(rows)
    )
    # Rows with a bad or missing cell are data too, and must not pass for a header.
    while 0 < start < len(rows):
        above = rows[start - 1]
        if not all(map(is_missing, above)) and (start == 1 or not any(map(is_number, above))):
            break
        start -= 1
    return start
