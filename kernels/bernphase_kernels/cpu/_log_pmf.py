"""The log pmf of a discrete chain in series, however far below underflow.

Phase j is y_j·2^(e_j). While the exponents stand, a step is y_j ← (1−p_j)·y_j + r_j·y_(j−1), with r_j =
p_(j−1)·2^(e_(j−1)−e_j). A block of steps starts with each y in [1, 2) or 0, and an empty phase takes the exponent
that puts its r in [1, 2). A step multiplies the largest y by at most 1 + max r, and the least positive one by at
least the least 1 − p, or r where p = 1. So a block is as long as keeps both within 2^900 of each other, and what
underflows in it is under 2^−100 of its sum. If that allows few steps, each takes its own exponents. A step adds about
two rounding errors.

Nothing moves by more than a phase in a step. So a stretch of phases needs no inflow if it also carries that many
phases before it, which makes both tiles and threads independent.
"""

import math

import numpy as np

from bernphase_kernels.arrays import NO_EXPONENT, Floats
from bernphase_kernels.cpu._blocks import aligned_rows
from bernphase_kernels.cpu._jit import helper, kernel
from bernphase_kernels.cpu._lanes import WIDTH, fma, load, store
from bernphase_kernels.threads import run_all, spans

_RANGE_BITS = 900
_SHORTEST_BLOCK = 4
_LONGEST_BLOCK = 128
_TILE = 64 * WIDTH  # with the phases that it carries
_SEGMENT = 2500  # the fewest phases that are worth a thread
_STEPS_PER_TASK = 512

# The bias of a float's exponent. Adding 2^52 as well leaves a whole number in the low bits.
_BIAS = 1023.0
_BIASED_WHOLE = _BIAS + 2.0**52

# An r is kept between 1e-300 and 2^1000. At either, no block is possible anyway.
_LEAST_GAIN = 1e-300
_MOST_GAIN_BITS = 1000.0


