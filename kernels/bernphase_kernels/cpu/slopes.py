"""The parts of a gradient, from the nodes of many contours. The reference's `contours` defines the terms.

Within a contour's span, each phase costs a sum over the nodes. After the span, the sum Σ c·u/(1 + d·u) has fixed
weights c. For a far phase it is u·Σ_m (−u)^m·Σ c·d^m, so seventeen moments of the nodes serve all of those.
The error is a few roundings of Σ |c|·u.
"""

import math

import numpy as np

from bernphase_kernels.arrays import Complexes, Floats, Ints
from bernphase_kernels.cpu._jit import helper, kernel
from bernphase_kernels.cpu._lanes import WIDTH, all_at_most, fma, load, splat, store, total
from bernphase_kernels.cpu._tilted import (
    FAR,
    TERMS,
    add_carefully,
    contour_tasks,
    in_parts,
    log_factor,
    radius_of,
    stays_of,
    times_one_plus,
)
from bernphase_kernels.threads import run_tasks

# The cost of a phase in the span, in phases after it.
_SPAN_COST = 50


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
    parts = in_parts(nodes)
    by_entry, by_rate = in_parts(weights)

    def work(task: tuple[int, int]) -> Floats:
        part = np.zeros((2, len(rates)))
        scratch = np.empty((2, 2, nodes.shape[1])), np.empty(TERMS + 1)
        _slopes(*task, rates, alpha, spans, tilts, parts, by_entry, by_rate, scales, part, *scratch)
        return part

    # The parts are added in the order of their tasks, so the threads change no bit.
    sums = np.zeros((2, len(rates)))
    costs = len(rates) - spans[0] + _SPAN_COST * (spans[1] - spans[0])
    for part in run_tasks(work, contour_tasks(costs // 4)):
        sums += part
    return sums[0], sums[1]


@kernel("i i f1 f1 i2 f2 f3 f3 f3 f1 f2! f3! f1!", allocates=False)
def _slopes(
    first: int,
    last: int,
    rates: Floats,
    alpha: Floats,
    spans: Ints,
    tilts: Floats,
    nodes: Floats,
    entry_weights: Floats,
    rate_weights: Floats,
    scales: Floats,
    sums: Floats,
    rows: Floats,
    moments: Floats,
) -> None:
    count = nodes.shape[2]
    product = rows[0]
    entered = rows[1]
    for c in range(first, last):
        floor = tilts[0, c]
        offset = tilts[1, c]
        contour = nodes[c]
        by_entry = entry_weights[c]

        # Q/e^scale, and G with the rates' weights multiplied in.
        for k in range(count):
            product[0, k] = 1.0
            product[1, k] = 0.0
            entered[0, k] = 0.0
            entered[1, k] = 0.0

        log_size = 0.0
        lost = 0.0
        by_rate = rate_weights[c]
        for j in range(spans[0, c], spans[1, c]):
            stay = offset / (rates[j] - floor + offset)
            weighted_size = math.exp(scales[c] + log_size + np.log(alpha[j]))
            entry_sum = _pass_phase(contour, by_entry, by_rate, stay, weighted_size, product, entered)
            sums[0, j] += math.exp(scales[c] + log_size) * entry_sum
            sums[1, j] += _delayed(contour, entered, stay)
            log_size, lost = add_carefully(log_size, lost, log_factor(rates[j], floor, offset))

        radius = radius_of(contour)
        _node_moments(contour, entered, radius, moments)
        for at in range(spans[1, c], len(rates), WIDTH):
            if at + WIDTH <= len(rates):
                stays = stays_of(load(rates, at), floor, offset)
                x = stays * splat(radius)
                if all_at_most(x, splat(FAR)):
                    series = splat(0.0)
                    for m in range(TERMS, -1, -1):
                        series = fma(series, x, splat(moments[m]))
                    store(sums, len(rates) + at, fma(stays, series, load(sums, len(rates) + at)))
                    continue

            for j in range(at, min(at + WIDTH, len(rates))):
                sums[1, j] += _delayed(contour, entered, offset / (rates[j] - floor + offset))


@helper
def _pass_phase(
    nodes: Floats,
    by_entry: Floats,
    by_rate: Floats,
    stay: float,
    weight: float,
    product: Floats,
    entered: Floats,
) -> float:
    """Add one phase's share to `entered`, and take `product` on to the next. Returns Re Σ by_entry·product."""
    count = nodes.shape[1]
    entry_sum = splat(0.0)
    for at in range(0, count, WIDTH):
        real = load(product, at)
        imaginary = load(product, count + at)
        entry_sum = entry_sum + (load(by_entry, at) * real - load(by_entry, count + at) * imaginary)

        w_real = load(by_rate, at) * splat(weight)
        w_imaginary = load(by_rate, count + at) * splat(weight)
        store(entered, at, load(entered, at) + (w_real * real - w_imaginary * imaginary))
        store(entered, count + at, load(entered, count + at) + (w_real * imaginary + w_imaginary * real))

        z_real = load(nodes, at) * splat(stay)
        z_imaginary = load(nodes, count + at) * splat(stay)
        real, imaginary = times_one_plus(real, imaginary, z_real, z_imaginary)
        store(product, at, real)
        store(product, count + at, imaginary)

    return float(total(entry_sum))


@helper
def _delayed(nodes: Floats, weights: Floats, stay: float) -> float:
    """Re Σ weights·u/(1 + d·u) for one phase."""
    count = nodes.shape[1]
    sums = splat(0.0)
    for at in range(0, count, WIDTH):
        real = fma(load(nodes, at), splat(stay), splat(1.0))
        imaginary = load(nodes, count + at) * splat(stay)
        top = fma(load(weights, at), real, load(weights, count + at) * imaginary)
        sums = sums + top / fma(real, real, imaginary * imaginary)
    return stay * float(total(sums))


@helper
def _node_moments(nodes: Floats, weights: Floats, radius: float, moments: Floats) -> None:
    """Re Σ weights·(−d/radius)^m for each m."""
    for m in range(TERMS + 1):
        moments[m] = 0.0
    for k in range(nodes.shape[1]):
        term = complex(weights[0, k], weights[1, k])
        ratio = complex(nodes[0, k] / -radius, nodes[1, k] / -radius)
        for m in range(TERMS + 1):
            moments[m] += term.real
            term *= ratio
