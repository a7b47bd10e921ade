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
from bernphase.orders.candidates import FIXED_WORK, PASS_WORK, affordable, check, work_of_checks
from bernphase.orders.cells import Cells
from bernphase.orders.chords import is_tabulated_by_rises
from bernphase.orders.ladder import Climb, Standing, climb
from bernphase.proofs.suspicion import suspicions
from bernphase.proofs.witnesses import DEEPEST
from bernphase.ragged import Runs, sums_before
from bernphase_kernels.arrays import Bools, Floats, Ints

#: How the reason for an order above 1 begins.
SMALLER_FAIL = "every smaller order fails, and "

_WITNESSES_KEPT = 4

#: The state of one cell's search. Every order below `first` fails, and `first` is 0 until the search has begun.
#: The orders below `least` are not wanted, and count as failing.
#: `effort` rises while its tables leave too much undone. `stride` is how far it climbs at the least, and grows while
#: it overtakes its aims. `work` estimates its next pass, in values of the target.
STATE = np.dtype(
    [
        ("first", np.int64),
        ("least", np.int64),
        ("aim", np.int64),
        ("witnesses", float, _WITNESSES_KEPT),
        ("effort", np.int64),
        ("stride", np.int64),
        ("is_ready", bool),
        ("needs_every_node", bool),
        ("work", float),
    ]
)
States = NDArray[Any]

# So many rounds of refutation come before the cells that are ready get their full check.
_ROUNDS = 3
# A round of refutation takes about this many values of the target, times √n.
_ROUND_WORK = 40
# The tables of a staircase take about this many more.
_STAIRCASE_WORK = 20_000

# For a smooth target, a probe tells the least order to about this.
_AIM_ERROR = 0.1
# The ladder goes this far past the aim.
_PAST_THE_AIM = 3
# At no effort, the square roots of the orders that a table tries one by one add up to this, and to so many of the
# aim's.
_BY_TABLE = 5000
_BY_TABLE_NEAR_THE_AIM = 64
# Of the orders that it leaves, so many are tried by their own samples: at most the first up to the aim, and then more.
_BY_SAMPLES_TO_THE_AIM = 6
_BY_SAMPLES = 3
# Each unit of effort quadruples those, up to these sums of square roots.
_MOST_EFFORT = 6
_MOST_BY_TABLE = 2_000_000
_MOST_BY_SAMPLES = 20_000
# Up to this order, a chain is too coarse for one witness to suit its neighbours, so each order gets a probe of its own.
_COARSE = 100
# So few orders are not worth a ladder.
_NO_LADDER = 8
# A search that overtakes its aim climbs this many times as far the next time.
_STRIDE_GROWTH = 3
# A search that needs effort climbs at most this many times as high as it stands.
_LONGEST_CLIMB = 16
# A witness suits the orders within this share of the one that it was found for, and a few more.
_SUITED = 0.25


class Found(NamedTuple):
    """Searches that have ended."""

    cell: Ints
    #: NaN where there is none.
    order: Floats
    proved: Bools
    reason: NDArray[Any]


