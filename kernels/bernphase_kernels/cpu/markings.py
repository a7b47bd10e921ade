"""The markings that a Petri net can reach, by a breadth-first search with a hash table.

Where an immediate transition is enabled, only those fire. Each step depends on the last, so this runs on one core.
"""

import numpy as np

from bernphase_kernels.arrays import Ints
from bernphase_kernels.cpu._jit import helper, kernel
from bernphase_kernels.net_arrays import (
    BARRED_BY,
    CHANGES,
    MOST_TOKENS,
    NEEDS,
    Exploration,
    NetArrays,
    Tokens,
)

# The entries of a search's progress.
_DONE, _FOUND, _FIRED, _OVERFLOWED = range(4)

_FIRST_ROWS = 1024
# One call handles so many markings, which leaves Ctrl-C a chance between calls.
_MARKINGS_AT_ONCE = 50_000
# An odd multiplier that spreads a token over all the bits: 2^62 over the golden ratio.
_SPREAD = 0x278DDE6E5FD29F05
_EMPTY = -1


def explore_markings(net: NetArrays, start: Tokens, most_markings: int, most_firings: int) -> Exploration:
    """The search stops soon after either limit is passed."""
    transitions = len(net.servers)
    markings = np.zeros((_FIRST_ROWS + 2 * transitions, len(start)), np.int32)
    markings[0] = start
    bounds = np.zeros(len(markings) + 1, np.int64)
    firings = np.zeros((len(markings), 2), np.int32)
    progress = np.array([0, 1, 0, 0])
    table = _table_of(markings, 1)

    is_whole = True
    while progress[_DONE] < progress[_FOUND] and is_whole:
        if progress[_FOUND] + transitions >= len(markings):
            markings = _grown(markings, min(2 * len(markings), most_markings + 2 * transitions + 2))
            bounds = _grown(bounds, len(markings) + 1)
            table = _table_of(markings, int(progress[_FOUND]))
        if progress[_FIRED] + transitions >= len(firings):
            firings = _grown(firings, 2 * len(firings))

        _explore(*net, markings, table, bounds, firings, progress)
        _, found, fired, overflowed = progress.tolist()
        is_whole = found <= most_markings and fired <= most_firings and not overflowed

    done, found, fired, _ = progress.tolist()
    return Exploration(markings[:found], bounds[: done + 1], firings[:fired], is_whole)


def _grown(rows: np.ndarray, count: int) -> np.ndarray:
    longer = np.zeros((count, *rows.shape[1:]), rows.dtype)
    longer[: len(rows)] = rows
    return longer


def _table_of(markings: Tokens, found: int) -> Tokens:
    """A table that stays at most half full. Its size is a power of 2."""
    table = np.full(2 << len(markings).bit_length(), _EMPTY, np.int32)
    _fill_table(markings, found, table)
    return table


@helper
def _slot(markings: Tokens, row: int, table: Tokens) -> int:
    """Where the marking in this row is in the table, or where it would go."""
    code = 0
    for place in range(markings.shape[1]):
        code = (code + markings[row, place]) * _SPREAD
    slot = ((code ^ (code >> 32)) * _SPREAD >> 32) & (len(table) - 1)

    while table[slot] != _EMPTY:
        other = table[slot]
        place = 0
        while place < markings.shape[1] and markings[other, place] == markings[row, place]:
            place += 1
        if place == markings.shape[1]:
            break
        slot = (slot + 1) & (len(table) - 1)
    return slot


@kernel("w2 i w1!", allocates=False)
def _fill_table(markings: Tokens, found: int, table: Tokens) -> None:
    for row in range(found):
        table[_slot(markings, row, table)] = row


@helper
def _degree(arcs: Ints, arc_bounds: Ints, transition: int, markings: Tokens, row: int, most: int) -> int:
    """How many times over the transition is enabled, up to `most`."""
    degree = most
    for arc in range(arc_bounds[transition], arc_bounds[transition + 1]):
        tokens = markings[row, arcs[arc, 1]]
        if arcs[arc, 0] == NEEDS and tokens < degree * arcs[arc, 2]:
            degree = tokens // arcs[arc, 2]
        if arcs[arc, 0] == BARRED_BY and tokens >= arcs[arc, 2]:
            degree = 0
    return degree


@kernel("i2 i1 i1 i2 w2! w1! i1! w2! i1!", allocates=False)
def _explore(
    arcs: Ints,
    arc_bounds: Ints,
    servers: Ints,
    remembered: Ints,
    markings: Tokens,
    table: Tokens,
    bounds: Ints,
    firings: Tokens,
    progress: Ints,
) -> None:
    """Go on with the search while the arrays have room for all of one more marking's firings."""
    transitions = len(servers)
    found = progress[_FOUND]
    fired = progress[_FIRED]
    for source in range(progress[_DONE], progress[_DONE] + _MARKINGS_AT_ONCE):
        if source == found or found + transitions >= len(markings) or fired + transitions >= len(firings):
            break

        is_vanishing = False
        for t in range(transitions):
            if servers[t] == 0 and _degree(arcs, arc_bounds, t, markings, source, 1):
                is_vanishing = True

        for t in range(transitions):
            if (servers[t] == 0) != is_vanishing or not _degree(arcs, arc_bounds, t, markings, source, 1):
                continue

            # The marking that follows is built in the first free row, and stays there if it is new.
            for place in range(markings.shape[1]):
                markings[found, place] = markings[source, place]
            for arc in range(arc_bounds[t], arc_bounds[t + 1]):
                if arcs[arc, 0] == CHANGES:
                    tokens = markings[found, arcs[arc, 1]] + arcs[arc, 2]
                    progress[_OVERFLOWED] |= tokens > MOST_TOKENS
                    markings[found, arcs[arc, 1]] = min(tokens, MOST_TOKENS)

            # A clock that resumes is kept until it fires, and new ones join only if the kept ones are too few.
            for k in range(len(remembered)):
                own = remembered[k, 0]
                column = remembered[k, 1]
                kept = markings[found, column] - (own == t)
                markings[found, column] = max(
                    kept, _degree(arcs, arc_bounds, own, markings, found, servers[own])
                )

            slot = _slot(markings, found, table)
            if table[slot] == _EMPTY:
                table[slot] = found
                found += 1
            firings[fired, 0] = t
            firings[fired, 1] = table[slot]
            fired += 1

        bounds[source + 1] = fired
        progress[_DONE] = source + 1

    progress[_FOUND] = found
    progress[_FIRED] = fired