def adph_log_pmf(alpha: Floats, p: Floats, steps: int) -> tuple[Floats, Floats]:
    """See the reference."""
    # The rows of a state are fractions and binary exponents. Entry 0 is an empty phase in front.
    fraction, exponent = np.frexp(np.append(0, alpha))
    state = np.array([2 * fraction, np.where(fraction > 0, exponent - 1, NO_EXPONENT)])
    logs = np.empty(steps)
    chances = np.append(1, p)
    n = len(p)
    if n >= 2 * _SEGMENT:
        count = min(max(n // (2 * _SEGMENT), 1), 8) * 2
    else:
        count = 1

    segments = spans(n + 1, -(-(n + 1) // count))
    after = state.copy()

    def work(segment: tuple[int, int]) -> None:
        """Advance one segment, which carries the phases that could reach it within the chunk."""
        first, last = segment
        lead = max(first - len(chunk) - 1, 0)
        own = state[:, lead:last].copy()
        own[:, 0] = 0, NO_EXPONENT
        _advance(own, chances[lead:last], chunk if last > n else np.empty(len(chunk)))
        after[:, first:last] = own[:, first - lead :]

    for start, stop in spans(steps, _STEPS_PER_TASK if count > 1 else 2**24 // n):
        chunk = logs[start:stop]
        run_all(work, segments)
        state, after = after, state

    with np.errstate(divide="ignore"):
        return logs, np.log(state[0, 1:]) + state[1, 1:] * math.log(2)


@helper
def _power_of_two(exponent: float) -> float:
    """For a whole exponent up to 1023. It is 0 below −1022."""
    # This needs no conversion to an integer, which AVX2 lacks.
    biased = np.float64(max(exponent, -_BIAS) + _BIASED_WHOLE).view(np.int64)
    return float(np.int64(biased << 52).view(np.float64))


@helper
def _split(value: float, exponent: float) -> tuple[float, float]:
    """value·2^exponent, with its fraction in [1, 2)."""
    bits = np.float64(value).view(np.int64)
    more = np.int64(bits >> 52 | 0x4330000000000000).view(np.float64) - _BIASED_WHOLE
    fraction = np.int64(bits & 0xFFFFFFFFFFFFF | 0x3FF0000000000000).view(np.float64)
    return (float(fraction) if value > 0 else 0.0), (float(exponent + more) if value > 0 else NO_EXPONENT)


@helper
def _exact_step(x: Floats, exponents: Floats, p: Floats, new_x: Floats, new_exponents: Floats) -> None:
    """One step in which each phase takes its own exponent."""
    for k in range(len(p) - 1):
        j = k + 1
        if p[j] < 0.5:
            stayed = x[j] - p[j] * x[j]
        else:
            stayed = (1 - p[j]) * x[j]
        if stayed > 0:
            own = exponents[j]
        else:
            own = NO_EXPONENT
        top = max(own, exponents[k])
        value = stayed * _power_of_two(own - top) + p[k] * x[k] * _power_of_two(exponents[k] - top)
        new_x[j], new_exponents[j] = _split(value, top)


@helper
def _plan_block(x: Floats, exponents: Floats, p: Floats, units: Floats, gains: Floats) -> int:
    """Fill in the exponents that are to stand, and each r. Returns how many steps they can stand for."""
    unit = NO_EXPONENT
    most = 2.0
    least = 1.0
    units[0] = unit
    gains[0] = 0.0

    for k in range(len(p) - 1):
        j = k + 1
        fraction, inflow = _split(p[k], unit)
        is_fed = unit > NO_EXPONENT / 2
        if x[j] > 0:
            unit = exponents[j]
        else:
            unit = inflow
        if is_fed:
            gain = fraction * _power_of_two(min(inflow - unit, _MOST_GAIN_BITS))
        else:
            gain = 0.0

        units[j] = unit
        gains[j] = gain
        most = max(most, gain)
        if p[j] < 1:
            least = min(least, 1 - p[j])
        elif is_fed:
            least = min(least, max(gain, _LEAST_GAIN))

    return int(_RANGE_BITS / (math.log2(1 + most) - math.log2(least)))


@helper
def _run_tile(
    x: Floats, p: Floats, gains: Floats, first: int, last: int, exits: Floats, local: Floats
) -> int:
    """Takes these phases through a step for each of `exits`, which get the last one's y. Returns where that is."""
    size = -(-(last - first) // WIDTH) * WIDTH
    at_stay = WIDTH + _TILE
    at_gain = WIDTH + 2 * _TILE

    # `local` holds y, then 1 − p, then r. They are 0 outside these phases.
    for k in range(-1, size):
        j = np.uint64(first + k)
        is_real = 0 <= k < last - first
        if is_real:
            local[WIDTH + k] = x[j]
        else:
            local[WIDTH + k] = 0.0
        if k >= 0:
            if is_real:
                local[at_stay + k] = 1 - p[j]
                local[at_gain + k] = gains[j]
            else:
                local[at_stay + k] = 0.0
                local[at_gain + k] = 0.0

    for step in range(len(exits)):
        exits[step] = local[WIDTH + last - first - 1]
        for at in range(size - WIDTH, -1, -WIDTH):
            arrived = load(local, at_gain + at) * load(local, WIDTH + at - 1)
            store(local, WIDTH + at, fma(load(local, at_stay + at), load(local, WIDTH + at), arrived))
    return WIDTH + last - first - 1


@kernel("f2! f1 f1!")
def _advance(state: Floats, p: Floats, logs: Floats) -> None:
    """Take the state through a step for each of `logs`, which get the log pmf."""
    n = len(p)
    done = 0
    now = state.copy()
    after = state.copy()
    local = aligned_rows(3 * _TILE // WIDTH + 1).reshape(-1)
    units = np.empty(n)
    gains = np.empty(n)

    while done < len(logs):
        steps = _plan_block(now[0], now[1], p, units, gains)
        if steps < _SHORTEST_BLOCK:
            for _ in range(min(_SHORTEST_BLOCK**2, len(logs) - done)):
                logs[done] = math.log(p[-1] * now[0, -1]) + now[1, -1] * math.log(2)
                done += 1
                _exact_step(now[0], now[1], p, after[0], after[1])
                now, after = after, now
            continue

        exits = logs[done : done + min(steps, _LONGEST_BLOCK)]
        last = n
        exits[:] = 0.0

        # Tiles go from the last phase back, so that each reads its lead before that is overwritten.
        while last > 1:
            first = max(last - _TILE, 0)
            if first:
                kept = first + len(exits)
            else:
                kept = 1
            if now[0, first:last].any():
                end = _run_tile(
                    now[0], p, gains, first, last, exits if last == n else np.empty(len(exits)), local
                )
                for j in range(kept, last):
                    now[0, j], now[1, j] = _split(local[end + 1 - last + j], units[j])
            last = kept

        for k in range(len(exits)):
            fraction, exponent = _split(exits[k], units[-1])
            exits[k] = math.log(p[-1] * fraction) + exponent * math.log(2)

        done += len(exits)

    for j in range(n):
        state[0, j] = now[0, j]
        state[1, j] = now[1, j]
