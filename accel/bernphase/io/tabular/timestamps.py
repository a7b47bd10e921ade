"""Columns of moments in time: dates with times of day, times of day alone, or plain numbers."""

import datetime
import functools
import math
import re
import reprlib
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from bernphase.io.tabular.numerals import decimal_mark, is_missing, is_number, parse, tidy
from bernphase_kernels.arrays import Floats

_MICROSECOND = datetime.timedelta(microseconds=1)
_MICROSECONDS_IN_A_SECOND = 1e6
# As in POSIX, a year of two digits is from 1969 to 2068.
_CENTURY_TURN = 69
# The decimal mark, and the kind of moment, are judged from so many cells.
_FIRST_CELLS = 2000

_MONTHS = {name: k for k, name in enumerate("jan feb mar apr may jun jul aug sep oct nov dec".split(), 1)}  # noqa: SIM905
_NUMERIC_DATE = r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}"
_NAMED_DATE = r"\d\d?[-/. ]+[a-z]{3,9}[-/. ,]+\d\d(?:\d\d)?|[a-z]{3,9}\.? \d\d?,? \d{4}"
_STAMP = re.compile(
    rf"(?:[a-z]{{3,9}},? (?=\d\d? [a-z]|[a-z]{{3}}))?({_NUMERIC_DATE}|{_NAMED_DATE})?[\st_:,]*"
    r"(?:(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d+))?)?\s*(?:([ap])\.?m\.?)?\s*(z|utc|gmt)?\s*([+-]\d\d(?::?\d\d)?)?)?",
    re.ASCII,
)
_FINE_DIGITS = re.compile(r":\d\d[.,]\d{6}(\d+)")
_ANY_DATE = "2000-01-01"


class Cells(NamedTuple):
    """A column's cells, and the line that each stands on."""

    texts: Sequence[str]
    lines: Sequence[int]

    def described(self, k: int) -> str:
        if self.lines[k]:
            return f"line {self.lines[k]}: {reprlib.repr(self.texts[k])}"
        return f"`now` = {reprlib.repr(self.texts[k])}"


class Moments(NamedTuple):
    """Columns on one scale, with NaN for a missing cell.

    Their differences are exact, and are then divided by `per_unit`.
    """

    columns: list[Floats]
    per_unit: float
    #: Whether they are times of day with no date.
    lack_dates: bool = False

    @property
    def unit(self) -> str:
        """Plain numbers keep theirs, which is unknown."""
        return "" if self.per_unit == 1 else "seconds"


def is_moment(cell: str) -> bool:
    found = _STAMP.fullmatch(tidy(cell).lower())
    return is_number(cell) or bool(found and (found[1] or found[2]))


def read_moments(
    columns: list[Cells],
    decimal: str | None,
    delimiter: str,
    dayfirst: bool | None,
    say: Callable[[str], None],
) -> Moments:
    """Timestamps give seconds, and numbers keep their unit. All columns must be of one kind."""
    first = [
        (line, cell)
        for texts, lines in columns
        for line, cell in zip(lines[:_FIRST_CELLS], texts[:_FIRST_CELLS], strict=True)
        if not is_missing(cell)
    ]
    if not first or is_number(first[0][1]):
        mark = decimal or decimal_mark(first, (), delimiter)
        return Moments(_numbers(columns, mark, first[0][1] if first else ""), 1.0)

    try:
        return Moments(_microseconds(columns, str.strip), _MICROSECONDS_IN_A_SECOND)
    except (ValueError, TypeError):
        pass

    # Some cell is not in the form of ISO 8601, so each is rewritten in it.
    parts = [[_parts(column, k) for k in range(len(column.texts))] for column in columns]
    known = [
        (column, k, part)
        for column, own in zip(columns, parts, strict=True)
        for k, part in enumerate(own)
        if part
    ]
    _require_alike(known)

    dates = {part.date for _, _, part in known if part.date}
    is_day_first = _is_day_first(dates, dayfirst, say)
    rewritten = [
        Cells([_in_iso(part, is_day_first) if part else "" for part in own], column.lines)
        for column, own in zip(columns, parts, strict=True)
    ]
    return Moments(_microseconds(rewritten, str), _MICROSECONDS_IN_A_SECOND, not dates)


def _numbers(columns: list[Cells], decimal: str, first: str) -> list[Floats]:
    """Whole numbers are counted from the first, as nanoseconds since 1970 have more digits than a float."""
    origin = int(first) if first.strip().isdecimal() else 0

    def value(cell: str, line: int) -> float:
        if cell.isdecimal():
            return int(cell) - origin
        if decimal == "." and cell.replace(".", "", 1).isdecimal():
            return float(cell) - origin
        return parse(cell, decimal, line) - origin

    return [np.array(list(map(value, texts, lines)), float) for texts, lines in columns]


