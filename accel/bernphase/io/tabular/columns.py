"""Picks the columns that the user means."""

import re
import reprlib
import unicodedata
from collections.abc import Callable

from bernphase.io.tabular.quantities import Quantity, quantity
from bernphase.io.tabular.request import Request
from bernphase.io.tabular.statuses import is_status

_INDEX_NAME = re.compile(r"|row ?names?|index|unnamed: 0")
_ID_NAME = re.compile(r"(.*[\W_])?(id|no|nr|#)\.?|row|ticket|serial|key|uid")
_STATUS_NAME = re.compile(
    r"(.*[\W_])?(status|event|cens|censor|censored|censoring|suspended|dead|death|died|failed|failure|observed|delta)\??"
)
_CENSORED_NAME = re.compile(r"(?<!un)cens|susp|alive|surviv")
_COUNT_NAME = re.compile(r"(.*[\W_])?(count|counts|freq|frequency|weight|weights)|n|qty|quantity|occurrences")
_DATE = re.compile(
    r"\s*(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/. ](\d\d?|[^\W\d]{3,})[-/. ]\d{2,4}|(\d+\.){3}\d+$)"
)
_SECONDS_IN_A_DAY = 86400


def plain_name(name: str) -> str:
    return unicodedata.normalize("NFKC", name).strip().casefold()


def listing(names: list[str]) -> str:
    return ", ".join(map(reprlib.repr, names[:20])) + (", ..." if len(names) > 20 else "")


def find_column(names: list[str], wanted: str) -> int:
    """The position of the column with this name, whatever its case and outer spaces, or with this number from 1."""
    matches = [k for k, name in enumerate(names) if name == wanted]
    matches = matches or [k for k, name in enumerate(names) if plain_name(name) == plain_name(wanted)]
    if not matches and wanted.isascii() and wanted.isdigit() and 0 < int(wanted[:9]) <= len(names):
        return int(wanted) - 1
    if not matches:
        message = f"it has no column {wanted!r}; its columns are {listing(names)}"
        if not listing(names).isascii():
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

    warn_of_unnamed_roles(request, names, cells, chosen)
    return chosen


def warn_of_unnamed_roles(
    request: Request, names: list[str], cells: list[list[str]], chosen: dict[str, int]
) -> None:
    """A column that looks as if it mattered, and was not named, gets a word. So does a status that looks inverted."""
    tells_of_ends = any(role in chosen for role in ("status", "censored", "until", "end", "gaps"))
    for k, name in enumerate(names):
        role = _likely_role(plain_name(name), cells[k])
        if not role or role in chosen or k in chosen.values() or (role == "status" and tells_of_ends):
            continue

        if role == "count":
            flag = "count"
            as_if = "each row counts once"
        else:
            flag = "censored" if _CENSORED_NAME.search(plain_name(name)) else "status"
            as_if = "every time counts as an end that was seen"
        request.warn(f"the column {name!r} looks like a {role}; unless you name it with `{flag}`, {as_if}")

    if "status" in chosen and _CENSORED_NAME.search(plain_name(names[chosen["status"]])):
        request.warn(
            f"a true {names[chosen['status']]!r} was taken to mean that the end was seen; if it means the opposite, "
            "name the column with `censored`"
        )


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
        raise ValueError(f"it has several columns ({listing(names)}); choose one with `column`")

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


def role_by_name(name: str) -> str:
    """The role that an array's name suggests, if any."""
    if _STATUS_NAME.fullmatch(plain_name(name)):
        return "status"
    if _COUNT_NAME.fullmatch(name) and name != "n":
        return "count"
    return ""
