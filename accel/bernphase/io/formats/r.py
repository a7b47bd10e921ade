"""A script for R."""

import math
from typing import Any, BinaryIO

import numpy as np

from bernphase_kernels.arrays import Floats

SUFFIXES = (".r",)
_MOST_PHASES = 10_000  # R's packages take a dense matrix


def export(chain: Any, stream: BinaryIO, about: str) -> None:
    def vector(values: Any) -> str:
        items = list(map(repr, values.tolist()))
        return "c(\n  " + ",\n  ".join(", ".join(items[k : k + 5]) for k in range(0, len(items), 5)) + "\n)"

    n = chain.order
    alpha = _at_most_one(chain.alpha)
    matrix = chain.generator().tocoo()
    if n > _MOST_PHASES:
        raise ValueError(
            f"R takes a dense matrix, so the limit is {_MOST_PHASES:,} phases, not {n:,}; use .mtx"
        )

    lines = [
        f"# {about}",
        "# After source(), use matrixdist::ph(alpha = alpha, S = S) or actuar::pphtype(q, prob = alpha, rates = S).",
        f"alpha <- {vector(alpha)}",
        f"S <- matrix(0, {n}, {n})",
        f"S[cbind({vector(matrix.row + 1)}, {vector(matrix.col + 1)})] <- {vector(matrix.data)}",
    ]
    stream.write("\n".join([*lines, ""]).encode("ascii"))


def _at_most_one(alpha: Floats) -> Floats:
    """actuar gives NaN if the weights exceed 1 by a rounding, whether added in turn or exactly."""
    alpha = alpha.copy()
    largest = alpha.argmax()
    while True:
        excess = max(alpha.cumsum()[-1] - 1, math.fsum([*alpha, -1]))
        if not excess > 0:
            break
        alpha[largest] = np.nextafter(alpha[largest] - excess, 0)
    return alpha
