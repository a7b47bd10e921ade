"""The Laplace transform of phases in series, at the nodes of many contours. The reference defines the terms.

A long product is not formed node by node. For the phases that are far from a contour,

    Σ_j [d·v_j − log(1 + d·v_j)] = Σ_{m≥2} (−d)^m/m · Σ_j v_j^m,

so one pass over them gives the power sums that serve every node. Only the near phases are multiplied out. A contour
ends where its integrand has fallen by e^(−40), so it has at most some thousands of those.

Σ v is summed with compensation. The product at the tilt has the error of a change of one ulp in each rate.
"""

import math

import numpy as np

from bernphase_kernels.arrays import Complexes, Floats, Ints
from bernphase_kernels.cpu._jit import helper, kernel
from bernphase_kernels.cpu._lanes import WIDTH, all_at_most, fma, load, magnitude, splat, store, total
from bernphase_kernels.cpu._tilted import (
    FAR,
    TERMS,
    add_carefully,
    contour_tasks,
    from_parts,
    in_parts,
    log_factor,
    next_lanes,
    radius_of,
    stays_of,
    times_one_plus,
)
from bernphase_kernels.threads import run_all

# A product is scaled back once it has left the range from 1/_WIDE to _WIDE.
_WIDE = 1e100
# So many factors of up to 1e9 cannot take a product from within that range to overflow.
_SAFE_FACTORS = 16
# Where |d·v| is under this, the series ends after its first few terms.
_VERY_FAR = 1e-4
_FEW_TERMS = 4
# The phases whose powers are summed before those sums are added to the rest.
_SHORT_SUM = 128 * WIDTH
# A rate that stands for a missing phase. Its share is 0, and it changes no product.
_NO_PHASE = 1e300
# The cost of one phase of `entry_sums`, in phases of a pass for power sums.
_ENTRY_COST = 40


def stay_powers(rates: Floats, shares: Floats, spans: Ints, tilts: Floats) -> Floats:
    """See the reference."""
    sums = np.empty((3, spans.shape[1]))

    def work(task: tuple[int, int]) -> None:
        _powers(*task, rates, shares, spans, tilts, sums, np.empty(WIDTH))

    run_all(work, contour_tasks(spans[1] - spans[0]))
    return sums


@kernel("i i f1 f1 i2 f2 f2! f1!", allocates=False)
def _powers(
    first: int,
    last: int,
    rates: Floats,
    shares: Floats,
    spans: Ints,
    tilts: Floats,
    sums: Floats,
    spare: Floats,
) -> None:
    for c in range(first, last):
        stop = spans[1, c]
        plain = splat(0.0)
        squares = splat(0.0)
        cubes = splat(0.0)
        for at in range(spans[0, c], stop, WIDTH):
            stays = stays_of(next_lanes(rates, at, stop, _NO_PHASE, spare), tilts[0, c], tilts[1, c])
            v = stays * next_lanes(shares, at, stop, 0.0, spare)
            plain = plain + v
            squares = fma(v, v, squares)
            cubes = fma(v * v, v, cubes)

        sums[0, c] = total(plain)
        sums[1, c] = total(squares)
        sums[2, c] = total(cubes)


def stay_products(
    rates: Floats, shares: Floats, spans: Ints, tilts: Floats, nodes: Complexes
) -> tuple[Floats, Floats, Complexes]:
    """See the reference."""
    levels, means = np.empty((2, len(nodes)))
    parts = in_parts(nodes)
    products = np.empty(parts.shape)

    def work(task: tuple[int, int]) -> None:
        scratch = np.empty(len(rates)), np.empty((2 * (TERMS + 1), WIDTH)), np.empty(WIDTH), np.empty(WIDTH)
        _products(*task, rates, shares, spans, tilts, parts, levels, means, products, *scratch)

    run_all(work, contour_tasks(2 * (spans[1] - spans[0]) + _ENTRY_COST * nodes.shape[1]))
    return levels, means, from_parts(products)


@kernel("i i f1 f1 i2 f2 f3 f1! f1! f3! f1! f2! f1! f1!", allocates=False)
def _products(
    first: int,
    last: int,
    rates: Floats,
    shares: Floats,
    spans: Ints,
    tilts: Floats,
    nodes: Floats,
    levels: Floats,
    means: Floats,
    products: Floats,
    near: Floats,
    power_sums: Floats,
    spare: Floats,
    twos: Floats,
) -> None:
    for c in range(first, last):
        span = spans[0, c], spans[1, c]
        tilt = tilts[0, c], tilts[1, c]
        radius = radius_of(nodes[c])

        levels[c] = _level(rates, span, tilt, spare, twos)
        count, means[c] = _sum_far_powers(rates, shares, span, tilt, radius, power_sums, near, spare)
        for at in range(0, nodes.shape[2], WIDTH):
            _multiply_near(near[:count], nodes[c], at, products[c], twos)
            _join_far(near[:count], power_sums, radius, nodes[c], at, products[c], twos)


