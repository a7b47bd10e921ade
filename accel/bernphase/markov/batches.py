"""The exponentials of a batch of bidiagonal matrices, each by the cheapest of three methods.

1. *Ticks* uniformize many short chains side by side. They cost order × rate × time.
2. *Squaring* makes many small dense exponentials side by side. It costs order³ × log(rate × time).
3. A matrix that is long, or both large and stiff, goes *singly*, and the threads share out those.

Every row has diag ≤ 0 and upper ≥ 0. The arrays may be on a device, but for the times.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from bernphase.markov.bidiagonal import act, exponentiate
from bernphase_kernels.arrays import Floats, Ints
from bernphase_kernels.backends import Backend, array_home
from bernphase_kernels.devices import array_module, to_host
from bernphase_kernels.stepping import growth_rates, sure_cost
from bernphase_kernels.threads import run_all, spans

_TICKS, _SQUARING, _SINGLY = range(3)

# About the nanoseconds for one phase in a tick, and for one term in a squaring.
_TICK_COST = 0.3
_TERM_COST = 0.25
# And those that a matrix costs singly, whatever its size.
_SINGLE_COST = 100_000
# Besides their mean, ticks go on for so many deviations and so many more.
_POISSON_DEVIATIONS = 12
_SPARE_TICKS = 20
# So many are computed side by side, even if there are fewer.
_LANES = 16

# More ticks would keep Ctrl-C waiting.
_MOST_TICKS = 100_000
# Larger matrices do not stay in the cache side by side. A larger rate × time would underflow its neighbours' steps.
_MOST_SQUARED_ORDER = 100
_MOST_SQUARED_TICKS = 1e100
# One call of a kernel gets at most 16 MiB of each array.
_VALUES_AT_ONCE = 2**21


def act_on_rows(
    kernels: Backend, diag: Floats, upper: Floats, v: Floats, times: Floats, right: bool
) -> Floats:
    """The actions, over (row, time, phase)."""
    count, n = diag.shape
    xp = array_module(diag)
    if count == 1:
        return act(kernels, diag[0], upper[0], v[0], times, right)[None]

    result: Floats = xp.empty((count, len(times), n))
    if not result.size:
        return result

    (paces,) = to_host(-diag.min(axis=1))
    methods = _methods(n, paces, growth_rates(diag, upper) > 0, times)

    # An action from the right is one from the left with the phases in reverse.
    flip: Any = slice(None, None, -1 if right else 1)
    for rows, columns, t in _pairs(np.flatnonzero(methods == _TICKS), paces, times, n, xp):
        decays, links, starts = (xp.ascontiguousarray(part[rows][:, flip]) for part in (diag, upper, v))
        result[rows, columns] = kernels.many_actions(decays, links, starts, t)[:, flip]

    for rows, columns, t in _pairs(np.flatnonzero(methods == _SQUARING), paces, times, n * n, xp):
        matrices = kernels.many_expms(diag[rows], upper[rows], t)
        if right:
            result[rows, columns] = (matrices @ v[rows][:, :, None])[:, :, 0]
        else:
            result[rows, columns] = (v[rows][:, None, :] @ matrices)[:, 0]

    def act_singly(row: int) -> None:
        result[row] = act(kernels, diag[row], upper[row], v[row], times, right)

    _for_each(kernels, act_singly, np.flatnonzero(methods == _SINGLY))
    return result


def exponentiate_rows(kernels: Backend, diag: Floats, upper: Floats, times: Floats) -> Floats:
    """The dense exponentials, over (row, time, phase, phase)."""
    count, n = diag.shape
    xp = array_module(diag)
    result: Floats = xp.empty((count, len(times), n, n))

    is_squared = np.zeros(count, bool)
    if count > 1 and n <= _MOST_SQUARED_ORDER and len(times):
        (paces,) = to_host(-diag.min(axis=1))
        is_squared = paces * times.max() <= _MOST_SQUARED_TICKS
        for rows, columns, t in _pairs(np.flatnonzero(is_squared), paces, times, n * n, xp):
            result[rows, columns] = kernels.many_expms(diag[rows], upper[rows], t)

    def exponentiate_singly(row: int) -> None:
        exponentiate(kernels, diag[row].copy(), upper[row].copy(), times, result[row])

    _for_each(kernels, exponentiate_singly, np.flatnonzero(~is_squared))
    return result


def _methods(n: int, paces: Floats, grows: Any, times: Floats) -> Ints:
    """The cheapest method for each row's action."""
    longest = paces * times.max()
    typical = paces * times.mean()
    idle = max(_LANES / (len(paces) * len(times)), 1)

    ticks = typical + _POISSON_DEVIATIONS * np.sqrt(typical) + _SPARE_TICKS
    by_ticks = idle * len(times) * n * _TICK_COST * ticks
    by_ticks[grows | (longest > _MOST_TICKS)] = np.inf

    squarings = np.log2(2 * np.maximum(typical, n))
    by_squaring = idle * len(times) * (n + 2) ** 3 / 6 * _TERM_COST * squarings
    by_squaring[(n > _MOST_SQUARED_ORDER) | (longest > _MOST_SQUARED_TICKS)] = np.inf

    # Singly, each time starts from the one before.
    singly = _SINGLE_COST + len(times) * sure_cost(n, longest / len(times))
    return np.asarray(np.argmin([by_ticks, by_squaring, singly], axis=0))


def _pairs(chosen: Ints, paces: Floats, times: Floats, size: int, xp: Any) -> Iterator[tuple[Any, Any, Any]]:
    """The chosen rows with every time, in parts: the rows, the times' numbers and the times.

    They come in the order of rate × time, so that those side by side take alike steps.
    """
    order = np.outer(paces[chosen], times).ravel().argsort(kind="stable")
    for first, last in spans(len(order), _VALUES_AT_ONCE // size):
        places, columns = np.divmod(order[first:last], len(times))
        yield xp.asarray(chosen[places]), xp.asarray(columns), xp.asarray(times[columns])


def _for_each(kernels: Backend, work: Callable[[int], None], rows: Ints) -> None:
    """A device takes its work from one thread. Overflow is checked afterwards, on any thread."""

    def quietly(row: int) -> None:
        with np.errstate(over="ignore", invalid="ignore"):
            work(row)

    if array_home(kernels) is np:
        run_all(quietly, rows.tolist())
    else:
        for row in rows.tolist():
            work(row)
