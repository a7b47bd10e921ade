"""From the bytes of a text table to its rows of cells."""

import codecs
import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from bernphase.io.tabular.layout import may_hold_summaries
from bernphase.io.tabular.numerals import is_missing, is_number
from bernphase.io.tabular.quantities import quantity
from bernphase.io.tabular.timestamps import is_moment
from bernphase_kernels.arrays import Floats

#: Each row with its line number.
Rows = Iterator[tuple[int, list[str]]]

# The delimiter that stands for two or more spaces.
_GAP = "  "
_SPLIT_NUMBER = re.compile(r"\s*[+-]?\d+(,\d+)?([eE][+-]?\d+)?\s*")


def decode(content: bytes, encoding: str | None = None) -> str:
    """The text, in the encoding given or in one that is guessed.

    Digits are the same in every Windows code page, so a wrong guess at one can only spoil names.
    """
    opening = content[:2000]
    if encoding is None and opening.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif encoding is None and opening.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif encoding is None and opening.count(0) > len(opening) / 4:
        encoding = "utf-16-le" if opening[1::2].count(0) > opening[::2].count(0) else "utf-16-be"

    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(f"there is no encoding {encoding!r}") from None
    except UnicodeError:
        if encoding:
            raise ValueError(
                f"this is not a text file in {encoding}; give `encoding`, or save it as CSV"
            ) from None
        text = content.decode("cp1252", errors="replace")

    if "\0" in text:
        raise ValueError("this is not a text file, nor of a format that we know; save it as CSV or .xlsx")
    return text.lstrip("\ufeff").removesuffix("\x1a")


def split_text(text: str, column: str | None, decimal: str | None) -> tuple[str, Rows]:
    """The delimiter, which is "" for a single column, and the rows."""
    declared = re.match(r'"?sep=([^\r\n"])"?[\r\n]', text)

    # The delimiter is guessed from the first lines, without what is quoted, fenced or a comment.
    lines = re.split(r"\r\n?|\n", re.sub(r'"[^"]*"', '""', text[:200_000]))[:200]
    lines = [
        line for line in lines if line.strip() and not re.match(r"```|\s*#(?!([\w-]*\d[\w-]*)?[,;|\t])", line)
    ]
    if declared:
        delimiter = declared[1]
    else:
        delimiter = _guess_delimiter(lines, column, decimal)
    if not delimiter and re.search(r'"[\d.]+,[\d,.]+"', text[:200_000]):
        delimiter = ","  # only a writer that separates by commas has to quote them

    # A StringIO would hold four bytes for every character.
    stream = io.TextIOWrapper(io.BytesIO(text.encode(errors="replace")), encoding="utf-8", newline="")
    if delimiter == _GAP:
        return delimiter, _aligned_rows(stream, len(_between_gaps(lines[-1])))
    if delimiter == " ":
        return delimiter, ((number, _words(line)) for number, line in enumerate(stream, 1))
    return delimiter, _csv_rows(stream, delimiter or "\0", bool(declared), text.count('"') % 2 == 1)


def read_in_bulk(
    text: str,
    delimiter: str,
    after_line: int,
    parsers: dict[int, Callable[[str], float] | None],
    width: int,
    decimal: str,
) -> Floats | None:
    """The columns in all later lines by NumPy's parser, or None if any line needs a closer look."""
    if delimiter in (" ", _GAP, decimal):
        return None

    rest = "".join(re.split(r"\r\n?|\n", text, maxsplit=after_line)[after_line:])

    # A row that lacks its first cell may be a total.
    is_ragged = bool(delimiter) and 0 not in parsers and any(ending + delimiter in rest for ending in "\r\n")
    if (
        not rest.strip()
        or "#" in rest
        or (decimal == "," and "." in rest)
        or is_ragged
        or may_hold_summaries(rest)
    ):
        return None

    lines = io.TextIOWrapper(
        io.BytesIO(rest.replace(decimal, ".").encode(errors="replace")), encoding="utf-8"
    )
    special: Any = {k: parser for k, parser in parsers.items() if parser}
    try:
        values = np.loadtxt(
            lines,
            delimiter=delimiter or ";",
            usecols=list(parsers),
            converters=special or None,
            comments=None,
            quotechar='"',
            ndmin=2,
        ).T
    except ValueError:
        return None

    # NumPy takes rows with extra fields, and infinities, without a word.
    regular = rest.count(delimiter or ";") == values.shape[1] * (width - 1)
    if regular and np.isfinite(values[[k not in special for k in parsers]]).all():
        return values
    return None


