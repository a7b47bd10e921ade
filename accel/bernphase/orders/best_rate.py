"""The rate at which the least order is least, among bounds that stay close to their target.

A bound can be valid and useless: one phase with a high rate is a lower bound on many targets. So only bounds within a
gap of the target count. The order is neither smooth nor unimodal in the rate, so a wide grid of rates is searched, and
then finer grids about the best few. The best order so far caps all later searches, which makes the poor rates cheap.
"""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from bernphase.bernstein.grid_meter import GridMeter, rows_per_block
from bernphase.inputs import arguments
from bernphase.laws.law import Law
from bernphase.orders import refutation
from bernphase.orders.cells import Cells
from bernphase.orders.search import SMALLER_FAIL, Found, search_all
from bernphase.proofs.batch import Laws
from bernphase.proofs.claim import Claim
from bernphase.proofs.existence import obstacle
from bernphase_kernels.arrays import Floats, Ints
from bernphase_kernels.threads import spans

#: The gap that is allowed by default, as a multiple of eps. The shift alone makes a gap of about 2·eps.
USUAL_GAP = 4

# The first grid, in octaves from 1/scale.
_STEP = 1 / 8
_OCTAVES = np.arange(-7, 5, _STEP)
# The likeliest of its rates are searched first. If they find nothing, every so many of the others are tried.
_FIRST_RATES = 6
_SPARSE = 8
# Each finer grid cuts the step on either side of the best few rates into so many parts, and takes one rate fewer.
_BEST_FEW = 3
_PARTS = 5
# A rate is of interest while its order is within this factor of the best, and a few more.
_OF_INTEREST = 1.15
_A_FEW = 2
# Up to this order many rates tie, and the one with the least gap is taken.
_SMALL_ORDER = 10
# Beside the target's own rate of decay, a rate just under it is tried, as an upper bound may need that.
_JUST_UNDER = 1 - 1e-3


class Outcome(NamedTuple):
    n: int | None
    rate: float
    proved: bool
    reason: str

    @classmethod
    def of(cls, cells: Cells, found: Found, cell: int) -> "Outcome":
        order = found.order[cell]
        n = None if math.isnan(order) else int(order)
        return cls(n, float(cells.rates[cell]), bool(found.proved[cell]), found.reason[cell])


def is_auto(rate: object) -> bool:
    if isinstance(rate, str) and rate != "auto":
        raise ValueError(f"rate must be a positive number or 'auto'; got {rate!r}")
    return isinstance(rate, str)


def checked_max_gap(max_gap: object, chooses_rate: bool) -> float | None:
    if max_gap is None:
        return None
    if not chooses_rate:
        raise ValueError("`max_gap` limits the choice of a rate, so it needs `rate='auto'`")
    return arguments.between(arguments.positive(max_gap, "max_gap"), "max_gap", 0, 1)


def gap_of(meter: GridMeter, n: int, rate: float, shift: float) -> float:
    """The largest distance between the cdfs of one shifted chain and its target."""
    return float(_gaps(meter, n, np.array([rate]), shift)[0])


def _gaps(meter: GridMeter, n: int, rates: Floats, shift: float) -> Floats:
    parts = spans(len(rates), rows_per_block(n))
    grids = [
        meter.measure_grid(n, rates[start:stop], np.array([shift]), ["cdf_max"]) for start, stop in parts
    ]
    return np.concatenate([grid["cdf_max"][:, 0] for grid in grids])


def best_rate(meter: GridMeter, eps: float, claim: Claim, max_order: int, max_gap: float | None) -> Outcome:
    law = meter.law
    rates = _first_rates(law)

    # Only a high rate can be an obstacle of its own.
    reason = obstacle(law, claim, float(rates.min()) * 2.0**-60)
    if reason:
        kind = "an upper" if claim.side == "upper" else "a lower"
        return Outcome(None, math.nan, True, f"no order gives {kind} bound: {reason}")

    choice = _Choice(meter, eps, claim, max_order, max_gap or USUAL_GAP * eps)
    likeliest = choice.by_promise(rates)
    choice.consider(likeliest[:_FIRST_RATES])
    if not choice.valid:
        choice.consider(rates[::_SPARSE])
    if not choice.valid:
        return Outcome(None, math.nan, False, choice.why_none())

    choice.consider(likeliest[_FIRST_RATES:])
    for zoom, count in enumerate(range(_BEST_FEW, 0, -1), 1):
        factors = 2.0 ** (np.arange(1 - _PARTS, _PARTS) * _STEP / _PARTS**zoom)
        choice.consider(np.outer([one.rate for one in choice.valid[:count]], factors).ravel())
    return choice.best()


def _first_rates(law: Law) -> Floats:
    rates = 2.0**_OCTAVES / law.scale
    if law.tail_rate and law.tail_rate < math.inf:
        rates = np.append(rates, [law.tail_rate, law.tail_rate * _JUST_UNDER])
    return np.clip(rates, *arguments.RATE_LIMITS)


