"""Columns of numbers from rows of cells, past titles, comments, blank rows and totals."""

import array
import contextlib
import functools
import itertools
import math
import re
from collections.abc import Callable, Iterable

import numpy as np

from bernphase.io.tabular import layout
from bernphase.io.tabular.columns import choose_columns
from bernphase.io.tabular.delimited import Rows, read_in_bulk
from bernphase.io.tabular.layout import Row
from bernphase.io.tabular.log_table import read_log
from bernphase.io.tabular.numerals import decimal_mark, is_missing, parse
from bernphase.io.tabular.quantities import TIME_UNITS, TimeCells, quantity, to_one_unit
from bernphase.io.tabular.request import STATUS_ROLES, Columns, Request
from bernphase.io.tabular.statuses import seen_ends, status_code
from bernphase_kernels.arrays import Floats

# The layout is worked out from so many rows at the start.
_OPENING_ROWS = 2000
# A last value within this share of the others' sum may be their total.
_SUM_ROUNDING = 1e-9
# Values under this share of the total could not show in that comparison.
_SIZABLE = 1e-7
# Intervals under this share of their distance from 0 are narrow. Larger numbers than the second may count from 1970.
_NARROW = 0.25
_EPOCH = 1e8


def read_table(rows: Rows, request: Request, delimiter: str, text: str = "") -> Columns:
    """Columns with no header are called 1, 2, and so on.

    If the rows come from `text`, a long regular table is read from that in bulk.
    """
    if request.moment_roles:
        return read_log(rows, request, delimiter)

    opening = list(itertools.islice((row for row in rows if not layout.is_blank(row[1])), _OPENING_ROWS))
    names, header, above, body = _split(opening, request, delimiter)
    data = [cells for _, cells in body if not layout.is_comment(cells)]
    cells = [[row[k] if k < len(row) else "" for row in data] for k in range(len(names))]
    chosen = choose_columns(request, names, cells)
    column = chosen["times"]
    if header and request.column is None and re.match(r"\W*\d" if not above else r".*\d", names[column]):
        request.warn(
            f"line {header[0]} was taken for the header, and not for data; if that is wrong, add a header"
        )
    if len(body) > 1 and header and layout.is_row_of_units(body[0][1], column):
        request.warn(f"line {body.pop(0)[0]} is a row of units, and was left out")

    reader = _Reader(request, names, chosen, cells, _decimal(request, body, chosen, delimiter))
    reader.note_lookalikes(above, "stand above the header")
    reader.read(body, header)
    is_long = bool(text) and len(opening) == _OPENING_ROWS
    if not (is_long and reader.read_in_bulk(text, delimiter, body[-1][0])):
        reader.read(rows, header)

    return reader.finished()


def _split(
    opening: list[Row], request: Request, delimiter: str
) -> tuple[list[str], Row | None, list[Row], list[Row]]:
    """The names, the row that they come from, the rows above it, and the rest."""
    plain = [row for row in opening if not layout.is_comment(row[1])]
    if not plain:
        raise ValueError("the file is empty")

    rows = [cells for _, cells in plain]
    start = layout.first_data_row(rows, request)
    if start == len(rows):
        raise ValueError(
            "it has a header and no data, or no column of numbers; for timestamps, give `start` and `end`, or `gaps`"
        )
    if not start and layout.is_numeric_header(rows):
        start = 1
        if request.column is not None:
            request.warn(f"line {plain[0][0]} was taken for the header, and not for data")

    at = opening.index(plain[max(start - 1, 0)])
    above = opening[:at]
    body = opening[at + bool(start) :]
    if start:
        header = plain[start - 1]
    else:
        header = None
    if not start and above:  # NumPy and loggers write the header as a comment
        cells = layout.uncommented(above[-1][1])
        if (
            len(cells) == len(rows[0])
            and not any(map(quantity, cells))
            and (len(cells) > 1 or request.column)
        ):
            header = above.pop()[0], cells
    if header is None:
        return [str(k + 1) for k in range(len(rows[0]))], None, above, body

    names = [cell.strip() for cell in header[1]]

    # R writes no name for the row names.
    has_row_names = (
        all(len(cells) == len(names) + 1 for cells in rows[start:])
        and (
            delimiter == " "
            or [cells[0] for cells in rows[start : start + 3]] == list("123")[: len(rows) - start] != ["1"]
        )
        and all(cells[-1].strip() for cells in rows[start:])
    )
    return [""] * has_row_names + names, header, above, body


