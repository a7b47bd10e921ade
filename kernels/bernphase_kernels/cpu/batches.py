"""The exponentials of many small bidiagonal matrices, with a vector lane for each.

The methods and their errors are those of `action` and `expm`. Sixteen matrices take as many steps as the one that needs
the most, so the caller puts alike ones side by side. The steps that a matrix did not need change it only by rounding.
"""

import math

import numpy as np

from bernphase_kernels.arrays import Floats
from bernphase_kernels.cpu._blocks import aligned_scratch
from bernphase_kernels.cpu._jit import helper, kernel
from bernphase_kernels.cpu._lanes import WIDTH, Lanes, all_at_most, flush, fma, load, magnitude, splat, store
from bernphase_kernels.stepping import PIECE_TICKS, TAYLOR_TERMS
from bernphase_kernels.threads import run_all, spans

# A task has about this many updates of one phase, which take about a millisecond.
_TASK_WORK = 2**22
# Uniformization ends once the Poisson weight that is left can change no entry by this share. That is tested so often.
_CUT = 2.0**-53
_TEST_EVERY = 8
# Weights and entries under this are taken as 0, which keeps subnormal numbers out.
_FLUSH = 1e-305
# So many ticks are taken besides the mean number, for the cost of a task.
_SPARE_TICKS = 60


def many_actions(diag: Floats, upper: Floats, v: Floats, times: Floats) -> Floats:
    """See the reference."""
    count, n = diag.shape
    result = np.empty((count, n))
    ticks = -diag.min(initial=0) * times.max(initial=0) + _SPARE_TICKS

    def work(task: tuple[int, int]) -> None:
        _actions(*task, diag, upper, v, times, result, aligned_scratch(4 * n + 2))

    run_all(work, spans(count, WIDTH * (1 + int(_TASK_WORK / (WIDTH * n * ticks)))))
    return result


@helper
def _gather(rows: Floats, first: int, last: int, lanes: Floats, at: int) -> None:
    """Put these rows side by side, from row `at` of `lanes` on. The last row fills any lanes that are left."""
    for lane in range(WIDTH):
        row = min(first + lane, last - 1)
        for j in range(rows.shape[1]):
            lanes[at + j, lane] = rows[row, j]


@kernel("i i f2 f2 f2 f1 f2! f2!", allocates=False)
def _actions(
    first: int,
    last: int,
    diag: Floats,
    upper: Floats,
    v: Floats,
    times: Floats,
    result: Floats,
    lanes: Floats,
) -> None:
    """`lanes` has n rows each for the diagonal, the inflows, x and the sum, and then two for the Poisson weights."""
    n = diag.shape[1]
    for start in range(first, last, WIDTH):
        _gather(diag, start, last, lanes, 0)
        store(lanes, n * WIDTH, splat(0.0))
        _gather(upper, start, last, lanes, n + 1)
        _gather(v, start, last, lanes, 3 * n)

        most = 0.0
        for lane in range(WIDTH):
            pace = 0.0
            for j in range(n):
                pace = max(pace, -lanes[j, lane])
            pace = pace or 1.0
            lanes[4 * n, lane] = pace * times[min(start + lane, last - 1)]
            lanes[4 * n + 1, lane] = pace
            most = max(most, lanes[4 * n, lane])

        for at in range(0, 2 * n * WIDTH, WIDTH):
            store(lanes, at, load(lanes, at) / load(lanes, (4 * n + 1) * WIDTH))

        pieces = max(math.ceil(most / PIECE_TICKS), 1)
        mean = load(lanes, 4 * n * WIDTH) / splat(float(pieces))
        for lane in range(WIDTH):
            lanes[4 * n + 1, lane] = math.exp(-(lanes[4 * n, lane] / pieces))
        for _ in range(pieces):
            _mix(lanes, n, mean, load(lanes, (4 * n + 1) * WIDTH), most / pieces)

        for lane in range(min(WIDTH, last - start)):
            for j in range(n):
                result[start + lane, j] = lanes[3 * n + j, lane]


@helper
def _mix(lanes: Floats, n: int, mean: Lanes, weight: Lanes, most: float) -> None:
    """Replace the sum by its Poisson mixture with these means and first weights. `most` is the largest mean."""
    inflows = n * WIDTH
    x = 2 * n * WIDTH
    total = 3 * n * WIDTH
    for at in range(0, n * WIDTH, WIDTH):
        store(lanes, x + at, load(lanes, total + at))
        store(lanes, total + at, weight * load(lanes, total + at))

    k = 0
    while True:
        k += 1
        weight = flush(weight * mean / splat(float(k)), splat(_FLUSH))
        before = splat(0.0)
        for at in range(0, n * WIDTH, WIDTH):
            own = load(lanes, x + at)
            following = fma(load(lanes, inflows + at), before, fma(load(lanes, at), own, own))
            store(lanes, x + at, following)
            store(lanes, total + at, fma(weight, following, load(lanes, total + at)))
            before = own

        # Past the mean, the weights fall at least as fast as a geometric series.
        if k % _TEST_EVERY == 0 and k > most:
            remaining = weight * mean / (splat(k + 1.0) - mean)
            if all_at_most(weight, splat(0.0)) or _is_complete(lanes, n, remaining):
                return


