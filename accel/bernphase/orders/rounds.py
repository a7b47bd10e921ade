"""One round of refutation for many cells: steps 1 to 3 of `search`."""

import numpy as np

from bernphase.orders import refutation
from bernphase.orders.cells import Cells
from bernphase.orders.ladder import Climb, Standing, climb
from bernphase.orders.state import States
from bernphase.ragged import Runs, sums_before
from bernphase_kernels.arrays import Bools, Floats, Ints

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


class Refuter:
    """Refutes the orders of these cells, up to the last one that is allowed."""

    def __init__(self, cells: Cells, last: int) -> None:
        self._cells = cells
        self._last = last

    def refute(self, cell: Ints, states: States) -> States:
        """The states of these cells after one round."""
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
        allowed = self._cells.eps[cell] + self._cells.claim.slack
        with np.errstate(over="ignore"):
            estimate = np.ceil(probed * (1 + probes.shortfall / allowed) + _AIM_ERROR)
        states["aim"] = np.clip(estimate, states["first"], 2 * self._last + 2)

        going = np.flatnonzero(~states["is_ready"] & (states["first"] <= self._last))
        if going.size:
            states[going] = self._climbed(
                cell[going], states[going], probed[going], probes.is_climbing[going]
            )

        # Only a first aim comes from a formula, and is worth probing. Overtaking it says little.
        states["aim"] = 0
        states["stride"][is_first_round] = 0
        return states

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

        # A round ends at a survivor, or past its top, or else it was cut short and needs more effort.
        has_overtaken = first > top
        is_cut_short = ~survives & ~has_overtaken
        gain = first - start
        states["stride"] = np.where(is_cut_short, gain // 2, 0)
        states["stride"][has_overtaken] = np.minimum(_STRIDE_GROWTH * gain, 2 * first)[has_overtaken]
        states["effort"] = np.clip(states["effort"] + np.where(is_cut_short, 1, -1), 0, _MOST_EFFORT)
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
        """The orders up to each top that the ladder leaves standing."""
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