@helper
def _level(
    rates: Floats, span: tuple[int, int], tilt: tuple[float, float], spare: Floats, twos: Floats
) -> float:
    """Σ log(1 + s₀/λ), as sixteen running products and the powers of two that have been taken out of them.

    Factors near 1 are first gathered as 1 + excess. A product near 1 would round equal factors the same way each time.
    """
    start, stop = span
    floor, offset = tilt
    whole = stop - (stop - start) % WIDTH
    product = splat(1.0)
    excess = splat(0.0)
    logs = 0.0
    store(twos, 0, splat(0.0))

    for at in range(start, whole, WIDTH):
        rate = load(rates, at)
        change = splat(offset - floor) / rate
        if all_at_most(magnitude(change), splat(0.5)):
            excess = excess + fma(excess, change, change)
            if all_at_most(magnitude(excess), splat(0.5)):
                continue
            product = fma(product, excess, product)
            excess = splat(0.0)
        else:
            factor = (rate - splat(floor) + splat(offset)) / rate
            if all_at_most(factor, splat(_WIDE)) and all_at_most(splat(1 / _WIDE), factor):
                product = product * factor
            else:
                for j in range(at, at + WIDTH):
                    logs += log_factor(rates[j], floor, offset)

        if not (all_at_most(product, splat(_WIDE)) and all_at_most(splat(1 / _WIDE), product)):
            store(spare, 0, product)
            for k in range(WIDTH):
                spare[k], exponent = math.frexp(spare[k])
                twos[k] += exponent
            product = load(spare, 0)

    for j in range(whole, stop):
        logs += log_factor(rates[j], floor, offset)

    # The powers of two are added first, as that is exact.
    store(spare, 0, fma(product, excess, product))
    for k in range(WIDTH):
        exponent = math.frexp(spare[k] * math.sqrt(0.5))[1]
        twos[k] += exponent
        logs += math.log(math.ldexp(spare[k], -exponent))
    return logs + float(total(load(twos, 0))) * math.log(2)


@helper
def _sum_far_powers(
    rates: Floats,
    shares: Floats,
    span: tuple[int, int],
    tilt: tuple[float, float],
    radius: float,
    power_sums: Floats,
    near: Floats,
    spare: Floats,
) -> tuple[int, float]:
    """Fill row m of `power_sums` with Σ (radius·v)^m of the far phases, and list the others' v in `near`.

    Returns the number of those, and Σ v of all. The rows after the sums hold the part since they were last added to, as
    one long sum of equal terms would round the same way each time.
    """
    start, stop = span
    count = 0
    mean = splat(0.0)
    lost = splat(0.0)
    recent = (TERMS + 1) * WIDTH
    for at in range(0, 2 * recent, WIDTH):
        store(power_sums, at, splat(0.0))

    for at in range(start, stop, WIDTH):
        stays = stays_of(next_lanes(rates, at, stop, _NO_PHASE, spare), tilt[0], tilt[1])
        v = stays * next_lanes(shares, at, stop, 0.0, spare)
        mean, lost = add_carefully(mean, lost, v)

        if not all_at_most(v * splat(radius), splat(FAR)):
            store(spare, 0, v)
            for k in range(WIDTH):
                if spare[k] * radius > FAR:
                    near[count] = spare[k]
                    spare[k] = 0.0
                    count += 1
            v = load(spare, 0)

        x = v * splat(radius)
        power = x
        for m in range(2, TERMS + 1):
            power = power * x
            store(power_sums, recent + m * WIDTH, load(power_sums, recent + m * WIDTH) + power)
            if m == _FEW_TERMS and all_at_most(x, splat(_VERY_FAR)):
                break

        if (at - start) % _SHORT_SUM == 0 or at + WIDTH >= stop:
            for row in range(0, recent, WIDTH):
                store(power_sums, row, load(power_sums, row) + load(power_sums, recent + row))
                store(power_sums, recent + row, splat(0.0))

    return count, total(mean) - total(lost)


