"""Matrix Market files."""

import io
from pathlib import Path
from typing import Any, BinaryIO

import scipy

from bernphase.io.delimited import decode
from bernphase.markov.chain import require_room

SUFFIXES = (".mtx",)


def recognises(content: bytes, path: Path) -> bool:
    return decode(content).lstrip().startswith("%%")


def read_ctmc(content: bytes) -> Any:
    content = "\n".join(decode(content).strip().splitlines()).encode() + b"\n"
    rows, columns, count, _, field, _ = scipy.io.mminfo(io.BytesIO(content))
    require_room(max(rows, columns), count)
    if field == "pattern":
        raise ValueError("it gives the pattern of a matrix, with no rates")
    return scipy.io.mmread(io.BytesIO(content), spmatrix=False)


def export(chain: Any, stream: BinaryIO, about: str) -> dict[str, bytes]:
    """T, and alpha for a file beside it."""
    scipy.io.mmwrite(stream, chain.generator().tocoo(), comment=f" T of {about}", symmetry="general")
    scipy.io.mmwrite(
        alpha := io.BytesIO(), chain.alpha[None], comment=f" alpha of {about}", symmetry="general"
    )
    return {"alpha": alpha.getvalue()}
