"""One step toward the ladder height of a PH/PH/1 queue, in O(m·n). The reference states the equation.

A row's two solves are serial, so the service chain is folded into 16 stretches, a lane for each. A first pass solves
each stretch as if nothing flowed into it, and finds the share of an inflow that reaches each phase. The 16 inflows
then follow one from another, and a second pass adds them. All terms are nonnegative, so each row adds a few rounding
errors. To keep subnormal numbers out, 1e-305 is added to each entry.
"""

import numpy as np

from bernphase_kernels.arrays import Floats
from bernphase_kernels.cpu._jit import kernel
from bernphase_kernels.cpu._lanes import WIDTH, flush, fma, load, splat, store, total
from bernphase_kernels.threads import spans

_FLOOR = 1e-305
_CELLS_AT_ONCE = 2**24
# The planes of the folded chain, and of what is worked out.
_RATE, _INFLOW, _EXIT, _ENTRY, _LADDER = range(5)
_FIRST_SUM, _SECOND_SUM, _X, _AGAIN, _SHARE = range(5)


def ladder_step(
    arrivals: Floats, weights: Floats, service: Floats, entry: Floats, ladder: Floats, stop: float
) -> tuple[Floats, Floats]:
    """See the reference."""
    n = len(entry)
    ends = np.empty(arrivals.shape[1])
    planes = np.zeros((5, n + -n % WIDTH))
    planes[_RATE] = 1
    planes[_INFLOW, 1:n] = service[1, :-1]
    planes[_RATE, :n] = service[0]
    planes[_EXIT, :n] = service[2]
    planes[_ENTRY, :n] = entry
    planes[_LADDER, :n] = ladder
    folded = np.ascontiguousarray(planes.reshape(5, WIDTH, -1).transpose(2, 0, 1))
    work = np.zeros(folded.shape)

    for first, last in reversed(spans(len(ends), _CELLS_AT_ONCE // n)):
        _rows(arrivals, weights, folded, stop, first, last, work, ends)
    return work[:, :_X].transpose(1, 2, 0).reshape(2, -1)[:, :n], ends


@kernel("f2 f2 f3 f i i f3! f1!")
def _rows(
    arrivals: Floats,
    weights: Floats,
    chain: Floats,
    stop: float,
    first: int,
    last: int,
    work: Floats,
    ends: Floats,
) -> None:
    """Rows first to last of X, from the last back. `direct` and `again` are the reference's two solves."""
    edges = np.empty((3, WIDTH))
    floor = splat(_FLOOR)
    for i in range(last - 1, first - 1, -1):
        rate = splat(arrivals[0, i])
        onward = splat(arrivals[1, i])
        leaving = splat(arrivals[2, i])

        # The first pass, with the sums that the formula of Sherman and Morrison needs.
        direct = splat(0.0)
        again = splat(0.0)
        share = splat(1.0)
        direct_out = splat(0.0)
        again_sum = splat(0.0)
        share_out = splat(0.0)
        share_sum = splat(0.0)

        for at in range(0, chain.size, 5 * WIDTH):
            stay = splat(1.0) / (rate + load(chain, at + _RATE * WIDTH))
            link = load(chain, at + _INFLOW * WIDTH) * stay
            exits = load(chain, at + _EXIT * WIDTH)
            source = fma(onward, load(work, at + _X * WIDTH), leaving * load(chain, at + _ENTRY * WIDTH))
            direct = fma(link, direct, fma(source, stay, floor))
            again = fma(link, again, fma(rate * stay, load(chain, at + _LADDER * WIDTH), floor))
            share = flush(link * share, floor)
            direct_out = fma(direct, exits, direct_out)
            again_sum = again_sum + again
            share_out = fma(share, exits, share_out)
            share_sum = share_sum + share
            store(work, at + _X * WIDTH, direct)
            store(work, at + _AGAIN * WIDTH, again)
            store(work, at + _SHARE * WIDTH, share)

        # What flows into each stretch is what the one before gives of its own, and passes on.
        store(edges, 0, direct)
        store(edges, WIDTH, again)
        store(edges, 2 * WIDTH, share)
        into_direct = 0.0
        into_again = 0.0
        for lane in range(WIDTH):
            next_direct = edges[0, lane] + edges[2, lane] * into_direct
            next_again = edges[1, lane] + edges[2, lane] * into_again
            edges[0, lane] = into_direct
            edges[1, lane] = into_again
            into_direct = next_direct
            into_again = next_again

        direct = load(edges, 0)
        again = load(edges, WIDTH)
        ends[i] = total(fma(direct, share_out, direct_out)) / (stop + total(fma(again, share_sum, again_sum)))

        # The second pass.
        restarts = splat(ends[i] / arrivals[0, i])
        inflow = fma(restarts, again, direct)
        for at in range(0, chain.size, 5 * WIDTH):
            x = fma(restarts, load(work, at + _AGAIN * WIDTH), load(work, at + _X * WIDTH))
            x = fma(inflow, load(work, at + _SHARE * WIDTH), x)
            store(work, at + _X * WIDTH, x)
            for row in (_FIRST_SUM, _SECOND_SUM):
                store(work, at + row * WIDTH, fma(splat(weights[row, i]), x, load(work, at + row * WIDTH)))