def _decimal(request: Request, body: list[Row], chosen: dict[str, int], delimiter: str) -> str:
    """The decimal mark that was given, or else the one that the chosen columns' cells show."""
    columns = [k for role, k in chosen.items() if role not in STATUS_ROLES]
    read = [(line, quantity(cells[k])) for line, cells in body for k in columns if k < len(cells)]
    found = [(line, one) for line, one in read if one]

    own = [(line, one.numeral) for line, one in found]
    others = (cell for _, cells in body for cell in cells)
    return request.decimal or decimal_mark(own, others, delimiter, any(one.is_money for _, one in found))


class _Reader:
    """Gathers the chosen columns, and the lines that were left out, by reason."""

    def __init__(
        self, request: Request, names: list[str], chosen: dict[str, int], cells: list[list[str]], decimal: str
    ) -> None:
        self._request = request
        self._width = len(names)
        self._chosen = chosen
        self._decimal = decimal
        self._name = names[chosen["times"]]
        self._values = {role: array.array("d") for role in chosen}
        self._times = {
            role: TimeCells(names[k], decimal)
            for role, k in chosen.items()
            if role not in (*STATUS_ROLES, "count")
        }
        self._summaries = layout.Summaries([column[0] for column in cells], chosen["times"])
        self._numeric = {chosen["times"], *(k for k, column in enumerate(cells) if quantity(column[0]))}
        self._left_out: dict[str, list[int]] = {}

        after = chosen["times"] + 1
        self._has_units = after < len(names) and _holds_mixed_units(names[after], cells[after])

    def note_lookalikes(self, rows: Iterable[Row], why: str) -> None:
        """Note those of these rows that are left out for this reason, though they look like data."""
        for line, cells in rows:
            cells = layout.uncommented(cells)
            if len(cells) == self._width and all(quantity(cells[k]) for k in self._numeric):
                self._left_out.setdefault(f"may be data, but {why}", []).append(line)

    def _value(self, role: str, cells: list[str], line: int) -> float:
        k = self._chosen[role]
        if k < len(cells):
            cell = cells[k]
        else:
            cell = ""
        if role in STATUS_ROLES:
            return status_code(cell, line)
        if self._has_units and role == "times" and not is_missing(cell):
            cell = " ".join(cells[k : k + 2])

        # Nearly every cell is a plain number, and that path has to be quick.
        try:
            value = float(cell if self._decimal == "." else cell.replace(".", "!").replace(",", "."))
            if (value - value == 0 or (role in ("until", "cutoff") and value > 0)) and "_" not in cell:
                return value
        except ValueError:
            pass

        if role == "count":
            return parse(cell, self._decimal, line)
        return self._times[role].value(cell, line, len(self._values[role]))

    def _is_summary(self, cells: list[str]) -> bool:
        if not layout.may_hold_summaries("".join(cells)):
            return False
        found = quantity("".join(cells[self._chosen["times"] :][:1]))
        value = math.nan
        with contextlib.suppress(ValueError):
            if found:
                value = parse(found.numeral, self._decimal, 0) + found.seconds
        return self._summaries.is_labelled(cells, value, self._values["times"])

    def read(self, rows: Iterable[Row], header: Row | None) -> None:
        for line, cells in rows:
            if cells:
                first = cells[0].lstrip()[:1]
            else:
                first = ""
            if not first.isdigit():
                if layout.is_blank(cells) or (header and cells == header[1]):
                    continue
                if layout.is_comment(cells):
                    self.note_lookalikes([(line, cells)], "start with #")
                    continue
            if len(cells) > 1 and self._is_summary(cells):
                self._left_out.setdefault("", []).append(line)
                continue
            if len(cells) > self._width and any(map(str.strip, cells[self._width :])):
                raise ValueError(
                    f"line {line} has {len(cells)} fields, and the table has {self._width} columns"
                )

            values = [self._value(role, cells, line) for role in self._chosen]
            if self._summaries.is_unlabelled(cells, values[0]):
                self._left_out.setdefault("", []).append(line)
                self._forget(len(self._values["times"]))
                continue

            for column, value in zip(self._values.values(), values, strict=True):
                column.append(value)

    def _forget(self, position: int) -> None:
        """Drop what was noted of the cells at this position, whose row is left out."""
        for cells in self._times.values():
            for positions in (*cells.units.values(), *cells.sides.values()):
                if positions and positions[-1] == position:
                    positions.pop()

    def read_in_bulk(self, text: str, delimiter: str, after_line: int) -> bool:
        """Read all later lines at once, if they are regular enough. It returns whether they were."""
        if self._has_units:
            return False

        special: dict[str, Callable[[str], float]] = {
            **dict.fromkeys(STATUS_ROLES, functools.cache(lambda cell: status_code(cell, 0))),
            "until": lambda cell: (
                float(cell.replace("_", "!")) if cell.strip() not in ("", "NA") else math.nan
            ),
        }
        parsers = {k: special.get(role) for role, k in self._chosen.items()}
        found = read_in_bulk(text, delimiter, after_line, parsers, self._width, self._decimal)

        if found is None:
            return False

        for column, values in zip(self._values.values(), found, strict=True):
            column.frombytes(values.tobytes())
        return True

    def finished(self) -> Columns:
        values = seen_ends({role: np.frombuffer(column).copy() for role, column in self._values.items()})
        if _ends_in_its_sum(values["times"]) and "status" not in values:
            self._forget(len(values["times"]) - 1)
            values = {role: column[:-1] for role, column in values.items()}
            self._request.warn("the last value is the sum of all others, so it was left out as a total")

        to_one_unit([(cells, values[role]) for role, cells in self._times.items()], self._request.warn)
        for why, lines in self._left_out.items():
            listing = ", ".join(map(str, lines[:5]))
            if len(lines) > 5:
                listing += f" and {len(lines) - 5:,} more"
            if not why and len(lines) == 1:
                self._request.warn(f"line {listing} is a row of totals or statistics, and was left out")
            else:
                self._request.warn(f"lines that {why or 'are totals or statistics'} were left out: {listing}")

        for role, cells in self._times.items():
            if role != "times" and cells.sides:
                raise ValueError(
                    f"{cells.first_marked} is censored, which only the times can be; for an open end, leave it empty"
                )

        times = self._times["times"]
        if "until" in values and _look_like_moments(times, values):
            self._request.warn(
                f"{times.name!r} and {self._times['until'].name!r} were read as the least and the most that each "
                "time may be; if they say when it began and ended, name them with `start` and `end`"
            )

        sides = np.zeros(len(values["times"]))
        for side, positions in times.sides.items():
            sides[np.array(positions, int)] = side
        return Columns(self._name, values, sides if sides.any() else None, times.first_marked)


