"""The Laplace transform of phases in series, at the nodes of many contours. contours.cu has the methods.

The contours are planned on the host, so their arrays are there, and so are the results.
"""

from typing import Any

import numpy as np

from bernphase_kernels.arrays import Complexes, Floats, Ints
from bernphase_kernels.cuda._launch import blocks, cupy, in_launches, items_that_fit, launch, upload
from bernphase_kernels.devices import to_host

_THREADS = 128
_SEGMENT = 4096
# The flops for one phase at one node, where that takes a division, and where it takes logarithms too.
_DIVIDING = 30
_LOGGING = 300


def stay_powers(rates: Floats, shares: Floats, spans: Ints, tilts: Floats) -> Floats:
    """See the reference."""
    return np.ascontiguousarray(_stay_sums(upload(rates), upload(shares), spans, tilts).get()[:, :3].T)


def _stay_sums(rates: Any, shares: Any, spans: Ints, tilts: Floats) -> Any:
    longest = _longest(spans)
    sums = cupy().empty((spans.shape[1], blocks(longest, _SEGMENT), 4))
    for first, last in in_launches(len(sums), _LOGGING * longest):
        some = _some(first, last, spans, tilts)
        launch(
            "contours.stay_sums",
            (last - first, sums.shape[1]),
            _THREADS,
            rates,
            shares,
            *some,
            sums[first:last],
        )
    return sums.sum(axis=1)


def stay_products(
    rates: Floats, shares: Floats, spans: Ints, tilts: Floats, nodes: Complexes
) -> tuple[Floats, Floats, Complexes]:
    """See the reference."""
    chain = upload(rates), upload(shares)
    count = nodes.shape[1]
    longest = _longest(spans)
    segments = blocks(longest, _SEGMENT)
    logs = cupy().empty((2, *nodes.shape))

    for first, last in in_launches(
        len(nodes), _DIVIDING * longest * count, items_that_fit(2 * count * segments)
    ):
        parts = cupy().empty((2, last - first, count, segments))
        arrays = *chain, *_some(first, last, spans, tilts), _in_parts(nodes[first:last]), parts
        grid = blocks((last - first) * count, _THREADS), segments
        launch("contours.stay_logs", grid, _THREADS, *arrays, last - first, count)
        logs[:, first:last] = parts.sum(axis=3)

    sums, logs = to_host(_stay_sums(*chain, spans, tilts), logs)
    return sums[:, 3], sums[:, 0], np.exp(logs[0] + 1j * logs[1])


def entry_sums(
    rates: Floats, alpha: Floats, spans: Ints, tilts: Floats, nodes: Complexes
) -> tuple[Floats, Complexes]:
    """See the reference."""
    chain = upload(rates), upload(alpha)
    count = nodes.shape[1]
    levels = cupy().empty(len(nodes))
    sums = cupy().empty((2, *nodes.shape))

    for first, last in in_launches(len(nodes), _LOGGING * _longest(spans) * count):
        parts = cupy().empty((2, last - first, count))
        arrays = (
            *chain,
            *_some(first, last, spans, tilts),
            _in_parts(nodes[first:last]),
            levels[first:last],
            parts,
        )
        grid = (blocks((last - first) * count, _THREADS),)
        launch("contours.entry_sums", grid, _THREADS, *arrays, last - first, count)
        sums[:, first:last] = parts

    levels, sums = to_host(levels, sums)
    return levels, sums[0] + 1j * sums[1]


def series_slopes(
    rates: Floats,
    alpha: Floats,
    spans: Ints,
    tilts: Floats,
    nodes: Complexes,
    weights: Complexes,
    scales: Floats,
) -> tuple[Floats, Floats]:
    """See the reference."""
    n = len(rates)
    count = nodes.shape[1]
    longest = _longest(spans)
    chain = upload(rates), upload(alpha)
    sums = cupy().zeros((2, n))

    flops = (_DIVIDING * n + _LOGGING * longest) * count
    for first, last in in_launches(len(nodes), flops, items_that_fit(2 * longest * (count + 1))):
        contours = *_some(first, last, spans, tilts), _in_parts(nodes[first:last])
        factors = _in_parts(weights[:, first:last]), upload(scales[first:last])
        work = cupy().empty((2, last - first, longest, count + 1)), cupy().empty((2, last - first, count))
        sizes = last - first, count, longest

        grid = (blocks((last - first) * count, _THREADS),)
        launch("contours.span_slopes", grid, _THREADS, *chain, *contours, *factors, *work, *sizes)
        launch(
            "contours.gather_slopes",
            (blocks(n, _THREADS),),
            _THREADS,
            chain[0],
            *contours,
            *work,
            sums,
            n,
            *sizes,
        )

    by_entry, by_rate = sums.get()
    return by_entry, by_rate


def _longest(spans: Ints) -> int:
    return int((spans[1] - spans[0]).max(initial=1))


def _some(first: int, last: int, spans: Ints, tilts: Floats) -> tuple[Any, Any]:
    return upload(spans[:, first:last]), upload(tilts[:, first:last])


def _in_parts(numbers: Complexes) -> Any:
    return upload(np.stack([numbers.real, numbers.imag]))
