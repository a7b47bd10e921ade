"""A Markov chain's generator from a Matrix Market or PRISM file."""

import io
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from bernphase import arguments
from bernphase.io.delimited import decode
from bernphase.io.limits import read_bytes
from bernphase.markov.chain import MAX_MOVES, Chain, checked_chain, checked_entries


def read_ctmc(path: str | Path) -> Any:
    """The sparse generator in a Matrix Market file, or in a PRISM .tra file of transitions.

    Self-loops change nothing, and are dropped. Rates that are listed twice add up. A negative diagonal, if
    the file has one, must balance the rows.
    """
    path = Path(path)
    try:
        text = "\n".join(decode(read_bytes(path)).strip().splitlines())
        entries = checked_entries(_matrix_market(text) if text.startswith("%%") else _prism(text), "Q")
        if (entries.data < 0).any():
            return checked_chain(entries, "Q", may_exit=False).generator()
        return Chain.of(entries, np.zeros(entries.shape[0])).generator()
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror or error}") from None
    except (ValueError, TypeError, OverflowError) as error:
        raise ValueError(f"{path}: {error}") from None


def _require_room(states: float, moves: float) -> None:
    arguments.order(states, "the number of states")
    arguments.whole_number(moves, "the number of transitions", 0, MAX_MOVES)


def _matrix_market(text: str) -> Any:
    content = text.encode() + b"\n"
    rows, columns, count, _, field, _ = scipy.io.mminfo(io.BytesIO(content))
    _require_room(max(rows, columns), count)
    if field == "pattern":
        raise ValueError("it gives the pattern of a matrix, with no rates")
    return scipy.io.mmread(io.BytesIO(content), spmatrix=False)


def _prism(text: str) -> Any:
    """A line "states transitions", and then one "source target rate [action]" each, numbered from 0."""
    lines = [
        (k, line.split()) for k, line in enumerate(text.split("\n"), 1) if line.strip()[:1] not in ("", "#")
    ]
    if not lines or len(lines[0][1]) != 2 or not all(word.isdecimal() for word in lines[0][1]):
        raise ValueError(
            "it must start with %%MatrixMarket, or with the numbers of states and of transitions"
        )
    states, count = map(int, lines[0][1])
    _require_room(states, count)
    if len(lines) - 1 != count:
        raise ValueError(f"it announces {count:,} transitions and lists {len(lines) - 1:,}")
    ends, rates = np.empty((2, count), np.int64), np.empty(count)
    for k, (line, words) in enumerate(lines[1:]):
        try:
            ends[:, k], rates[k] = (int(words[0]), int(words[1])), float(words[2])
        except (ValueError, IndexError, OverflowError):
            raise ValueError(f"line {line} is not 'source target rate'") from None
        if not (0 <= int(words[0]) < states and 0 <= int(words[1]) < states):
            raise ValueError(f"line {line} names a state outside 0 to {states - 1}")
    return scipy.sparse.coo_array((rates, tuple(ends)), shape=(states, states))