def new_states(eps: Floats, max_order: int) -> States:
    """Searches that have not begun. Until they have, the order is taken to be 2/eps, as it is for many targets."""
    states = np.zeros(len(eps), STATE)
    orders = np.minimum(2 / eps, max_order)
    states["work"] = FIXED_WORK + orders + _ROUND_WORK * np.sqrt(orders)
    return states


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
            chosen = affordable(self._is_open & ~states["is_ready"], self._round_work())
            if not chosen.size:
                break
            self._refute(chosen)

        self._end_at_the_limit()
        work = work_of_checks(self._cells, states["first"])
        chosen = affordable(self._is_open & states["is_ready"], work)
        states["work"] = work
        if chosen.size:
            self._check(chosen)
        states["work"] += self._round_work() * ~states["is_ready"]

        self._add_suspicions(np.flatnonzero(~self._is_open & ~self._proved))
        ended = np.flatnonzero(~self._is_open)
        return Found(ended, self._order[ended], self._proved[ended], self._reason[ended])

    def _add_suspicions(self, cell: Ints) -> None:
        """Say where a search without a proof looks hopeless."""
        for law, part in self._cells.targets.runs(cell) if cell.size else ():
            own = cell[part]
            self._reason[own] = suspicions(law, self._cells.claim, self._cells.rates[own]) + self._reason[own]

    def _round_work(self) -> Floats:
        roots = np.sqrt(np.maximum(self._states["aim"], self._states["first"] + self._states["stride"]))
        by_rises = self._cells.targets.each(lambda law: is_tabulated_by_rises(law, self._cells.claim))
        usual = FIXED_WORK + _ROUND_WORK * roots + _STAIRCASE_WORK * by_rises
        return np.asarray(np.minimum(usual * 4.0 ** self._states["effort"], PASS_WORK / 2))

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
        is_ready = (first == 1) & (aim <= 1)
        self._states["is_ready"][cell] = is_ready
        self._states["aim"][cell] = np.minimum(np.maximum(aim, first), self._last) * ~is_ready
        self._states["witnesses"][cell] = math.nan
        self._states["witnesses"][cell, 0] = witness

    def _refute(self, cell: Ints) -> None:
        """One round of steps 1 to 3."""
        states = self._states[cell]
        start = states["first"].copy()
        is_first_round = states["aim"] > 0
        probed = np.minimum(np.maximum(states["aim"], start + states["stride"] // 2), self._last)
        probes = refutation.probe_uphill(self._cells, cell, probed, states["witnesses"][:, 0])
        states["witnesses"][:, 0] = probes.witness

        # If the first order itself was probed, it fails there, or at an earlier witness, or else it is ready.
        is_at_first = probed == start
        k = np.flatnonzero(is_at_first & ~probes.fails)
        states["is_ready"][k] = self._refuting_witness(cell[k], start[k], states["witnesses"][k, 1:]) < 0
        states["first"] += is_at_first & ~states["is_ready"]

        # Order n is off by about A/n, and falls short by that less eps.
        estimate = np.ceil(
            probed * (1 + probes.shortfall / (self._cells.eps[cell] + self._cells.claim.slack)) + _AIM_ERROR
        )
        states["aim"] = np.clip(estimate, states["first"], 2 * self._last + 2)

        going = np.flatnonzero(~states["is_ready"] & (states["first"] <= self._last))
        if going.size:
            states[going] = self._climbed(
                cell[going], states[going], probed[going], probes.is_climbing[going]
            )

        # Only a first aim comes from a formula, and is worth probing. Overtaking it says little.
        states["aim"] = 0
        states["stride"][is_first_round] = 0
        self._states[cell] = states

    def _climbed(self, cell: Ints, states: States, probed: Ints, is_climbing: Bools) -> States:
        """The states after steps 2 and 3."""
        start = states["first"].copy()
        top = np.maximum(states["aim"] + _PAST_THE_AIM, start + np.maximum(states["stride"], _PAST_THE_AIM))
        top = np.minimum(top, np.where(states["effort"] > 0, _LONGEST_CLIMB * (start + _COARSE), self._last))
        top = np.minimum(top, self._last)
        survives, first = self._first_survivors(cell, states, self._climb(cell, states, top))

        is_suited = (np.abs(first - probed) <= _SUITED * probed + _PAST_THE_AIM) & ~is_climbing
        states["first"] = first
        states["is_ready"] = survives & (is_suited | (first <= _COARSE))

        has_overtaken = first > top
        gain = first - start
        states["stride"] = np.where(
            has_overtaken, np.minimum(_STRIDE_GROWTH * gain, 2 * first), gain // 2 * ~survives
        )
        states["effort"] = np.clip(
            states["effort"] + np.where(survives | has_overtaken, -1, 1), 0, _MOST_EFFORT
        )
        return states

    def _first_survivors(self, cell: Ints, states: States, standing: Standing) -> tuple[Bools, Ints]:
        """Whether an order of each cell survives all its witnesses, and the first that is not refuted.

        The witness that refutes the last of those that are tried moves to the front.
        """
        place, orders, first = standing
        witnesses = states["witnesses"]
        survives = np.zeros(len(cell), bool)

        # The aim is mostly right, so the orders past it are tried only if all up to it fail.
        rank = sums_before(place, np.ones(len(place), np.int64))
        more = np.minimum(_BY_SAMPLES * 4.0 ** states["effort"], _MOST_BY_SAMPLES / np.sqrt(states["first"]))
        is_likely = (rank == 0) | ((orders <= states["aim"][place]) & (rank < _BY_SAMPLES_TO_THE_AIM))
        allowed = np.bincount(place[is_likely], minlength=len(cell)) + more

        # Where the tables agree with the aim and no check has failed, samples would only confirm it.
        is_presumed = (orders == states["aim"][place]) & (orders > _COARSE) & np.isnan(witnesses[place, 1])
        is_presumed &= is_likely & (rank < _BY_SAMPLES_TO_THE_AIM - 1)
        survives[place[is_presumed]] = True

        refuted_by = np.full(len(place), -1)
        for is_later in (False, True):
            if is_later:
                k = np.flatnonzero(~is_likely & (rank < allowed[place]) & ~survives[place])
            else:
                k = np.flatnonzero(is_likely & ~is_presumed)
            refuted_by[k] = self._refuting_witness(cell[place[k]], orders[k], witnesses[place[k]])
            survives[place[k[refuted_by[k] < 0]]] = True

        stands = refuted_by < 0
        np.minimum.at(first, place[stands], orders[stands])

        last = np.flatnonzero((refuted_by > 0) & (orders == first[place] - 1))
        rows = place[last]
        best = witnesses[rows, refuted_by[last]]
        witnesses[rows, refuted_by[last]] = witnesses[rows, 0]
        witnesses[rows, 0] = best
        return survives, first

    def _refuting_witness(self, cell: Ints, orders: Ints, witnesses: Floats) -> Ints:
        """For each of these orders, the first column of its witnesses that refutes it, or −1."""
        refuted_by = np.full(len(cell), -1)
        is_coarse = orders <= _COARSE
        for column, witness in enumerate(witnesses.T):
            is_tried = (refuted_by < 0) & ~np.isnan(witness)
            if not is_tried.any():
                break

            k = np.flatnonzero(is_tried & is_coarse)
            if k.size:
                refuted_by[k[refutation.probe(self._cells, cell[k], orders[k], witness[k]).fails]] = column
            k = np.flatnonzero(is_tried & ~is_coarse)
            if k.size:
                refuted_by[k[refutation.fail_at(self._cells, cell[k], orders[k], witness[k])]] = column

        return refuted_by

    def _climb(self, cell: Ints, states: States, top: Ints) -> Standing:
        first = states["first"]
        aim = states["aim"]
        effort = states["effort"]
        witness = states["witnesses"][:, 0]

        budget = (_BY_TABLE + _BY_TABLE_NEAR_THE_AIM * np.sqrt(aim)) * 4**effort
        budget = np.minimum(budget, _MOST_BY_TABLE).astype(np.int64)

        is_short = top - first < _NO_LADDER
        untried = Runs.of(np.where(is_short, top + 1 - first, 0))
        found = [[untried.owner, first[untried.owner] + untried.rank]]
        frontier = top + 1

        long = np.flatnonzero(~is_short)
        for frame, among_long in refutation.frames(self._cells, cell[long], witness[long]):
            places = long[among_long]
            asked = Climb._make(column[places] for column in (cell, witness, first, top, aim, effort, budget))
            own = climb(frame, asked)
            frontier[places] = own.frontier
            found.append([places[own.place], own.orders])

        place, orders = np.hstack(found)
        in_order = np.argsort(place, kind="stable")
        return Standing(place[in_order], orders[in_order], frontier)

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
        usable_first = np.argsort(np.isnan(witnesses), axis=1, kind="stable")[:, :_WITNESSES_KEPT]
        states["witnesses"][failed] = np.take_along_axis(witnesses, usable_first, axis=1)
        states["first"][failed] += 1
        states["is_ready"][failed] = False
