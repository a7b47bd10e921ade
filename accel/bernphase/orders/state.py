"""What each cell's search has found so far, and how much work it has next."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bernphase.orders.candidates import FIXED_WORK, PASS_WORK
from bernphase.orders.cells import Cells
from bernphase.orders.chords import is_tabulated_by_rises
from bernphase_kernels.arrays import Floats

#: A search remembers the points of so many failures.
WITNESSES_KEPT = 4

#: One cell's search. An array of these can be sliced, joined and sent to a worker.
STATE = np.dtype(
    [
        # Every order below this fails. It is 0 until the search has begun.
        ("first", np.int64),
        # The orders below this are not wanted, and count as failing.
        ("least", np.int64),
        # An estimate of the least order. Between rounds it is 0, but for the first guess.
        ("aim", np.int64),
        # The most useful comes first, and NaN fills the row.
        ("witnesses", float, WITNESSES_KEPT),
        # It rises while the tables leave too much undone.
        ("effort", np.int64),
        # How far a round climbs at the least. It grows while the search overtakes its aims.
        ("stride", np.int64),
        # Whether the order `first` waits for its full check, and whether that may no longer thin its chain.
        ("is_ready", bool),
        ("needs_every_node", bool),
        # An estimate for the next pass, in values of the target.
        ("work", float),
    ]
)
States = NDArray[Any]

# A round of refutation takes about this many values of the target, times √n.
_ROUND_WORK = 40
# The tables of a staircase take about this many more.
_STAIRCASE_WORK = 20_000


def new_states(eps: Floats, max_order: int) -> States:
    """Searches that have not begun. Until they have, the order is taken to be 2/eps, as it is for many targets."""
    states = np.zeros(len(eps), STATE)
    orders = 2 / np.maximum(eps, 2 / max_order)
    states["work"] = FIXED_WORK + orders + _ROUND_WORK * np.sqrt(orders)
    return states


def work_of_rounds(cells: Cells, states: States) -> Floats:
    roots = np.sqrt(np.maximum(states["aim"], states["first"] + states["stride"]))
    by_rises = cells.targets.each(lambda law: is_tabulated_by_rises(law, cells.claim))
    usual = FIXED_WORK + _ROUND_WORK * roots + _STAIRCASE_WORK * by_rises
    return np.asarray(np.minimum(usual * 4.0 ** states["effort"], PASS_WORK / 2))
