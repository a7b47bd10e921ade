"""Each number in the papers' tables, beside its recomputation. `printed.csv` holds them as they were printed."""

import csv
import functools
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from importlib import resources

from bernphase.reproduction.recipes import RECIPES

#: Left out unless it is asked for, as its 60 fits are slow.
SLOW_TABLE = "adph-ml:4-8"

ERRATA = {
    "not-a-bound": "the paper's order is not a bound, as its curve crosses the target's",
    "misprint": "the printed value is wrong",
    "square-for-cube": "the paper undoes its time scale with a square in place of a cube",
    "unknown-convention": "the paper's way of discretising is not known, and 16 that were tried do not give these",
}
# One unit in the last printed place, with room for the rounding of the difference.
_ONE_UNIT = 1.0001


@dataclass(frozen=True)
class PrintedValue:
    """`status` is "agrees", "erratum" for a known difference, or "differs" for any other."""

    table: str
    target: str
    settings: str
    quantity: str
    printed: str
    recomputed: float | None
    status: str
    note: str


def choose_tables(words: list[str]) -> list[str]:
    """The tables that these names, or names of papers, stand for."""
    if not words:
        return [name for name in RECIPES if name != SLOW_TABLE]

    chosen = []

    for word in words:
        matches = [name for name in RECIPES if word in (name, name.partition(":")[0], "all")]
        if not matches:
            raise ValueError(
                f"there is no table {word!r}; choose all, a paper, or one of {', '.join(RECIPES)}"
            )
        chosen += matches

    return list(dict.fromkeys(chosen))


def entries(table: str) -> Iterator[PrintedValue]:
    """Each of the table's printed values, beside its recomputation."""

    @functools.cache
    def recompute(target: str, settings: str) -> dict[str, float | None]:
        pairs = (setting.split("=") for setting in settings.split())
        return RECIPES[table][1](target, **{key: _parsed(value) for key, value in pairs})

    printed = resources.files(__package__).joinpath("printed.csv").read_text(encoding="utf-8")
    for row in csv.DictReader(printed.splitlines()):
        if row["table"] != table:
            continue

        value = recompute(row["target"], row["settings"])[row["quantity"]]
        erratum = row.pop("erratum")
        if _agrees(row["printed"], value):
            yield PrintedValue(**row, recomputed=value, status="agrees", note="")
        elif erratum:
            yield PrintedValue(**row, recomputed=value, status="erratum", note=ERRATA[erratum])
        else:
            yield PrintedValue(**row, recomputed=value, status="differs", note="")


def _parsed(text: str) -> int | float | str:
    if text[0].isalpha():
        return text
    if text.isdecimal():
        return int(text)
    return float(text)


def _agrees(printed: str, value: float | None) -> bool:
    """The papers often chop digits, so one unit in the last place is allowed, except in a count."""
    if printed == "none" or value is None or isinstance(value, int):
        return printed == str(value).lower()
    return abs(value - float(printed)) <= _ONE_UNIT * 10.0 ** int(Decimal(printed).as_tuple().exponent)
