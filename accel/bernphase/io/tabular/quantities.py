"""Cells that hold more than a number: a clock time, a unit, a currency, or a mark such as the one in >500."""

import array
import functools
import re
import reprlib
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from bernphase.io.tabular.numerals import is_number, parse, tidy
from bernphase_kernels.arrays import Floats

_DAY = 86400.0
_SPELLINGS = {
    "ns nsec nanosecond": 1e-9,
    "μs us μsec usec microsecond": 1e-6,
    "ms msec millisecond": 1e-3,
    "s sec second": 1.0,
    "min m minute": 60.0,
    "h hr hour": 3600.0,
    "d day": _DAY,
    "w wk week": 7 * _DAY,
    "month mo": 365.25 * _DAY / 12,
    "year y yr": 365.25 * _DAY,
}
_SECONDS = {names.split()[0]: size for names, size in _SPELLINGS.items()}
#: By spelling, the first name of each unit of time.
TIME_UNITS = {
    name + ending: names.split()[0]
    for names in _SPELLINGS
    for name in names.split()
    for ending in (("", "s") if len(name) > 1 and not name.endswith("s") else ("",))
}
_CLOCK = "clock times"
_SHORT_CLOCK = "clock times of two parts"

_NUMERAL = r"[+-]?[\d.,'’ ]*\d\.?(?:e[+-]?\d+)?"
_MONEY = r"(?:us|[acr])?\$|[€£¥₹₩₽]|usd|eur|gbp|jpy|chf|cad|aud|cny|inr|sek|nok|dkk|pln|kr\.?|zł"
_MARKED = re.compile(r"(?:([<>≤≥])=?\s*)?(.*?)(\+?)", re.DOTALL)
_PRICE = re.compile(
    rf"(-?)({_MONEY})\s*({_NUMERAL})|({_NUMERAL})\s*({_MONEY}|%|[kmg]?b|k?g|km|mi|miles|cycles)"
)
_PART = re.compile(rf"({_NUMERAL})\s*([^\W\d_]+)\.?[\s,]*")
_TIME = re.compile(r"(?:(\d+)[-.](?=\d+:\d+:))?(?:(\d+):(?=[0-5]?\d:))?(\d+):([0-5]?\d)(?:[.,](\d+))?")
_ISO = re.compile(r"p(\d+d)?(?:t([\d.hms]+))?")


class Quantity(NamedTuple):
    """The numeral counts in the unit, and then come the seconds. `side` is 1 for "more than" and −1 for "less"."""

    numeral: str
    unit: str = ""
    side: int = 0
    seconds: float = 0.0

    @property
    def is_money(self) -> bool:
        return bool(re.fullmatch(_MONEY, self.unit))


@functools.lru_cache(maxsize=2**14)
def quantity(cell: str) -> Quantity | None:
    """What the cell holds, or None if it is no number of any kind."""
    if is_number(cell):
        return Quantity(cell)
    if len(cell) > 80:
        return None
    marked = _MARKED.fullmatch(tidy(cell).lower())
    if not marked:
        return None

    mark, text, plus = marked.groups()
    found = Quantity(text) if is_number(text) else _with_a_unit(text)
    if found is None or not is_number(found.numeral) or (mark and plus):
        return None

    if mark in ("<", "≤"):
        return found._replace(side=-1)
    return found._replace(side=int(bool(mark or plus)))


def _with_a_unit(text: str) -> Quantity | None:
    """A price or a measure, or a time such as 1h 30m, PT90S or 0:01:30."""
    price = _PRICE.fullmatch(text)
    if price:
        if price[2]:
            return Quantity(price[1] + price[3], price[2])
        return Quantity(price[4], price[5])

    iso = _ISO.fullmatch(text)
    if iso:
        text = "".join(iso.groups(""))

    parts = []
    at = 0
    while True:
        part = _PART.match(text, at)
        if not part or part[2] not in TIME_UNITS:
            break
        parts.append((part[1], TIME_UNITS[part[2]]))
        at = part.end()

    if at == len(text) and len(parts) == 1:
        return Quantity(*parts[0])

    # Several parts, or a clock after them, add up to seconds.
    clock = _TIME.fullmatch(text, at)
    if not (clock or (parts and at == len(text))) or not all(
        re.fullmatch(r"\d+([.,]\d+)?", n) for n, _ in parts
    ):
        return None

    seconds = sum(float(numeral.replace(",", ".")) * _SECONDS[unit] for numeral, unit in parts)
    if clock:
        days, hours, minutes, whole, fraction = clock.groups("0")
        if parts and not clock[2]:
            return None
        seconds += int(days) * _DAY + int(hours) * 3600 + int(minutes) * 60 + float(f"{whole}.{fraction}")

    return Quantity("0", _SHORT_CLOCK if clock and not (clock[2] or clock[5]) else _CLOCK, 0, seconds)


class TimeCells:
    """A column of times or amounts. Only the cells that are not plain numbers come here, and their units are kept."""

    def __init__(self, name: str, decimal: str) -> None:
        self.name = name
        self._decimal = decimal
        #: By unit, and by side, the positions of its cells.
        self.units: dict[str, array.array[int]] = {}
        self.sides: dict[int, array.array[int]] = {}
        self.first_marked = ""

    @property
    def has_clock_times(self) -> bool:
        return _CLOCK in self.units or _SHORT_CLOCK in self.units

    def value(self, cell: str, line: int, position: int) -> float:
        found = quantity(cell)
        if found is None:
            return parse(cell, self._decimal, line)
        if found.unit:
            self.units.setdefault(found.unit, array.array("q")).append(position)
        if found.side:
            self.sides.setdefault(found.side, array.array("q")).append(position)
            self.first_marked = self.first_marked or f"line {line}: {reprlib.repr(cell)}"

        return parse(found.numeral, self._decimal, line) + found.seconds


def to_one_unit(columns: Sequence[tuple[TimeCells, Floats]], say: Callable[[str], None]) -> None:
    """One unit leaves the numbers as they are. Clock times, and several units of time, become seconds."""
    units = list(dict.fromkeys(unit for cells, _ in columns for unit in cells.units))
    if not units:
        return

    listing = ", ".join(units)
    is_money = len(units) == 1 and Quantity("", units[0]).is_money
    if not all(unit in (*_SECONDS, _CLOCK, _SHORT_CLOCK) for unit in units) and len(units) > 1:
        raise ValueError(f"its values are in different units ({listing}); convert them to one")

    in_seconds = len(units) > 1 or units[0] in (_CLOCK, _SHORT_CLOCK)
    for cells, values in columns:
        is_bare = np.isfinite(values) & (values != 0)
        is_hours = bool(re.search(r"(?i)\bh+:mm\b(?!:)", cells.name))
        for unit, positions in cells.units.items():
            at = np.array(positions)[np.array(positions) < len(values)]
            is_bare[at] = False
            if in_seconds:
                values[at] *= 60 if is_hours and unit == _SHORT_CLOCK else _SECONDS.get(unit, 1)

        if is_bare.any() and not is_money and (in_seconds or cells.units):
            raise ValueError(
                f"{values[is_bare][0]:g} in the column {cells.name!r} has no unit, where others have ({listing}); give "
                "every value its unit, or none"
            )
        if _SHORT_CLOCK in cells.units and not is_hours:
            say(
                f"in {cells.name!r}, a time such as 2:05 was read as minutes and seconds; for hours, write 2:05:00"
            )

    say(f"values in {listing} were read as " + ("seconds" if in_seconds else "plain numbers"))
