"""Which rows of a table are its header, and which are comments or summaries."""

import functools
import math
import re
from collections.abc import Sequence

from bernphase.io.tabular.columns import plain_name
from bernphase.io.tabular.numerals import is_missing, is_number
from bernphase.io.tabular.quantities import TIME_UNITS, quantity
from bernphase.io.tabular.request import Request

Row = tuple[int, list[str]]

_TOTALS = r"(?:grand |sub[- ]?|running )?totals?|sum|summe|gesamt|zwischensumme|totaal|totale|sous-total"
_STATISTICS = (
    r"average|avg|mean|median|count|std?\.? ?dev\.?|std|sd|standard deviation|variance|mittelwert|moyenne"
)
_EXTREMES = r"max|min|maximum|minimum"
_SUMMARY = re.compile(rf"(?:{_TOTALS}|{_STATISTICS}|({_EXTREMES}))\.?(?: ?\(.*\))? ?[:=]?")
_LONG_SUMMARY = re.compile(rf".+ (?:{_TOTALS}|average|count|(max|min)):?|(?:{_TOTALS}|average|mean)[ :].+")
_STEMS = "tota sum gesamt aver avg mean median count std sd dev varia mittel moyen max min".split()  # noqa: SIM905
# A value within this share of a sum or a mean is taken for it.
_SUM_ROUNDING = 1e-9


def is_blank(cells: list[str]) -> bool:
    """Whether the row is empty, or is the fence that a pasted table comes with, or the rule under its header."""
    return not any(map(str.strip, cells)) or bool(
        re.match(r"\s*(```|[-+=:|\s]*(---|===)[-+=:|\s]*$)", "".join(cells))
    )


def is_comment(cells: list[str]) -> bool:
    """Whether the row starts with #. But #N/A and its like are values, and so is #101 if more cells follow."""
    first = cells[0].strip()
    is_label = re.fullmatch(r"#[\w-]*\d[\w-]*", first) and any(map(quantity, cells[1:]))
    return bool(re.match(r"#(?![A-Z/0]+[!?]?$)(?!$)", first)) and not is_label


def uncommented(cells: list[str]) -> list[str]:
    return [cells[0].strip().lstrip("# "), *cells[1:]]


def _is_numeric(cell: str) -> bool:
    """Whether the cell is a number, or was meant to be."""
    return bool(quantity(cell) or (re.fullmatch(r"[\W\d]*\d[\W\d]*", cell) and not _is_date(cell)))


def _is_date(cell: str) -> bool:
    return bool(re.search(r"\d{4}[-/.]\d|\d[-/.]\d{4}|\d/\d+/\d", cell))


def first_data_row(rows: Sequence[list[str]], request: Request) -> int:
    """The row after the header, or 0 if there is none."""
    header = row_that_names(request.column or next(iter(request.roles.values()), None), rows)
    if header is not None:
        return header + 1

    numeric = _numeric_columns(rows)

    def is_data(cells: list[str]) -> bool:
        wanted = [cells[k] for k in numeric if k < len(cells)]
        return len(wanted) == len(numeric) and all(quantity(cell) or is_missing(cell) for cell in wanted)

    start = next(
        (k for k, cells in enumerate(rows) if is_data(cells) and any(map(quantity, cells))), len(rows)
    )

    # Rows with a bad or missing cell are data too, and must not pass for a header.
    while 0 < start < len(rows):
        above = rows[start - 1]
        if not all(map(is_missing, above)) and (start == 1 or not any(map(_is_numeric, above))):
            break
        start -= 1
    return start


def row_that_names(column: str | None, rows: Sequence[list[str]]) -> int | None:
    """The early row that has the wanted column's name among its cells, if there is one."""
    if not column:
        return None

    named = []
    for k, cells in enumerate(rows[:50]):
        # A number may be the column's position, and a title may be its name but is narrower than the table.
        is_position = is_number(column) and column.isdecimal() and len(cells) >= int(column[:9])
        is_wide = len(cells) >= len(rows[-1]) - 1
        if plain_name(column) in map(plain_name, cells) and is_wide and not is_position:
            named.append(k)
    if not named:
        return None

    # Of two in a row, the first is a title.
    if named[0] + 1 in named:
        return named[0] + 1
    return named[0]