@helper
def _multiply_near(near: Floats, nodes: Floats, at: int, products: Floats, twos: Floats) -> None:
    """Π (1 + d·v) at sixteen nodes, as a fraction in `products` and a power of two."""
    count = nodes.shape[1]
    d_real = load(nodes, at)
    d_imaginary = load(nodes, count + at)
    store(products, at, splat(1.0))
    store(products, count + at, splat(0.0))
    store(twos, 0, splat(0.0))

    for start in range(0, len(near), _SAFE_FACTORS):
        real = load(products, at)
        imaginary = load(products, count + at)
        for j in range(start, min(start + _SAFE_FACTORS, len(near))):
            v = splat(near[j])
            real, imaginary = times_one_plus(real, imaginary, d_real * v, d_imaginary * v)
        store(products, at, real)
        store(products, count + at, imaginary)

        size = magnitude(real) + magnitude(imaginary)
        if not (all_at_most(size, splat(_WIDE)) and all_at_most(splat(1 / _WIDE), size)):
            for k in range(WIDTH):
                exponent = math.frexp(abs(products[0, at + k]) + abs(products[1, at + k]))[1]
                products[0, at + k] = math.ldexp(products[0, at + k], -exponent)
                products[1, at + k] = math.ldexp(products[1, at + k], -exponent)
                twos[k] += exponent


@helper
def _join_far(
    near: Floats, power_sums: Floats, radius: float, nodes: Floats, at: int, products: Floats, twos: Floats
) -> None:
    """Turn the near phases' product at sixteen nodes into Π e^(d·v)/(1 + d·v) of all phases."""
    near_mean = 0.0
    lost = 0.0
    for v in near:
        near_mean, lost = add_carefully(near_mean, lost, v)

    # Horner's rule in x = −d/radius.
    count = nodes.shape[1]
    x_real = load(nodes, at) / splat(-radius)
    x_imaginary = load(nodes, count + at) / splat(-radius)
    real = splat(0.0)
    imaginary = splat(0.0)
    for m in range(TERMS, 0, -1):
        real = real + splat(total(load(power_sums, m * WIDTH)) / m)
        real, imaginary = real * x_real - imaginary * x_imaginary, real * x_imaginary + imaginary * x_real

    # Rows 0 and 1 of the power sums are not in use.
    store(power_sums, 0, fma(load(nodes, at), splat(near_mean), real))
    store(power_sums, WIDTH, fma(load(nodes, count + at), splat(near_mean), imaginary))
    for k in range(WIDTH):
        product = complex(products[0, at + k], products[1, at + k])
        size = abs(product)
        turn = complex(math.cos(power_sums[1, k]), math.sin(power_sums[1, k])) * product.conjugate() / size
        value = turn * math.exp(power_sums[0, k] - twos[k] * math.log(2) - math.log(size))
        products[0, at + k] = value.real
        products[1, at + k] = value.imag
    store(power_sums, WIDTH, splat(0.0))


def entry_sums(
    rates: Floats, alpha: Floats, spans: Ints, tilts: Floats, nodes: Complexes
) -> tuple[Floats, Complexes]:
    """See the reference."""
    levels = np.empty(len(nodes))
    parts = in_parts(nodes)
    sums = np.empty(parts.shape)
    tasks = contour_tasks(_ENTRY_COST * (spans[1] - spans[0]))
    run_all(lambda task: _entries(*task, rates, alpha, spans, tilts, parts, levels, sums), tasks)
    return levels, from_parts(sums)


@kernel("i i f1 f1 i2 f2 f3 f1! f3!")
def _entries(
    first: int,
    last: int,
    rates: Floats,
    alpha: Floats,
    spans: Ints,
    tilts: Floats,
    nodes: Floats,
    levels: Floats,
    sums: Floats,
) -> None:
    count = nodes.shape[2]
    for c in range(first, last):
        start = spans[0, c]
        floor = tilts[0, c]
        offset = tilts[1, c]
        weights, stays = np.empty((2, spans[1, c] - start))

        # The weights under the tilt, first as logarithms.
        skipped = 0.0
        lost = 0.0
        largest = -np.inf
        for k in range(len(weights)):
            rate = rates[start + k]
            stays[k] = offset / (rate - floor + offset)
            weights[k] = np.log(alpha[start + k]) + skipped
            largest = max(largest, weights[k])
            skipped, lost = add_carefully(skipped, lost, log_factor(rate, floor, offset))

        mass = 0.0
        for k in range(len(weights)):
            weights[k] = math.exp(weights[k] - largest)
            mass += weights[k]
        levels[c] = largest + math.log(mass)

        # Horner's rule, from the last phase back.
        for at in range(2 * count * c, 2 * count * c + count, WIDTH):
            d_real = load(nodes, at)
            d_imaginary = load(nodes, count + at)
            real = splat(0.0)
            imaginary = splat(0.0)
            for k in range(len(weights) - 1, -1, -1):
                stay = splat(stays[k])
                real, imaginary = times_one_plus(real, imaginary, d_real * stay, d_imaginary * stay)
                real = real + splat(weights[k])

            store(sums, at, real / splat(mass))
            store(sums, count + at, imaginary / splat(mass))
