"""Matrix Market files."""

import io
import re
from pathlib import Path
from typing import Any, BinaryIO

import scipy

from bernphase.io.tabular.delimited import decode
from bernphase.io.tabular.numerals import whole_numeral
from bernphase.markov.chain import require_room

SUFFIXES = (".mtx",)
PARTS = ("alpha",)
_PLAIN = r"-?\d+(?:\.\d+)?(?:[eE][+-]?\d+)?"


def recognises(content: bytes, path: Path) -> bool:
    return decode(content).lstrip().startswith("%%")


def read_ctmc(content: bytes, model: str) -> Any:
    """SciPy's reader stops within a numeral that it does not know, so each is checked or written anew for it."""
    lines = decode(content).replace("\xa0", " ").strip().splitlines()

    # The head ends with the line of sizes, which is the first that is no comment.
    start = next((k + 1 for k, line in enumerate(lines) if line.strip()[:1] not in ("", "%")), len(lines))
    head = "\n".join([re.sub(r"(?i)\b(integer|double)\b", "real", lines[0]), *lines[1:start], ""]).encode()
    rows, columns, count, form, field, _ = scipy.io.mminfo(io.BytesIO(head))
    require_room(max(rows, columns), count)
    if field == "pattern":
        raise ValueError("it gives the pattern of a matrix, with no rates")
    if field != "real":
        raise ValueError(f"its entries are {field}, and not rates")

    indices = r"\s*\d+\s+\d+\s+" if form == "coordinate" else r"\s*"
    plain = re.compile(rf"({indices})({_PLAIN})\s*", re.ASCII)
    other = re.compile(rf"({indices})(\S+)\s*", re.ASCII)
    body = []
    for number, line in enumerate(lines[start:], start + 1):
        if plain.fullmatch(line):
            body.append(line)
            continue

        entry = other.fullmatch(line)
        if entry:
            body.append(f"{entry[1]}{whole_numeral(entry[2], number)!r}")
        elif line.strip()[:1] not in ("", "%"):
            raise ValueError(
                f"line {number} is not {'row, column and rate' if form == 'coordinate' else 'one rate'}"
            )

    return scipy.io.mmread(io.BytesIO(head + "\n".join([*body, ""]).encode()), spmatrix=False)


def read_labels(content: bytes) -> dict[str, list[int]]:
    return {}


def export(chain: Any, stream: BinaryIO, about: str) -> dict[str, bytes]:
    """Write T, and give alpha for a file beside it."""
    scipy.io.mmwrite(stream, chain.generator().tocoo(), comment=f" T of {about}", symmetry="general")

    alpha = io.BytesIO()
    scipy.io.mmwrite(alpha, chain.alpha[None], comment=f" alpha of {about}", symmetry="general")
    return {"alpha": alpha.getvalue()}
