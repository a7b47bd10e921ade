"""The exponential of the Bernstein generator. binomial.cu and panels.cu have the methods."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from bernphase_kernels.arrays import Floats, Ints
from bernphase_kernels.cuda._launch import (
    MOST_GRID_ROWS,
    blocks,
    cupy,
    deliver,
    in_launches,
    items_that_fit,
    launch,
    on_device,
    place_of,
    upload,
)
from bernphase_kernels.interpolation import ACTION_NODES, ACTION_TO_SERIES, HALVINGS, NARROWEST, action_panels

_THREADS = 128
# A term takes a division. A walk down to underflow has at most so many terms, times √n.
_TERM_FLOPS = 24
_WALK_ROOTS = 80


@on_device
def bernstein_expm(rates: Floats, u: float) -> Any:
    """See the reference."""
    n = len(rates)
    items_that_fit(n * n)
    if not u:
        return cupy().eye(n)
    matrix = cupy().empty((n, n))
    launch("binomial.bernstein_matrix", (blocks(n, _THREADS), n), _THREADS, matrix, n, float(u))
    return matrix


def bernstein_action(v: Floats, u: Floats, right: bool) -> Any:
    """See the reference. The times are on the host. Panels fill what they can, and leave NaN for the direct sums."""
    n = len(v)
    place = place_of(v)
    v = upload(v)
    times = upload(u)
    flops = _TERM_FLOPS * min(n, _WALK_ROOTS * math.sqrt(n))
    result = cupy().full((len(u), n), math.nan)

    for panels in _panels_and_halves(n, u, right):
        for first, last in in_launches(len(panels), len(ACTION_NODES) * flops):
            arrays = (
                v,
                times,
                upload(panels[first:last]),
                upload(ACTION_NODES),
                upload(ACTION_TO_SERIES),
                result,
            )
            launch("panels.action_panels", (last - first,), len(ACTION_NODES), *arrays, n, right)

    for top, bottom in in_launches(len(u), n * flops, MOST_GRID_ROWS):
        for start, stop in in_launches(n, flops):
            grid = (blocks(stop - start, _THREADS), bottom - top)
            launch(
                "binomial.bernstein_action",
                grid,
                _THREADS,
                v,
                times[top:bottom],
                result[top:bottom],
                n,
                start,
                stop,
                right,
            )

    return deliver(result, place)


def _panels_and_halves(n: int, u: Floats, right: bool) -> Iterator[Ints]:
    """Rows of a time's number, a first entry and a width. The halves follow unasked, so that nothing is waited for."""
    tables = [np.empty((0, 4), np.int64)]
    for number, time in enumerate(u.tolist()):
        firsts, widths, end = action_panels(n, time, right)
        tables.append(np.column_stack(np.broadcast_arrays(number, firsts, widths, end)))
    panels = np.concatenate(tables)

    for _ in range(HALVINGS + 1):
        yield panels[:, :3]
        panels = panels[panels[:, 2] > NARROWEST].repeat(2, axis=0)
        panels[:, 2] //= 2
        panels[1::2, 1] += panels[1::2, 2]
        panels = panels[panels[:, 1] < panels[:, 3]]
