"""Which shifts make a bound, for many rows of one target, order and rate each.

A bound only gains from a larger eps, so a row's shifts have a threshold. Probes find the least shift that the row's
witness does not refute, and only that one gets a full check.
"""

import dataclasses
from typing import NamedTuple, Protocol

import numpy as np

from bernphase.orders import refutation
from bernphase.orders.candidates import check_all
from bernphase.orders.cells import Cells
from bernphase_kernels.arrays import Bools, Floats, Ints

# So many probes, and so many full checks, go by what the witness says. After that, probes bisect, and checks
# leap four times as far each time, until that is bisection too.
_GUIDED_PROBES = 5
_GUIDED_CHECKS = 2
_MOST_LEAPS = 20
# The error of a chain is seldom under this, divided by its order.
_TYPICAL_ERROR = 0.1


class Shifts(Protocol):
    """Rising shifts. An array is one."""

    def __len__(self) -> int: ...

    def __getitem__(self, places: Ints, /) -> Floats: ...

    def searchsorted(self, eps: Floats, /) -> Ints: ...


class Threshold(NamedTuple):
    """For each row: the place of the least shift that makes a bound, or the number of shifts if none does."""

    place: Ints
    is_proved: Bools


def verdicts(rows: Cells, orders: Ints, eps: Floats, with_proved: bool) -> tuple[Bools, Bools]:
    """`check_bound`'s `holds` and `proved`, over (row, eps). The second is computed only if it is asked for.

    The rows' own `eps` is ignored.
    """
    sizes = np.unique(eps[eps > 0])
    places = sizes.searchsorted(eps)
    threshold = least_holding(rows, orders, sizes)
    holds = places >= threshold.place[:, None]

    # A failure has its witness. A proof at one shift serves all that are larger.
    proved = ~holds
    if with_proved:
        proved |= places >= least_proved(rows, orders, sizes, threshold)[:, None]

    # With no shift the mass at zero is kept, which a lower bound leaves out. So that cell stands alone.
    if not eps.all():
        plain = check_all(dataclasses.replace(rows, eps=np.zeros(len(rows))), orders)
        holds[:, eps == 0] = plain.holds[:, None]
        proved[:, eps == 0] = plain.proved[:, None]
    return holds, proved


def least_holding(rows: Cells, orders: Ints, sizes: Shifts) -> Threshold:
    """The threshold among these rising shifts."""
    # Every shift below `low` fails, and the one at `high` holds.
    high = np.full(len(rows), len(sizes))
    low = np.where(rows.obstacles() == "", 0, high)
    is_proved = np.zeros(len(rows), bool)
    witness = np.full(len(rows), np.nan)
    if len(sizes):
        # Order n is off by about 1/n, so a guess for a much smaller shift would lie too far out.
        typical = np.maximum(sizes[np.zeros(len(rows), np.int64)], _TYPICAL_ERROR / orders)
        witness, _ = refutation.first_guess(dataclasses.replace(rows, eps=typical))

    checks = 0
    while (low < high).any():
        _refute_by_probes(rows, orders, sizes, witness, low, high)
        row = np.flatnonzero(low < high)
        if not row.size:
            break

        leap = 4 ** min(checks + 1 - _GUIDED_CHECKS, _MOST_LEAPS) if checks >= _GUIDED_CHECKS else 0
        trial = np.minimum(low[row] + leap, (low[row] + high[row]) // 2)
        found = check_all(_shifted(rows, row, sizes[trial]), orders[row])
        high[row[found.holds]] = trial[found.holds]
        is_proved[row[found.holds]] = found.proved[found.holds]
        low[row[~found.holds]] = trial[~found.holds] + 1
        witness[row] = found.witness
        checks += 1

    return Threshold(high, is_proved)


def _refute_by_probes(
    rows: Cells, orders: Ints, sizes: Shifts, witness: Floats, low: Ints, high: Ints
) -> None:
    """In place: raise `low` to the least shift that neither an end nor a probe at the witness refutes."""
    standing = np.where(witness > 0, high, low)
    trial = low.copy()
    probes = 0
    while (low < standing).any():
        row = np.flatnonzero(low < standing)
        cells = _shifted(rows, row, sizes[trial[row]])
        own = np.arange(len(row))
        found = refutation.probe_uphill(cells, own, orders[row], witness[row])
        fails_at_an_end = refutation.fail_at_an_end(cells, own, orders[row])

        fails = found.fails | fails_at_an_end
        low[row[fails]] = trial[row[fails]] + 1
        standing[row[~fails]] = trial[row[~fails]]
        witness[row[found.fails]] = found.witness[found.fails]
        probes += 1

        # The shift that is needed is about this one and its shortfall. The one just under that should fail.
        guided = sizes.searchsorted(cells.eps + found.shortfall) - 1
        is_guided = ~fails_at_an_end & (probes < _GUIDED_PROBES)
        following = np.where(is_guided, guided, (low[row] + standing[row]) // 2)
        trial[row] = np.maximum(np.minimum(following, standing[row] - 1), low[row])


def least_proved(rows: Cells, orders: Ints, sizes: Shifts, threshold: Threshold) -> Ints:
    """For each row, the place of the least shift whose bound is proved, by bisection."""
    high = np.where(threshold.is_proved, threshold.place, len(sizes))
    low = np.minimum(threshold.place + 1, high)
    while (low < high).any():
        row = np.flatnonzero(low < high)
        trial = (low[row] + high[row]) // 2
        proved = check_all(_shifted(rows, row, sizes[trial]), orders[row]).proved
        high[row[proved]] = trial[proved]
        low[row[~proved]] = trial[~proved] + 1
    return high


def _shifted(rows: Cells, row: Ints, eps: Floats) -> Cells:
    return dataclasses.replace(rows.take(row), eps=eps)