def _microseconds(columns: list[Cells], cleaned: Callable[[str], str]) -> list[Floats]:
    """Cells in the form of ISO 8601, counted from the first of them."""
    origin = None
    found = []
    for column in columns:
        values = np.full(len(column.texts), math.nan)
        for k, cell in enumerate(map(cleaned, column.texts)):
            try:
                moment = datetime.datetime.fromisoformat(cell)
            except ValueError as error:
                if is_missing(cell):
                    continue
                raise ValueError(f"{column.described(k)} is no date and time: {error}") from None

            origin = origin or moment
            values[k] = (moment - origin) / _MICROSECOND

        # Python's datetime stops at microseconds.
        if any(map(_FINE_DIGITS.search, column.texts[:_FIRST_CELLS])):
            values += [
                float(f"0.{digits[1]}") if digits else 0 for digits in map(_FINE_DIGITS.search, column.texts)
            ]
        found.append(values)

    return found


class _Parts(NamedTuple):
    date: str
    time: str
    zone: str


def _parts(column: Cells, k: int) -> _Parts | None:
    """A cell's date as it is written, and its time and zone as in ISO 8601. None if it is missing."""
    text = tidy(column.texts[k]).lower()
    found = _STAMP.fullmatch(text)
    if not (found and (found[1] or found[2])):
        if is_missing(text):
            return None
        raise ValueError(
            f"{column.described(k)} is no timestamp, as others are; write it as 2025-01-31 14:05:00"
        )

    date, hour, minute, second, fraction, half, universal, offset = found.groups("")
    hours = int(hour or 0)
    if half:
        hours = hours % 12 + 12 * (half == "p")

    time = f"{hours:02}:{minute or '00'}:{second or '00'}.{fraction or '0'}"
    return _Parts(date, time, offset or ("Z" if universal else ""))


def _require_alike(known: list[tuple[Cells, int, _Parts]]) -> None:
    """Moments can be subtracted only if all have a date, or none. So it is with zones."""
    model = known[0][2]
    for column, k, part in known:
        if bool(part.date) != bool(model.date):
            raise ValueError(
                f"{column.described(k)}: some timestamps have a date and some have none; give all one"
            )
        if bool(part.zone) != bool(model.zone):
            raise ValueError(
                f"{column.described(k)}: some timestamps have a time zone and some have none; give all one"
            )


def _is_day_first(dates: set[str], given: bool | None, say: Callable[[str], None]) -> bool:
    """The one order of day and month that a file has. With points, the day always comes first."""
    unclear = [date for date in sorted(dates) if re.fullmatch(r"\d\d?[-/.]\d\d?[-/.]\d+", date)]
    if given is not None:
        return given

    pairs = {date: [int(number) for number in re.split(r"[-/.]", date)[:2]] for date in unclear}
    day_first = [date for date, (first, _) in pairs.items() if first > len(_MONTHS) or "." in date]
    month_first = [date for date, (_, second) in pairs.items() if second > len(_MONTHS)]
    if day_first and month_first:
        raise ValueError(
            f"the date {day_first[0]} has the day first, and {month_first[0]} the month; a file must keep to one order"
        )

    swappable = [date for date, (first, second) in pairs.items() if first != second]
    if day_first or month_first or not swappable:
        return not month_first

    question = f"in the date {swappable[0]}, the day and the month could be either way round"
    if len(dates) > 1:
        raise ValueError(f"{question}; give `dayfirst=True` or `dayfirst=False`")
    say(f"{question}, but that changes nothing, as there is no other date")
    return True


def _in_iso(parts: _Parts, is_day_first: bool) -> str:
    return f"{_iso_date(parts.date, is_day_first)}T{parts.time}{parts.zone}"


@functools.lru_cache(maxsize=2**14)
def _iso_date(date: str, is_day_first: bool) -> str:
    if not date:
        return _ANY_DATE

    first, second, third = re.split(r"[-/., ]+", date)
    if first.isalpha():
        month, day, year = first, second, third
    elif len(first) > 2:
        year, month, day = first, second, third
    elif is_day_first or second.isalpha():
        day, month, year = first, second, third
    else:
        month, day, year = first, second, third

    if len(year) == 2:
        year = ("19" if int(year) >= _CENTURY_TURN else "20") + year
    return f"{year}-{_MONTHS.get(month[:3], month):0>2}-{day:0>2}"
