"""The search for the least order, for many cells at once.

A bound at one order does not imply one at the next, so a search refutes every smaller order. It goes in rounds, and
each step of a round is one call for all the cells.

1. A *probe* takes one order's own samples near the witness, and finds where that order does worst. How badly it does
   there gives the *aim*, an estimate of the least order. The first witness and aim come from a formula.
2. The *ladder* refutes the orders up to the aim at that witness, by tables.
3. The first few orders that it leaves standing are tried with their own samples, at the last few witnesses.
4. An order that survives is *ready* for a full check. That proves it, or gives the next witness.

Most cells need one round. What a cell does depends on no other cell, so cells may be grouped in any way.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bernphase.orders import refutation
from bernphase.orders.candidates import affordable, check, work_of_checks
from bernphase.orders.cells import Cells
from bernphase.orders.rounds import Refuter
from bernphase.orders.state import WITNESSES_KEPT, States, new_states, work_of_rounds
from bernphase.proofs.suspicion import suspicions
from bernphase.proofs.witnesses import DEEPEST
from bernphase_kernels.arrays import Bools, Floats, Ints

#: How the reason for an order above 1 begins.
SMALLER_FAIL = "every smaller order fails, and "

# So many rounds of refutation come before the cells that are ready get their full check.
_ROUNDS = 3


class Found(NamedTuple):
    """Searches that have ended."""

    cell: Ints
    #: NaN where there is none.
    order: Floats
    proved: Bools
    reason: NDArray[Any]


def advance(cells: Cells, states: States, max_order: int) -> Found:
    """One pass, of bounded work, which changes the states in place. It ends or advances at least one search."""
    return _Pass(cells, states, max_order).run()


def search_all(cells: Cells, max_order: int, least: Ints | int = 1) -> Found:
    """Take every search to its end, on this thread."""
    count = len(cells)
    found = Found(np.arange(count), np.empty(count), np.empty(count, bool), np.empty(count, object))
    states = new_states(cells.eps, max_order)
    states["least"] = least

    cell = np.arange(count)
    while cell.size:
        ended = advance(cells.take(cell), states, max_order)
        for column, values in zip(found[1:], ended[1:], strict=True):
            column[cell[ended.cell]] = values
        cell = np.delete(cell, ended.cell)
        states = np.delete(states, ended.cell)
    return found


def out_of_orders(max_order: int) -> str:
    return f"every order up to max_order = {max_order:,} fails; raise max_order or eps, or change the rate"


class _Pass:
    """A few rounds and one full check, for as many of the cells as there is room for."""

    def __init__(self, cells: Cells, states: States, max_order: int) -> None:
        self._cells = cells
        self._states = states
        self._last = max_order
        self._is_open = np.ones(len(cells), bool)
        self._order = np.full(len(cells), math.nan)
        self._proved = np.zeros(len(cells), bool)
        self._reason = np.empty(len(cells), object)

    def run(self) -> Found:
        states = self._states
        self._begin(np.flatnonzero(states["first"] == 0))

        for _ in range(_ROUNDS):
            self._end_at_the_limit()
            chosen = affordable(
                self._cells, self._is_open & ~states["is_ready"], work_of_rounds(self._cells, states)
            )
            if not chosen.size:
                break
            states[chosen] = Refuter(self._cells, self._last).refute(chosen, states[chosen])

        self._end_at_the_limit()
        work = work_of_checks(self._cells, states["first"])
        chosen = affordable(self._cells, self._is_open & states["is_ready"], work)
        states["work"] = work
        if chosen.size:
            self._check(chosen)
        states["work"] += work_of_rounds(self._cells, states) * ~states["is_ready"]

        self._add_suspicions(np.flatnonzero(~self._is_open & ~self._proved))
        ended = np.flatnonzero(~self._is_open)
        return Found(ended, self._order[ended], self._proved[ended], self._reason[ended])

    def _add_suspicions(self, cell: Ints) -> None:
        """Say where a search without a proof looks hopeless."""
        if not cell.size:
            return

        for law, part in self._cells.targets.runs(cell):
            own = cell[part]
            self._reason[own] = suspicions(law, self._cells.claim, self._cells.rates[own]) + self._reason[own]

    def _end(self, cell: Ints, order: Any, proved: Any, reason: Any) -> None:
        self._is_open[cell] = False
        self._order[cell] = order
        self._proved[cell] = proved
        self._reason[cell] = reason

    def _end_at_the_limit(self) -> None:
        exhausted = np.flatnonzero(self._is_open & (self._states["first"] > self._last))
        self._end(exhausted, math.nan, False, out_of_orders(self._last))

    def _begin(self, cell: Ints) -> None:
        """End the searches for which no order can be a bound, and give the others their first witness and aim."""
        if not cell.size:
            return

        obstacles = self._cells.take(cell).obstacles()
        is_hopeless = obstacles != ""
        kind = "an upper" if self._cells.is_upper else "a lower"
        self._end(
            cell[is_hopeless], math.nan, True, f"no order gives {kind} bound: " + obstacles[is_hopeless]
        )

        cell = cell[self._is_open[cell]]
        if not cell.size:
            return

        own = self._cells.take(cell)
        first = np.maximum(refutation.first_past_the_ends(own, self._last), self._states["least"][cell])
        witness, aim = refutation.first_guess(own)
        self._states["first"][cell] = first

        # Where nothing suggests that one phase fails, it goes straight to its check.
        is_ready = (first == 1) & (aim <= 1)
        self._states["is_ready"][cell] = is_ready
        self._states["aim"][cell] = np.minimum(np.maximum(aim, first), self._last) * ~is_ready
        self._states["witnesses"][cell] = math.nan
        self._states["witnesses"][cell, 0] = witness

    def _check(self, cell: Ints) -> None:
        """Step 4."""
        states = self._states
        orders = states["first"][cell]
        decisions, is_told = check(self._cells.take(cell), orders, ~states["needs_every_node"][cell])

        # A thinned chain can only prove its order. If it does not, the next pass checks the true chain.
        states["needs_every_node"][cell] |= ~is_told & (decisions.deferred == 0)

        held = np.flatnonzero(decisions.holds & is_told)
        reasons = [
            f"{SMALLER_FAIL if n > 1 else ''}at order {n} {decisions.why_it_holds(k)}"
            for k, n in zip(held.tolist(), orders[held].tolist(), strict=True)
        ]
        self._end(cell[held], orders[held], decisions.proved[held], reasons)
        states["work"][cell] = np.maximum(states["work"][cell], decisions.deferred)

        # The points at which the order failed come first among the witnesses.
        fails = decisions.fails & is_told
        if not fails.any():
            return

        failed = cell[fails]
        witnesses = np.hstack([decisions.witnesses[fails][:, [0, DEEPEST]], states["witnesses"][failed]])
        witnesses[witnesses == 0] = math.nan
        usable_first = np.argsort(np.isnan(witnesses), axis=1, kind="stable")[:, :WITNESSES_KEPT]
        states["witnesses"][failed] = np.take_along_axis(witnesses, usable_first, axis=1)
        states["first"][failed] += 1
        states["is_ready"][failed] = False
