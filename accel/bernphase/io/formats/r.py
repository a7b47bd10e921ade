"""A script for R."""

from typing import Any, BinaryIO

SUFFIXES = (".r",)
_MOST_PHASES = 10_000  # R's packages take a dense matrix


def export(chain: Any, stream: BinaryIO, about: str) -> None:
    def vector(values: Any) -> str:
        items = list(map(repr, values.tolist()))
        return "c(\n  " + ",\n  ".join(", ".join(items[k : k + 5]) for k in range(0, len(items), 5)) + "\n)"

    n, alpha, matrix = chain.order, chain.alpha, chain.generator().tocoo()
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