@helper
def _is_complete(lanes: Floats, n: int, remaining: Lanes) -> bool:
    """No later value of a phase exceeds the mass at or before it."""
    upstream = splat(0.0)
    for at in range(0, n * WIDTH, WIDTH):
        upstream = upstream + magnitude(load(lanes, 2 * n * WIDTH + at))
        if not all_at_most(remaining * upstream, splat(_CUT) * magnitude(load(lanes, 3 * n * WIDTH + at))):
            return False
    return True


def many_expms(diag: Floats, upper: Floats, times: Floats) -> Floats:
    """See the reference."""
    count, n = diag.shape
    result = np.zeros((count, n, n))

    def work(task: tuple[int, int]) -> None:
        _expms(*task, diag, upper, times, result, aligned_scratch(3 * n + 2), aligned_scratch(n * n))

    run_all(work, spans(count, WIDTH * (1 + _TASK_WORK // (WIDTH * n * n * (n + TAYLOR_TERMS)))))
    return result


@kernel("i i f2 f2 f1 f3! f2! f2!", allocates=False)
def _expms(
    first: int,
    last: int,
    diag: Floats,
    upper: Floats,
    times: Floats,
    result: Floats,
    lanes: Floats,
    matrix: Floats,
) -> None:
    """`lanes` has n rows each for the diagonal and the inflows over one step, and for e^diagonal − 1."""
    n = diag.shape[1]
    for start in range(first, last, WIDTH):
        _gather(diag, start, last, lanes, 0)
        store(lanes, n * WIDTH, splat(0.0))
        _gather(upper, start, last, lanes, n + 1)

        most = float(n)
        for lane in range(WIDTH):
            for j in range(2 * n):
                lanes[j, lane] *= times[min(start + lane, last - 1)]
            for j in range(n):
                most = max(most, -lanes[j, lane])

        squarings = math.ceil(math.log2(2 * most))
        for at in range(0, 2 * n * WIDTH, WIDTH):
            store(lanes, at, load(lanes, at) * splat(math.ldexp(1.0, -squarings)))

        _taylor(lanes, n, matrix)
        for level in range(squarings):
            _square(matrix, n)
            _set_diagonal(lanes, n, level + 1, level + 1 == squarings, matrix)

        for lane in range(min(WIDTH, last - start)):
            for i in range(n):
                for j in range(i, n):
                    result[start + lane, i, j] = matrix[i * n + j, lane]


@helper
def _taylor(lanes: Floats, n: int, matrix: Floats) -> None:
    """The exponential over one step, by Horner's rule on the series of A + I/2, which has no negative entry."""
    for i in range(n):
        row = i * n * WIDTH
        for j in range(i, n):
            store(matrix, row + j * WIDTH, splat(1.0 * (i == j)))

        for k in range(TAYLOR_TERMS, 0, -1):
            before = splat(0.0)
            for at in range(i * WIDTH, min(i + TAYLOR_TERMS - k + 2, n) * WIDTH, WIDTH):
                own = load(matrix, row + at)
                term = fma(own, load(lanes, at) + splat(0.5), before * load(lanes, n * WIDTH + at))
                store(matrix, row + at, term * splat(1 / k))
                before = own
            store(matrix, row + i * WIDTH, load(matrix, row + i * WIDTH) + splat(1.0))

        for at in range(row + i * WIDTH, row + n * WIDTH, WIDTH):
            store(matrix, at, load(matrix, at) * splat(math.exp(-0.5)))

    for j in range(n):
        for lane in range(WIDTH):
            lanes[2 * n + j, lane] = math.expm1(lanes[j, lane])
        store(matrix, (j * n + j) * WIDTH, load(lanes, (2 * n + j) * WIDTH) + splat(1.0))


@helper
def _square(matrix: Floats, n: int) -> None:
    """In place: an entry needs only those to its left and below it, which are done after it."""
    for i in range(n):
        for j in range(n - 1, i, -1):
            total = splat(0.0)
            for k in range(i, j + 1):
                total = fma(load(matrix, (i * n + k) * WIDTH), load(matrix, (k * n + j) * WIDTH), total)
            store(matrix, (i * n + j) * WIDTH, flush(total, splat(_FLUSH)))


@helper
def _set_diagonal(lanes: Floats, n: int, level: int, is_last: bool, matrix: Floats) -> None:
    """The diagonal after so many squarings, with no error that doubles.

    Near 1 it is 1 + e, where e becomes e·(2 + e). Further down it is computed afresh.
    """
    for j in range(n):
        at = (2 * n + j) * WIDTH
        excess = load(lanes, at) * (load(lanes, at) + splat(2.0))
        store(lanes, at, excess)
        store(matrix, (j * n + j) * WIDTH, excess + splat(1.0))

        if is_last or not all_at_most(splat(-0.5), excess):
            for lane in range(WIDTH):
                matrix[j * n + j, lane] = math.exp(lanes[j, lane] * 2.0**level)