def _numeric_columns(rows: Sequence[list[str]]) -> set[int]:
    """The columns that hold numbers in the later rows, which a row of data must fill."""
    later = [cells for cells in rows[len(rows) // 2 :] if not any(map(summary_kind, cells))] or rows
    numeric = {k for cells in later for k, cell in enumerate(cells) if quantity(cell)}

    # A few numbers among labels, as in #101 and 102, do not make such a column.
    def is_label(cell: str) -> bool:
        return cell.strip().startswith("#") and not is_missing(cell) and bool(re.search(r"\d$", cell))

    return {k for k in numeric if not any(is_label(cells[k]) for cells in rows if k < len(cells))}


def is_numeric_header(rows: Sequence[list[str]]) -> bool:
    """Whether the first row names its columns by years, or by 0, 1, … as pandas does, and is unlike the rest."""
    first = [cell.strip() for cell in rows[0]]
    rest = [cells for cells in rows[1:] if len(cells) == len(rows[0])]
    names = {k: int(cell) for k, cell in enumerate(first) if re.fullmatch(r"\d{1,4}", cell)}
    if not (rest and names) or sum(map(bool, map(quantity, first))) > len(names):
        return False

    below = {k: [cells[k].strip() for cells in rest if quantity(cells[k])] for k in names}
    has_fractions = any(cells and not any(map(str.isdigit, cells)) for cells in below.values())
    if list(names.values()) == list(range(len(names))):
        has_index = not first[0] and [cells[0].strip() for cells in rest[:3]] == list("012")[: len(rest)]
        return has_index or (has_fractions and len(names) == len(first))

    def is_year(k: int) -> bool:
        is_smaller = all(
            re.fullmatch(r"\d{0,2}([.,]\d{0,2}|\.\d+)?|[1-3]\d\d([.,]\d\d?)?", cell) for cell in below[k]
        )
        return (
            1900 <= names[k] <= 2100
            and bool(below[k])
            and (is_smaller or not any(map(str.isdigit, below[k])))
        )

    return all(map(is_year, names))


def is_row_of_units(cells: list[str], column: int) -> bool:
    unit = "".join(cells[column : column + 1]).strip()
    is_unit = re.fullmatch(r"-|\(\D*\)|\[\D*\]", unit) or unit.lower() in TIME_UNITS
    return bool(is_unit) and not any(map(quantity, cells))


def may_hold_summaries(text: str) -> bool:
    """A quick look at a long text. Each stem has one of these letters."""
    return any(letter in text for letter in "adgmstADGMST") and any(map(text.lower().__contains__, _STEMS))


@functools.lru_cache(maxsize=2**12)
def summary_kind(cell: str, is_first: bool = False) -> str:
    """ "extreme" for a cell that says max or min, "other" for any other summary's label, and otherwise nothing."""
    name = plain_name(cell).strip("* ")
    found = _SUMMARY.fullmatch(name) or (is_first and _LONG_SUMMARY.fullmatch(name))
    if not found:
        return ""
    if found[1]:
        return "extreme"
    return "other"


class Summaries:
    """Tells the rows of totals and statistics from the data, which it is shown row by row."""

    def __init__(self, first: list[str], chosen: int) -> None:
        # A column in which the very first row says "total" holds kinds of data.
        self._labels = [k for k, cell in enumerate(first) if k != chosen and not summary_kind(cell, True)]
        self._has_first_cell = chosen > 0 and bool(first[0].strip())
        self._count = 0
        self._run = 0
        self._total = 0.0
        self._subtotal = 0.0

    def is_labelled(self, cells: list[str], value: float, earlier: Sequence[float]) -> bool:
        """Max and Min are names too, so those count only beside a value that came before."""
        labels = [cells[k] for k in self._labels if k < len(cells) and cells[k][:1] not in "0123456789"]
        if self._labels[:1] == [0] and cells[0][-1:].isalpha():
            labels.append(cells[0])
        for k, cell in enumerate(labels):
            kind = summary_kind(cell, not k)
            if kind == "other" or (kind and value in earlier[-100_000:]):
                self._run = 0
                self._subtotal = 0.0
                return True

        return False

    def is_unlabelled(self, cells: list[str], value: float) -> bool:
        """Whether the row lacks its first cell, and has the sum or the mean of those before it."""
        if self._has_first_cell and not cells[0].strip() and self._count > 1 and value:
            sums = (
                self._total,
                self._subtotal * (self._run > 1),
                self._total / self._count * (self._count > 3),
            )
            if any(math.isclose(value, one, rel_tol=_SUM_ROUNDING) for one in sums):
                self._run = 0
                self._subtotal = 0.0
                return True

        if not math.isnan(value):
            self._count += 1
            self._run += 1
            self._total += value
            self._subtotal += value

        return False
