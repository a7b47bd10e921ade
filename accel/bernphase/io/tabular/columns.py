"""Picks the columns that the user means."""

import re
import reprlib
import unicodedata
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bernphase.inputs.notices import warn
from bernphase.io.tabular.quantities import Quantity, is_status, quantity
from bernphase_kernels.arrays import Floats

#: What a column may be for, beside the times.
ROLES = ("status", "until", "entry", "count")

_INDEX_NAME = re.compile(r"|row ?names?|index|unnamed: 0")
_ID_NAME = re.compile(r"(.*[\W_])?(id|no|nr|#)\.?|row|ticket|serial|key|uid")
_STATUS_NAME = re.compile(
    r"(.*[\W_])?(status|event|cens|censor|censored|dead|death|died|failed|failure|observed|delta)\??"
)
_COUNT_NAME = re.compile(r"(.*[\W_])?(count|counts|freq|frequency|weight|weights)|n|qty|quantity|occurrences")
_DATE = re.compile(
    r"\s*(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/. ](\d\d?|[^\W\d]{3,})[-/. ]\d{2,4}|(\d+\.){3}\d+$)"
)
_SECONDS_IN_A_DAY = 86400


class Request(NamedTuple):
    """What to read. `roles` has the columns that were named for any of ROLES."""

    path: Path
    column: str | None
    roles: Mapping[str, str]
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None

    def warn(self, message: str) -> None:
        warn(f"{self.path}: {message}")


class Columns(NamedTuple):
    """The column `name` under "times", and any others by role. A missing value is NaN.

    `sides` is 1 for a time that was outlived and −1 for one that was not reached, as the cell `first_marked` shows.
    """

    name: str
    values: dict[str, Floats]
    sides: Floats | None = None
    first_marked: str = ""


def plain_name(name: str) -> str:
    return unicodedata.normalize("NFKC", name).strip().casefold()


def _listing(names: list[str]) -> str:
    return ", ".join(map(reprlib.repr, names[:20])) + (", ..." if len(names) > 20 else "")


def find_column(names: list[str], wanted: str) -> int:
    """The position of the column with this name, whatever its case and outer spaces, or with this number from 1."""
    matches = [k for k, name in enumerate(names) if name == wanted]
    matches = matches or [k for k, name in enumerate(names) if plain_name(name) == plain_name(wanted)]
    if not matches and wanted.isascii() and wanted.isdigit() and 0 < int(wanted[:9]) <= len(names):
        return int(wanted) - 1
    if not matches:
        message = f"it has no column {wanted!r}; its columns are {_listing(names)}"
        if not _listing(names).isascii():
            message += "; if those look wrong, give `encoding`"
        raise ValueError(message)
    if len(matches) > 1:
        raise ValueError(f"{len(matches)} columns are called {wanted!r}; rename one")

    return matches[0]


def choose_columns(request: Request, names: list[str], cells: list[list[str]]) -> dict[str, int]:
    """The position of the times and of each role, from the names and the first cells of all columns."""
    chosen = {role: find_column(names, name) for role, name in request.roles.items()}
    others = [k for k in range(len(names)) if k not in chosen.values()]
    likely_roles = {k: _likely_role(plain_name(names[k]), cells[k]) for k in others}
    hinted = {k: role for k, role in likely_roles.items() if role}
    if request.column is not None:
        chosen = {"times": find_column(names, request.column)} | chosen
    else:
        chosen = {"times": _only_candidate(request, names, cells, others, hinted)} | chosen
    if len(set(chosen.values())) < len(chosen):
        raise ValueError("one column was named for two purposes; give each its own")

    # A column that looks as if it mattered, and was not named, gets a word.
    for k, role in hinted.items():
        if role not in chosen and k != chosen["times"] and not (role == "status" and "until" in chosen):
            as_if = (
                "every time counts as an end that was seen" if role == "status" else "each row counts once"
            )
            request.warn(
                f"the column {names[k]!r} looks like a {role}; unless you name it with `{role}`, {as_if}"
            )

    if "status" in chosen and re.search("cens|susp|alive|surviv", plain_name(names[chosen["status"]])):
        request.warn(
            f"a true {names[chosen['status']]!r} was taken to mean that the end was seen; if not, invert it"
        )
    return chosen


def _likely_role(name: str, cells: list[str]) -> str:
    """ "status" or "count" if the column's name and cells look like one, and otherwise nothing."""
    kinds = {cell.strip().lower() for cell in cells} - {"", "na"}
    if not kinds or _INDEX_NAME.fullmatch(name) or _ID_NAME.fullmatch(name):
        return ""
    if (
        _STATUS_NAME.fullmatch(name)
        and len(kinds) <= 3
        and not any(re.search(r"[1-9]\d|\.\d*[1-9]", kind) for kind in kinds)
    ):
        return "status"
    if len(kinds) == 2 and all(map(is_status, kinds)) and len(cells) > 3:
        return "status"
    if _COUNT_NAME.fullmatch(name) and all(re.fullmatch(r"[\d,' ]+(\.0*)?", kind) for kind in kinds):
        return "count"

    return ""


