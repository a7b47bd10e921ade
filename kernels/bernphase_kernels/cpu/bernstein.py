"""The exponential of the Bernstein generator, at any time. `_action_panels` gives most of an action, in O(n).

The rest costs O(√n) an entry. Column j of e^(uA) is y·Binomial(j, y), and Binomial(m + l) is Binomial(m) convolved
with Binomial(l). So one window of weights serves 16 columns: it meets v at 16 shifts at once, and de Casteljau's rule
turns those 16 sums into the 16 results. The action from the right is the same steps transposed. Windows reach down
to underflow, so nothing is truncated, and all terms are nonnegative. The rounding is that of `be_sum`.
"""

import math

import numpy as np

from bernphase_kernels.arrays import MODE_WEIGHT, Bools, Floats
from bernphase_kernels.cpu._action_panels import fill_panels
from bernphase_kernels.cpu._jit import helper, kernel
from bernphase_kernels.cpu._lanes import WIDTH, fma, load, splat, splat_at, store
from bernphase_kernels.threads import run_all, run_tasks, spans

# A window ends at the first weight, where weights underflow. Weights that only add to its sum end at the second.
_NEGLIGIBLE = MODE_WEIGHT * 1e-308
_BELOW_ROUNDING = MODE_WEIGHT * 1e-21

# A smaller y is taken as this in sizing the tasks, so that no quotient overflows.
_LEAST_Y = 1e-100
_GROUPS_PER_TASK = 128


def bernstein_expm(rates: Floats, u: float) -> Floats:
    """See the reference."""
    n = len(rates)
    matrix = np.zeros((n, n))
    run_all(lambda span: _fill_columns(u, *span, matrix), spans(n, 256))
    return matrix


def bernstein_action(v: Floats, u: Floats, right: bool) -> Floats:
    """See the reference."""
    result = np.empty((len(u), len(v)))
    for out, time in zip(result, u.tolist(), strict=True):
        out[:] = _action(v, time, right)
    return result


def _action(v: Floats, u: float, right: bool) -> Floats:
    result = np.empty(len(v))
    missed = fill_panels(v, u, right, result)
    if missed.any():
        padded = np.append(v, np.zeros(2 * WIDTH))
        direct = np.zeros(len(v) + 3 * WIDTH)
        tasks = _tasks(missed, u, right)
        if right:
            shares = run_tasks(lambda task: _share_of(padded, u, *task), tasks)
            for (_, _, lowest), share in zip(tasks, shares, strict=True):
                direct[lowest : len(share)] += share[lowest:]
        else:
            run_all(lambda task: _gather_columns(padded, u, *task[:2], direct), tasks)
        np.copyto(result, direct[: len(v)], where=missed)

    return result


