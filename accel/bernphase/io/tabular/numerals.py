"""Numbers as people write them: with a decimal point or comma, and with marks between the thousands."""

import math
import re
import reprlib
import unicodedata
from collections.abc import Iterable

_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", ".", "nat", "<na>"}
_SPACES = " '’"

_FORMS = {
    decimal: re.compile(
        rf"[+-]?(?:(?:[1-9]\d{{0,2}}(?:[{group}{_SPACES}]\d{{3}})+|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?",
        re.ASCII,
    )
    for decimal, group in (".,", ",.")
}
_PLAIN = {
    decimal: str.maketrans({decimal: ".", group: None} | dict.fromkeys(_SPACES))
    for decimal, group in (".,", ",.")
}


def tidy(cell: str) -> str:
    return (cell if cell.isascii() else unicodedata.normalize("NFKC", cell).replace("−", "-")).strip()


def is_missing(cell: str) -> bool:
    return tidy(cell).lower() in _MISSING


def _readings(cell: str) -> list[str]:
    """The decimal marks with which the cell is a number."""
    return [decimal for decimal, form in _FORMS.items() if form.fullmatch(tidy(cell))]


def is_number(cell: str) -> bool:
    return bool(_readings(cell))


def parse(cell: str, decimal: str, line: int) -> float:
    """The cell's value, or NaN if it is missing."""
    text = tidy(cell)
    if _FORMS[decimal].fullmatch(text):
        value = float(text.translate(_PLAIN[decimal]))
        if math.isfinite(value):
            return value
    if text.lower() in _MISSING:
        return math.nan

    hint = "; we read numbers, clock times such as 0:02:05, units of time and currencies"
    hint += "; for dates, give `start` and `end`, or `gaps`"
    if is_number(cell):
        hint = f" with the decimal mark {decimal!r}; make the marks agree, or give `decimal`"
    raise ValueError(f"line {line}: {reprlib.repr(cell)} is not a finite number{hint}")


def whole_numeral(word: str, line: int) -> float:
    """A number as programs write it: with Fortran's D, as a fraction, or with a decimal comma that is plainly one."""
    number = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][+-]?\d+)?"
    if len(_readings(word)) == 1 and word.count(",") == 1 and "." not in word:
        text = word.replace(",", ".")
    else:
        text = word

    found = re.fullmatch(rf"({number})(?:/({number}))?", text, re.ASCII)
    if found:
        above, below = (float(part.lower().replace("d", "e")) for part in found.groups("1"))
        if below:
            return above / below

    raise ValueError(f"line {line}: {reprlib.repr(word)} is not a number; write it as 1.5, 1.5e-3 or 3/2")


def decimal_mark(
    own: list[tuple[int, str]], others: Iterable[str], delimiter: str, is_money: bool = False
) -> str:
    """The mark, from a column's first cells or else the other columns'. A cell such as 1,234 alone settles nothing."""
    cells = [cell for _, cell in own]
    unclear = [(line, cell) for line, cell in own if re.search("[.,]", cell) and len(_readings(cell)) == 2]
    for evidence in (cells, others if unclear else ()):
        marks = [readings[0] for readings in map(_readings, evidence) if len(readings) == 1]
        if marks:
            return max(".,", key=marks.count)

    if not unclear:
        if delimiter == ";":
            return ","
        return "."

    line, cell = unclear[0]
    mark = "," if "," in cell else "."
    if is_money:  # which has two decimals, not three
        if mark == ",":
            return "."
        return ","
    if mark == ("," if delimiter == ";" else "."):
        return mark

    # Thousands come with smaller whole numbers, and decimals seldom do.
    if mark == "," and delimiter == "," and any(re.fullmatch(r"\d{2,3}", tidy(cell)) for cell in cells):
        return "."

    raise ValueError(
        f"line {line}: the {mark!r} in {cell!r} may mark decimals or thousands; give `decimal='.'` or `decimal=','`"
    )
