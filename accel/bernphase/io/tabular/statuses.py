"""Cells that say whether an end was seen."""

import math
import re
import reprlib

import numpy as np

from bernphase.io.tabular.numerals import is_missing, tidy
from bernphase_kernels.arrays import Floats

# A cell's code. The first two depend on what the column is for. F is "false" beside T, and "failed" beside S.
_FALSE, _TRUE, _LETTER_F, _ENDED, _OUTLIVED = range(5)
_CODES = {
    word: code
    for code, words in {
        _TRUE: "1 true t yes y",
        _FALSE: "0 false no n",
        _LETTER_F: "f",
        _ENDED: "fail failed failure dead died event",
        _OUTLIVED: "s susp suspended suspension c censored alive survived running",
    }.items()
    for word in words.split()
}


def status_code(cell: str, line: int) -> float:
    """A code for `seen_ends`, or NaN if the cell is missing."""
    word = tidy(cell).lower()
    if word in _CODES:
        return _CODES[word]
    if is_missing(word):
        return math.nan
    if re.fullmatch(r"[01]([.,]0*)?(e[+-]?0+)?", word):
        return float(word[0])

    raise ValueError(
        f"line {line}: the status {reprlib.repr(cell)} is none of 1/0, true/false, yes/no and F/S; write 1 where the "
        "end was seen, and 0 where it was not"
    )


def is_status(cell: str) -> bool:
    return tidy(cell).lower() in _CODES


def seen_ends(values: dict[str, Floats]) -> dict[str, Floats]:
    """The same columns, with the codes under "status" or "censored" turned into a status of 1 or 0."""
    role = next((role for role in ("status", "censored") if role in values), None)
    if role is None:
        return values

    codes = values[role]
    if (codes == _OUTLIVED).any() and not (codes == _TRUE).any():
        codes = np.where(codes == _LETTER_F, _ENDED, codes)

    is_flag = np.isin(codes, (_FALSE, _TRUE, _LETTER_F))
    is_seen = np.where(is_flag, (codes == _TRUE) == (role == "status"), codes == _ENDED)
    others = {name: column for name, column in values.items() if name != role}
    return others | {"status": np.where(np.isnan(codes), math.nan, is_seen)}