class _Choice:
    """The bounds within the gap that have been found so far."""

    def __init__(self, meter: GridMeter, eps: float, claim: Claim, max_order: int, max_gap: float) -> None:
        self._meter = meter
        self._eps = eps
        self._shift = arguments.shift(eps, claim.side)
        self._claim = claim
        self._max_order = max_order
        self._max_gap = max_gap
        self._tried: set[float] = set()
        self._went_past: set[float] = set()

        self._gaps: dict[float, float] = {}

        #: The least order first.
        self.valid: list[Outcome] = []

    def _cells(self, rates: Floats) -> Cells:
        targets = Laws.of(self._meter.law, len(rates))
        return Cells(targets, rates, np.full(len(rates), self._eps), self._claim, self._meter.kernels)

    def by_promise(self, rates: Floats) -> Floats:
        """Those of the rates that have no obstacle, by the order that a bound and its gap are guessed to need."""
        cells = self._cells(rates)
        opposite = dataclasses.replace(self._claim, side="lower" if cells.is_upper else "upper")
        _, for_a_bound = refutation.first_guess(cells)
        _, for_the_opposite = refutation.first_guess(dataclasses.replace(cells, claim=opposite))

        # The error on the other side adds to the shift.
        for_the_gap = for_the_opposite * self._eps / max(self._max_gap - self._eps, self._eps)
        in_order = np.argsort(np.maximum(for_a_bound, for_the_gap), kind="stable")
        return np.asarray(rates[in_order][cells.obstacles()[in_order] == ""])

    def _cap(self) -> int:
        if not self.valid:
            return self._max_order
        return min(int(_OF_INTEREST * (self.valid[0].n or 0)) + _A_FEW, self._max_order)

    def consider(self, rates: Floats) -> None:
        rates = np.array(sorted(set(rates.clip(*arguments.RATE_LIMITS).tolist()) - self._tried))
        self._tried.update(rates.tolist())
        least = np.ones(len(rates), np.int64)
        while rates.size:
            cells = self._cells(rates)
            found = search_all(cells, self._cap(), least)
            with_order = np.flatnonzero(~np.isnan(found.order))
            outcomes = [Outcome.of(cells, found, cell) for cell in with_order.tolist()]
            rates, least = self._go_past(self._sift(outcomes))

    def _sift(self, outcomes: list[Outcome]) -> list[Outcome]:
        """Keep the best of these that are within the gap, and return those that would be among the best but are not."""
        too_wide = []
        for one in sorted(outcomes):
            n = one.n or 0
            is_among_the_best = len(self.valid) < _BEST_FEW or n < (self.valid[_BEST_FEW - 1].n or 0)
            may_be_closer = not is_among_the_best and n == self.valid[0].n and n <= _SMALL_ORDER
            if n > self._cap() or not (is_among_the_best or may_be_closer):
                break

            self._gaps[one.rate] = gap_of(self._meter, n, one.rate, self._shift)
            if self._gaps[one.rate] <= self._max_gap:
                self.valid = sorted([*self.valid, one], key=self._rank)
            else:
                too_wide.append(one)
        return too_wide

    def _rank(self, one: Outcome) -> tuple[int, float]:
        n = one.n or 0
        if n <= _SMALL_ORDER:
            return n, self._gaps[one.rate]
        return n, one.rate

    def _go_past(self, too_wide: list[Outcome]) -> tuple[Floats, Ints]:
        """The rates at which a higher order of interest is within the gap, and the least such order of each.

        The gap is taken to fall with the order, so all are bisected, and share a measurement while their trials agree.
        """
        rates = np.array([one.rate for one in too_wide])
        wide = np.array([one.n for one in too_wide], np.int64)
        narrow = np.full(len(rates), self._cap() + 1)
        trials = narrow - 1
        while True:
            is_open = narrow - wide > 1
            if not is_open.any():
                break

            for n in np.unique(trials[is_open]).tolist():
                k = np.flatnonzero(is_open & (trials == n))
                is_within = _gaps(self._meter, n, rates[k], self._shift) <= self._max_gap
                narrow[k[is_within]] = n
                wide[k[~is_within]] = n

            # A rate whose order is sure to be well above another's is dropped.
            wide = np.where(wide > _OF_INTEREST * narrow.min() + _A_FEW, narrow - 1, wide)
            trials = np.maximum(np.sqrt(wide * narrow).astype(np.int64), wide + 1)

        is_kept = narrow <= self._cap()
        self._went_past.update(rates[is_kept].tolist())
        return rates[is_kept], narrow[is_kept]

    def best(self) -> Outcome:
        best = self.valid[0]
        reason = best.reason
        if best.rate in self._went_past:
            reason = reason.replace(
                SMALLER_FAIL, "every smaller order fails or was found to miss the gap, and "
            )
        among = f"the rate {best.rate:.6g} is the best found with a gap of at most {self._max_gap:g}"
        return best._replace(reason=f"{among}; there {reason}")

    def why_none(self) -> str:
        return (
            f"no rate that was tried gives a bound with a gap of at most {self._max_gap:g} up to max_order = "
            f"{self._max_order:,}; raise max_gap, max_order or eps"
        )
