"""Servers that share one line, simulated a job at a time.

First come is first served, so a job's wait is known when it arrives: it is the time until a server has ended all its
earlier jobs (Kiefer and Wolfowitz). If that is longer than its patience, it will give up. So nothing but three lists
of times is kept, and every departure is the earliest entry of one of them. At a tie, a departure comes before an
arrival, and a job is served before it gives up.
"""

import numpy as np

from bernphase_kernels.arrays import Floats, Ints
from bernphase_kernels.cpu._jit import helper, kernel
from bernphase_kernels.queue_arrays import (
    ABANDONED,
    ALL_WAITED,
    BINS,
    BLOCKED,
    FIRST_OCTAVE,
    LONGEST,
    OCTAVE_BITS,
    SERVED,
    SQUARED_WORK,
    TIME,
    WAITED,
    WORK,
    Jobs,
    Quantiles,
    Tally,
)

# Times that are this close are tied. Sums of a few thousand times are rounded by less.
_TIE = 2.0**-28
_FIRST_EDGE_BITS = int(np.array([2.0**FIRST_OCTAVE]).view(np.int64)[0])
_BITS_IN_A_BIN = 52 - OCTAVE_BITS


def quantiles_at(table: Quantiles, uniforms: Floats) -> Floats:
    times = np.empty(len(uniforms))
    _interpolate(*table, uniforms, times)
    return times


def serve_jobs(
    present: Jobs, gaps: Floats, works: Floats, patiences: Floats, servers: int, capacity: int, tally: Tally
) -> tuple[Jobs, Tally]:
    """Let these jobs arrive. With no patiences, nobody gives up. The tally is added to in place, where it can be."""
    busy_until = np.resize(present.busy_until, servers)
    starts = np.append(present.starts, np.empty(len(gaps)))
    quits = np.append(present.quits, np.empty(len(patiences)))
    counts = np.array([len(present.busy_until), 0, len(present.starts), len(present.quits)])

    longest = min(sum(map(len, present)) + len(gaps), capacity, LONGEST)
    if len(tally.lengths) <= longest:
        tally = tally._replace(
            lengths=np.append(tally.lengths, np.zeros(longest + len(gaps) - len(tally.lengths)))
        )

    now = _serve(gaps, works, patiences, capacity, busy_until, starts, quits, counts, *tally)
    busy, first, last, quitting = counts.tolist()
    return Jobs(busy_until[:busy] - now, starts[first:last] - now, quits[:quitting] - now), tally


@kernel("f1 f1 i1 f1 f1!", allocates=False)
def _interpolate(levels: Floats, times: Floats, guide: Ints, uniforms: Floats, found: Floats) -> None:
    for k in range(len(uniforms)):
        u = uniforms[k]
        knot = guide[int(u * len(guide))]
        while levels[knot + 1] <= u:
            knot += 1
        share = (u - levels[knot]) / (levels[knot + 1] - levels[knot])
        found[k] = times[knot] + share * (times[knot + 1] - times[knot])


@helper
def _push(heap: Floats, size: int, value: float) -> None:
    place = size
    while place and heap[(place - 1) >> 1] > value:
        heap[place] = heap[(place - 1) >> 1]
        place = (place - 1) >> 1
    heap[place] = value


@helper
def _replace_least(heap: Floats, size: int, value: float) -> None:
    """The hole goes down to a leaf, and the value then rises from there. That takes fewer comparisons."""
    place = 0
    child = 1
    while child + 1 < size:
        child += heap[child + 1] < heap[child]
        heap[place] = heap[child]
        place = child
        child = 2 * place + 1
    if child < size:
        heap[place] = heap[child]
        place = child
    _push(heap, place, value)


@helper
def _bin(time: float) -> int:
    """Positive floats sort as their bit patterns, whose leading bits are the octave and the place in it."""
    above_first = int(np.float64(max(time - _TIE, 0.0)).view(np.int64)) - _FIRST_EDGE_BITS
    return min(max((above_first >> _BITS_IN_A_BIN) + 1, 0), BINS - 1)


@kernel("f1 f1 f1 i f1! f1! f1! i1! f1! f1! f1! f1!", allocates=False)
def _serve(
    gaps: Floats,
    works: Floats,
    patiences: Floats,
    capacity: int,
    busy_until: Floats,
    starts: Floats,
    quits: Floats,
    counts: Ints,
    totals: Floats,
    waits: Floats,
    responses: Floats,
    lengths: Floats,
) -> float:
    """Gives the time of the last arrival.

    `counts` says how much of each list is in use: the busy servers, the two ends of the starts, and the quits.
    """
    busy = counts[0]
    first = counts[1]
    last = counts[2]
    quitting = counts[3]

    present = busy + (last - first) + quitting
    now = 0.0
    for job in range(len(gaps)):
        arrival = now + gaps[job]

        # While a job waits for its start, no server falls idle before that.
        while present:
            next_finish = starts[first] if first < last else busy_until[0]
            is_quit = quitting > 0 and quits[0] <= next_finish
            departure = quits[0] if is_quit else next_finish
            if departure > arrival + _TIE:
                break

            departure = min(departure, arrival)
            lengths[min(present, LONGEST)] += departure - now
            now = departure
            present -= 1
            if is_quit:
                quitting -= 1
                _replace_least(quits, quitting, quits[quitting])
            elif first < last:
                first += 1
            else:
                busy -= 1
                _replace_least(busy_until, busy, busy_until[busy])

        # An empty queue sets its clock back, which keeps the digits of short times.
        lengths[min(present, LONGEST)] += arrival - now
        now = arrival if present else 0.0

        work = works[job]
        totals[TIME] += gaps[job]
        totals[WORK] += work
        totals[SQUARED_WORK] += work * work
        if present == capacity:
            totals[BLOCKED] += 1
            continue

        present += 1
        wait = 0.0
        if busy < len(busy_until):
            # A server is free.
            _push(busy_until, busy, now + work)
            busy += 1
        elif len(patiences) and busy_until[0] - now > patiences[job] + _TIE:
            # The job's patience ends before its turn comes.
            _push(quits, quitting, now + patiences[job])
            quitting += 1
            totals[ABANDONED] += 1
            totals[ALL_WAITED] += patiences[job]
            continue
        else:
            # The job waits for the first server to finish: W = max(min(busy_until) − now, 0).
            wait = max(busy_until[0] - now, 0.0)
            starts[last] = busy_until[0]
            last += 1
            _replace_least(busy_until, busy, busy_until[0] + work)

        totals[SERVED] += 1
        totals[WAITED] += wait
        totals[ALL_WAITED] += wait
        waits[_bin(wait)] += 1
        responses[_bin(wait + work)] += 1

    counts[0] = busy
    counts[1] = first
    counts[2] = last
    counts[3] = quitting
    return now