def _guess_delimiter(lines: list[str], column: str | None, decimal: str | None) -> str:
    """The first mark that most of the later lines have. The first lines may be titles."""
    body = lines[len(lines) // 3 :]
    for mark in "\t;|":
        if sum(mark in line for line in body) > len(body) / 2:
            return mark

    if _is_one_column_with_units(lines, column) or (
        body and all(":" in line and is_moment(line) and " " in line.strip() for line in body)
    ):
        return ""
    if _has_spaces_in_cells(lines, body):
        return _GAP

    # Spaces part the columns if all lines have as many words, and no comma stands between those.
    words = [line.split() for line in body]
    aligned = (
        len({len(line) for line in words}) == 1 and len(words[0]) > 1 and not all(map(is_number, body[-5:]))
    )
    commas_between = any(
        word[-1] == "," or ("," in word and not is_number(word)) for line in words for word in line
    )
    commas_between |= (
        len({line.count(",") for line in lines}) == 1 and "," in lines[0] and " " not in lines[0]
    )
    if aligned and not commas_between and all(any(map(quantity, line)) for line in words[1:]):
        return " "

    numeric = [line for line in lines if _SPLIT_NUMBER.fullmatch(line)]
    if not any("," in line for line in body):
        return ""
    if any("," in line and line not in numeric for line in body) or any(
        "," in line for line in lines if line not in numeric
    ):
        return ","

    # Every comma stands between digits, and no header has one.
    if decimal == "," or len(numeric) < len(lines) or not all("," in line for line in numeric):
        return ""
    if column is None and decimal is None:
        raise ValueError(
            f"the comma in {numeric[0]!r} may mark decimals or columns; give `decimal=','` or `column=1`"
        )

    return ","


def _has_spaces_in_cells(lines: list[str], body: list[str]) -> bool:
    """Whether wide gaps part every line into as many cells, where single spaces do not."""
    widths = {len(_between_gaps(line)) for line in body}
    if len(widths) != 1 or min(widths) < 2 or any(re.search(r",\s\s", line) for line in body):
        return False

    table = [line for line in lines if len(_between_gaps(line)) in widths]
    has_numbers = all(
        any(quantity(cell) or is_moment(cell) for cell in _between_gaps(line)) for line in body[1:]
    )
    return has_numbers and len({len(_words(line)) for line in table}) > 1


def _between_gaps(line: str) -> list[str]:
    return re.split(r"\s{2,}", line.strip())


def _aligned_rows(stream: Iterable[str], width: int) -> Rows:
    """Rows whose cells wide gaps part. An empty cell leaves no mark, so a short row of data is refused."""
    for number, line in enumerate(stream, 1):
        cells = _between_gaps(line)
        if 1 < len(cells) < width and not cells[0].startswith("#") and quantity(cells[0]):
            raise ValueError(
                f"line {number} has {len(cells)} of the {width} aligned columns; write NA in empty cells"
            )
        yield number, cells


def _is_one_column_with_units(lines: list[str], column: str | None) -> bool:
    """The comma in $1,200 and the space in 850 ms part nothing, unless a header has them too."""
    found = [quantity(line) for line in lines]
    first = next((k for k, one in enumerate(found) if one), len(lines))
    if not all(
        one or is_missing(line) or line == '""'
        for one, line in zip(found[first:], lines[first:], strict=True)
    ):
        return False
    if 0 < first < len(lines):
        header = lines[first - 1]
    else:
        header = ""
    if "," in header or (column and column.casefold() in header.casefold().split()[:-1] and column != header):
        return False

    return any(one and (one.unit or one.side) for one in found) and not any(
        re.search(r":\d\d,\d+$", line) and not header for line in lines
    )


def _words(line: str) -> list[str]:
    """The cells of a line that spaces part. R quotes its text, and a comment's mark belongs to its first word."""
    if '"' not in line and "#" not in line:
        return line.split()
    return [word.strip('"') for word in re.findall(r'^\s*#\s+\S+|"[^"]*"|\S+', line)]


def _csv_rows(stream: Iterable[str], delimiter: str, skip_first: bool, odd_quotes: bool) -> Rows:
    reader = csv.reader(stream, delimiter=delimiter, skipinitialspace=delimiter != "\t")
    cells: list[str] = []
    try:
        if skip_first:
            next(reader)
        for cells in reader:
            yield reader.line_num, cells
    except csv.Error as error:
        raise ValueError(
            f"line {reader.line_num} is not valid CSV, or a quotation mark is never closed: {error}"
        ) from None

    if cells and re.search("[\r\n]", cells[-1]) and odd_quotes:
        raise ValueError("a quotation mark is never closed")