def _tasks(missed: Bools, u: float, right: bool) -> list[tuple[int, int, int]]:
    """Spans of whole groups of columns that cover what these entries need, each with the first entry that needs it."""
    n = len(missed)
    y = max(math.exp(-u), _LEAST_Y)
    lowest = np.full(-(-n // WIDTH), n)
    for first, last in reversed(_runs(missed)):
        # Bernstein's inequality puts a weight under 1e-308 once |i − j·y| is past this.
        reach = 40 * math.sqrt(min(last, n * y) * -math.expm1(-u)) + 1600
        if right:
            start = max((first - reach) / y, first)
            stop = min((last + reach) / y, n)
        else:
            start = first
            stop = last
        lowest[int(min(start, n)) // WIDTH : math.ceil(stop / WIDTH)] = first

    size = max(_GROUPS_PER_TASK, n // 4096)
    groups = [(a + start, a + stop) for a, b in _runs(lowest < n) for start, stop in spans(b - a, size)]
    return [(WIDTH * start, WIDTH * stop, int(lowest[start:stop].min())) for start, stop in groups]


def _runs(flags: Bools) -> list[list[int]]:
    """Where each stretch of True starts and stops."""
    runs: list[list[int]] = (
        np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2).tolist()
    )
    return runs


def _share_of(v: Floats, u: float, start: int, stop: int, lowest: int) -> Floats:
    """What these columns add to the action from the right, from entry `lowest` on."""
    share = np.zeros(stop + 2 * WIDTH)
    _scatter_columns(v, u, start, stop, lowest, share)
    return share


@helper
def _fill_window(m: int, u: float, window: Floats, lowest: int) -> tuple[int, int, float]:
    """Binomial(m, y) up to a factor, with weight i at window[WIDTH + i]: its first and last i, and its sum.

    Below `lowest`, only the weights that add to the sum are filled in.
    """
    growth = math.expm1(u)
    odds = 1 / growth
    mode = min(int((m + 1) / (1 + growth)), m)
    window[WIDTH + mode] = MODE_WEIGHT
    mass = MODE_WEIGHT
    last = mode
    weight = MODE_WEIGHT

    while last < m and weight > _NEGLIGIBLE:
        weight *= (m - last) / (last + 1) * odds
        last += 1
        window[np.uint64(WIDTH + last)] = weight
        mass += weight

    first = mode
    weight = MODE_WEIGHT
    while first > 0 and weight > (_NEGLIGIBLE if first > lowest else _BELOW_ROUNDING):
        weight *= first / (m - first + 1) * growth
        first -= 1
        window[np.uint64(WIDTH + first)] = weight
        mass += weight

    return first, last, mass


@kernel("f i i f2!")
def _fill_columns(u: float, start: int, stop: int, matrix: Floats) -> None:
    window = np.empty(stop + WIDTH)
    y = math.exp(-u)
    for j in range(start, stop):
        first, last, mass = _fill_window(j, u, window, 0)
        for i in range(first, last + 1):
            matrix[i, j] = window[WIDTH + i] / mass * y


@kernel("f1 f i i f1!")
def _gather_columns(v: Floats, u: float, start: int, stop: int, result: Floats) -> None:
    """The action from the left, for these columns."""
    window = np.empty(stop + WIDTH)
    sums = np.zeros(WIDTH + 1)
    y = math.exp(-u)
    rest = -math.expm1(-u)
    for m in range(start, stop, WIDTH):
        first, last, mass = _fill_window(m, u, window, 0)
        shifted = splat(0.0)
        for i in range(first, last + 1):
            shifted = fma(splat_at(window, WIDTH + i), load(v, i), shifted)
        store(sums, 0, shifted)

        # Each round of de Casteljau's rule gives the next column.
        for column in range(m, m + WIDTH):
            result[column] = sums[0] / mass * y
            store(sums, 0, fma(splat(y), load(sums, 1), splat(rest) * load(sums, 0)))


@kernel("f1 f i i i f1!")
def _scatter_columns(v: Floats, u: float, start: int, stop: int, lowest: int, share: Floats) -> None:
    """The action from the right, for these columns: `_gather_columns` transposed."""
    window = np.empty(stop + 3 * WIDTH)
    taps = np.empty(WIDTH + 1)
    y = math.exp(-u)
    rest = -math.expm1(-u)
    for m in range(start, stop, WIDTH):
        first, last, mass = _fill_window(m, u, window, lowest - WIDTH)
        window[first : WIDTH + first] = 0.0
        window[WIDTH + last + 1 : 3 * WIDTH + last] = 0.0

        taps[:] = 0.0
        for column in range(m + WIDTH - 1, m - 1, -1):
            store(taps, 1, fma(splat(y), load(taps, 0), splat(rest) * load(taps, 1)))
            taps[1] += v[column]

        for i in range(max(first, lowest), last + WIDTH, WIDTH):
            smeared = splat(0.0)
            for shift in range(WIDTH):
                smeared = fma(splat_at(taps, 1 + shift), load(window, WIDTH + i - shift), smeared)
            store(share, i, fma(smeared * splat(1 / mass), splat(y), load(share, i)))
