"""A Markov chain's generator from a Matrix Market, PRISM or Storm file."""

from pathlib import Path
from typing import Any

import numpy as np
import scipy

from bernphase.io.reading import reading
from bernphase.markov.chain import Chain, checked_chain, checked_chances, checked_entries


def read_ctmc(path: str | Path, *, discrete: bool = False) -> Any:
    """The sparse generator in a Matrix Market file, in PRISM's or Storm's .tra, or in Storm's .drn.

    Self-loops change nothing, and are dropped. Rates that are listed twice add up. A negative diagonal, if
    the file has one, must balance the rows but for rounding. A DTMC is refused, unless it is asked for.

    Parameters
    ----------
    path : path
        The file.
    discrete : bool, default False
        Whether it holds a DTMC. The result is then its matrix of chances per step, self-loops included.

    Returns
    -------
    sparse array

    Examples
    --------
    >>> np.savetxt("chain.tra", ["2 2", "0 1 1.5", "1 0 2"], fmt="%s")
    >>> bp.read_ctmc("chain.tra").toarray().tolist()
    [[-1.5, 1.5], [2.0, -2.0]]
    """
    with reading(Path(path), "read_ctmc") as (kind, content):
        if discrete:
            chain, loops = checked_chances(kind.read_ctmc(content, "DTMC"), "Q")
            return chain.moves + scipy.sparse.diags_array(loops)

        entries = checked_entries(kind.read_ctmc(content, "CTMC"), "Q")
        if (entries.data < 0).any():
            return checked_chain(entries, "Q", may_exit=False).generator()
        return Chain.of(entries, np.zeros(entries.shape[0])).generator()


def read_labels(path: str | Path) -> dict[str, list[int]]:
    """The states that have each label, in a file that `read_ctmc` reads."""
    with reading(Path(path), "read_ctmc") as (kind, content):
        return kind.read_labels(content)
