"""Durations from a table of timestamps."""

import functools
import itertools
import operator
import re

import numpy as np

from bernphase.io.tabular import layout
from bernphase.io.tabular.columns import find_column, warn_of_unnamed_roles
from bernphase.io.tabular.delimited import Rows
from bernphase.io.tabular.durations import durations
from bernphase.io.tabular.layout import Row
from bernphase.io.tabular.numerals import decimal_mark, parse
from bernphase.io.tabular.request import STATUS_ROLES, Columns, Request
from bernphase.io.tabular.statuses import seen_ends, status_code
from bernphase.io.tabular.timestamps import Cells, is_moment, read_moments
from bernphase_kernels.arrays import Floats

# The header is looked for among so many rows.
_OPENING_ROWS = 50
# A row that starts otherwise is neither a comment, nor a rule or a fence.
_MARKS = ("#", "-", "=", "+", "`", ":", " ")
# Where spaces part the cells, these words belong to the one before them.
_DATE = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}")
_AFTER_A_TIME = re.compile(r"(?i)[ap]m|utc|gmt|[+-]\d\d:?\d\d")


def read_log(rows: Rows, request: Request, delimiter: str) -> Columns:
    opening = list(itertools.islice((row for row in rows if not layout.is_blank(row[1])), _OPENING_ROWS))
    header, body = _split(opening, request, delimiter)
    if not body:
        raise ValueError("it has a header and no data")

    if header:
        names = [cell.strip() for cell in header]
    else:
        names = [str(k + 1) for k in range(len(_joined(body[0][1], delimiter)))]
    chosen = {role: find_column(names, name) for role, name in request.roles.items()}
    if len(set(chosen.values())) < len(chosen):
        raise ValueError("one column was named for two purposes; give each its own")

    first_rows = [cells for _, cells in body if len(cells) == len(names)]
    warn_of_unnamed_roles(
        request, names, [[cells[k] for cells in first_rows] for k in range(len(names))], chosen
    )
    columns = _gather(itertools.chain(body, rows), header, len(names), chosen, request, delimiter)

    stamps = [columns.pop(role) for role in request.moment_roles]
    if request.now is not None:
        stamps.append(Cells([str(request.now)], [0]))
    moments = read_moments(stamps, request.decimal, delimiter, request.dayfirst, request.warn)

    others = seen_ends({role: _numbers(role, cells, request, delimiter) for role, cells in columns.items()})
    lines = stamps[0].lines
    values = durations(request, moments, others, lambda row: f"line {lines[row]}")
    return Columns(request.log_name, values, unit=moments.unit)


def _split(opening: list[Row], request: Request, delimiter: str) -> tuple[list[str], list[Row]]:
    """The header's cells, if there is one, and the rows below it."""
    if not opening:
        raise ValueError("the file is empty")

    rows = [layout.uncommented(cells) for _, cells in opening]
    named = layout.row_that_names(request.roles[request.moment_roles[0]], rows)
    if named is not None:
        return rows[named], opening[named + 1 :]

    def is_data(cells: list[str]) -> bool:
        return not layout.is_comment(cells) and any(map(is_moment, _joined(cells, delimiter)))

    start = next((k for k, (_, cells) in enumerate(opening) if is_data(cells)), len(opening))
    if start and (start == len(opening) or len(rows[start - 1]) == len(_joined(rows[start], delimiter))):
        return rows[start - 1], opening[start:]
    return [], opening[start:]


def _joined(words: list[str], delimiter: str) -> list[str]:
    """Where spaces part the cells, a date and the time after it are one."""
    if delimiter != " ":
        return words

    cells: list[str] = []
    for word in words:
        follows_a_date = cells and _DATE.fullmatch(cells[-1]) and re.match(r"\d\d?:\d\d", word)
        if follows_a_date or (cells and ":" in cells[-1] and _AFTER_A_TIME.fullmatch(word)):
            cells[-1] += f" {word}"
        else:
            cells.append(word)
    return cells


def _gather(
    rows: Rows, header: list[str], width: int, chosen: dict[str, int], request: Request, delimiter: str
) -> dict[str, Cells]:
    """The chosen columns' cells, without comments, blank rows, repeated headers and totals."""
    pick = operator.itemgetter(*chosen.values(), 0)
    first_moment = chosen[request.moment_roles[0]]
    picked = []
    lines = []
    for line, cells in rows:
        # Nearly every row is regular, and that path has to be quick.
        if len(cells) != width or cells[0].startswith(_MARKS) or not cells[first_moment][:1].isdigit():
            if (
                layout.is_blank(cells)
                or layout.is_comment(cells)
                or [cell.strip() for cell in cells] == header
            ):
                continue
            if len(cells) != width:
                cells = _joined(cells, delimiter)
            if any(map(str.strip, cells[width:])):
                raise ValueError(f"line {line} has {len(cells)} fields, and the table has {width} columns")

            cells = cells + [""] * (width - len(cells))
            if not is_moment(cells[first_moment]) and any(map(layout.summary_kind, cells)):
                request.warn(f"line {line} is a row of totals or statistics, and was left out")
                continue

        picked.append(pick(cells))
        lines.append(line)

    return {role: Cells([row[k] for row in picked], lines) for k, role in enumerate(chosen)}


def _numbers(role: str, cells: Cells, request: Request, delimiter: str) -> Floats:
    """A column beside the timestamps. Each distinct cell is read once."""
    first_lines = dict(zip(reversed(cells.texts), reversed(cells.lines), strict=True))
    read = status_code
    if role not in STATUS_ROLES:
        mark = request.decimal or decimal_mark(
            [(line, cell) for cell, line in first_lines.items()], (), delimiter
        )
        read = functools.partial(_number, mark)

    values = {cell: read(cell, line) for cell, line in first_lines.items()}
    return np.array([values[cell] for cell in cells.texts], float)


def _number(decimal: str, cell: str, line: int) -> float:
    return parse(cell, decimal, line)