def _only_candidate(
    request: Request, names: list[str], cells: list[list[str]], others: list[int], hinted: dict[int, str]
) -> int:
    """The one column that can be the times. An id, a label, a status, a count and a time of day each give way."""
    numbers = {k: list(filter(None, map(quantity, cells[k]))) for k in others}
    candidates = [k for k in others if numbers[k]]
    if not candidates:
        raise ValueError("it has no column of numbers")

    rules: tuple[Callable[[int], bool], ...] = (
        lambda k: _is_id(names[k]),
        lambda k: _is_mostly_words(cells[k], numbers[k]),
        lambda k: k in hinted,
        lambda k: _is_time_of_day(names[k], numbers[k]),
    )
    for gives_way in rules:
        candidates = [k for k in candidates if not gives_way(k)] or candidates
    if len(candidates) > 1:
        raise ValueError(f"it has several columns ({_listing(names)}); choose one with `column`")

    # The one that is left may be no data either, if the true column could not be read or is empty.
    (k,) = candidates
    without_numbers = [j for j in others if not numbers[j]]
    could_be_id = k in hinted or _are_serial_numbers(numbers[k])
    unread = _unread_rival(k, could_be_id, without_numbers, names, cells)
    if unread is not None:
        example = next(filter(str.strip, cells[unread]))
        raise ValueError(
            f"its only column of numbers, {names[k]!r}, may be no data, and {names[unread]!r} has cells such as "
            f"{reprlib.repr(example)} that we cannot read; mend those, or give `column`"
        )

    if names[k] and _is_id(names[k]):
        empty = [names[j] for j in without_numbers if names[j]]
        if empty:
            raise ValueError(
                f"the column {empty[0]!r} has no values, and {names[k]!r} is no data; give `column` if it is"
            )
        request.warn(f"its only column, {names[k]!r}, looks like an id and not like data")
    return k


def _is_id(name: str) -> bool:
    plain = plain_name(name)
    return bool(_INDEX_NAME.fullmatch(plain) or _ID_NAME.fullmatch(plain) or re.search("[a-z]I[Dd]$", name))


def _is_mostly_words(cells: list[str], numbers: list[Quantity]) -> bool:
    words = sum(bool(re.search(r"[^\W\d]{2}", cell)) for cell in cells)
    return 2 * len(numbers) < words


def _is_time_of_day(name: str, numbers: list[Quantity]) -> bool:
    """Whether they are clock times that rise within a day, and too many to do so by chance."""
    seconds = [one.seconds for one in numbers]
    is_telling = len(seconds) > 3 or plain_name(name) in ("time", "timestamp")
    return is_telling and seconds == sorted(seconds) and min(seconds) > 0 and max(seconds) < _SECONDS_IN_A_DAY


def _are_serial_numbers(numbers: list[Quantity]) -> bool:
    are_distinct = len(set(numbers)) == len(numbers)
    return are_distinct and all(one.numeral.strip().isdigit() and not one.unit for one in numbers)


def _unread_rival(
    k: int, could_be_id: bool, without_numbers: list[int], names: list[str], cells: list[list[str]]
) -> int | None:
    """A column that could not be read, and is likelier than column k to be the data."""
    filled = [j for j in without_numbers if any(map(str.strip, cells[j]))]
    if _is_id(names[k]) and filled and (names[k] or filled[-1] > k):
        return filled[-1]
    if not could_be_id:
        return None

    for j in filled:
        starts_as_a_number = [re.match(r"[^\w#]{0,3}\d", cell) and not _DATE.match(cell) for cell in cells[j]]
        if 2 * sum(map(bool, starts_as_a_number)) > len(cells[j]):
            return j
    return None


def from_arrays(request: Request, names: list[str], take: Callable[[int], Any], times: int) -> Columns:
    """The columns of a format of arrays, in which `take` gives the one at a position."""
    chosen = {"times": times} | {role: find_column(names, name) for role, name in request.roles.items()}
    values = {role: np.asarray(take(k)).ravel() for role, k in chosen.items()}
    if len({len(one) for one in values.values()}) > 1:
        raise ValueError("the columns that were named differ in length")

    for role, one in values.items():
        if one.dtype.kind == "m":
            values[role] = one / np.timedelta64(1, "s")
            request.warn("timedeltas were read as seconds")
        elif one.dtype.kind not in ("biuf" if role == "status" else "iuf"):
            raise ValueError(f"{names[chosen[role]]!r} holds {one.dtype}, and not real numbers")

    for k, name in enumerate(names):
        if _STATUS_NAME.fullmatch(plain_name(name)):
            role = "status"
        elif _COUNT_NAME.fullmatch(name) and name != "n":
            role = "count"
        else:
            continue
        if role not in chosen and k not in chosen.values():
            request.warn(f"{name!r} looks like a {role}; if it is one, name it with `{role}`")

    return Columns(names[times], {role: one.astype(float) for role, one in values.items()})


def only_or_named(names: list[str], request: Request, candidates: list[int]) -> int:
    """The position of the column that was named, or else of the one candidate that has no other role."""
    if request.column is not None:
        return find_column(names, request.column)

    taken = [find_column(names, name) for name in request.roles.values()]
    candidates = [k for k in candidates if k not in taken]
    if not candidates:
        raise ValueError("it has no column of numbers")
    if len(candidates) > 1:
        raise ValueError(f"it has several columns ({_listing(names)}); choose one with `column`")

    return candidates[0]