def _look_like_moments(times: TimeCells, values: dict[str, Floats]) -> bool:
    """Whether intervals are likelier to be starts and ends: by their name, or as they are narrow and far from 0."""
    is_closed = np.isfinite(values["until"] - values["times"])
    if "count" in values or not is_closed.any():
        return False

    starts = values["times"][is_closed]
    is_narrow = np.median(values["until"][is_closed] - starts) < _NARROW * starts.min()
    is_named_so = re.search(r"(?i)start|begin|arriv|open|pickup", times.name)
    if is_named_so:
        return bool(starts.min() > 0)
    return bool(is_narrow and (times.has_clock_times or starts.min() > _EPOCH))


def _holds_mixed_units(name: str, cells: list[str]) -> bool:
    """Whether this column gives the units of the times before it, and they are not all the same."""
    units = {cell.strip().lower() for cell in cells} - {""}
    if not re.search(r"(?i)unit|^\d+$", name) or not units <= TIME_UNITS.keys():
        return False
    return len({TIME_UNITS[unit] for unit in units}) > 1


def _ends_in_its_sum(values: Floats) -> bool:
    """Whether the last value is the sum of the others, beyond the chance that a few small whole numbers have."""
    total = float(np.nansum(values[:-1]))
    if not (len(values) > 3 and math.isclose(total, values[-1], rel_tol=_SUM_ROUNDING)):
        return False

    sizable = np.unique(values[:-1][values[:-1] > _SIZABLE * total])
    has_fractions = bool((sizable % 1).any())
    if len(sizable) > 3:
        return total >= 50 or has_fractions
    return len(sizable) > 2 and total >= 1000
