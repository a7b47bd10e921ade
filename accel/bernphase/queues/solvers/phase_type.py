"""The M/PH/1 queue."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse, special

from bernphase.distributions.phase_type import PhaseType
from bernphase.markov.absorption import FEW_STATES, PDF, SF, Absorption
from bernphase.markov.chain import Chain
from bernphase.markov.sojourn import SojournSolver, discounted_time, transforms
from bernphase.notices import warn
from bernphase.queues.solvers.levels import Arrivals, Levels
from bernphase.queues.solvers.model import Model
from bernphase_kernels.arrays import Floats

_DIRECT_NANOSECONDS = 2e9
_MOST_RESTARTS = 4_000_000

# The Fourier series' period in units of the longest time, and the damping over one period.
_PERIOD, _DAMPING = 8, 32.0
_MOST_TERMS = 2**17
_SETTLED, _WORST_QUIET = 1e-10, 1e-8  # between two sums: the change that ends the doubling, and that warns


class PhaseTypeSolver(Levels):
    """W is itself phase-type: a remaining service time, which starts afresh with chance ρ each time it ends.

    That chain is solved directly where it is affordable. Otherwise its transform is inverted, at a cost
    linear in the order and with an absolute error near 1e-11·e^(−η·t), for the decay rate η of the tail.
    """

    def __init__(self, service: PhaseType, model: Model) -> None:
        super().__init__(service, model)
        self._terms: dict[float, Any] = {}
        kept = service._chain.reachable(service.alpha > 0) | (not service.alpha.any())
        self._alpha, self._chain = service.alpha[kept], service._chain.within(kept)
        self._sojourn = SojournSolver(self._chain, 0.0, self._kernels)

    @cached_property
    def _arrivals(self) -> Arrivals:
        rate, until_arrival = (
            self._arrival_rate,
            SojournSolver(self._chain, self._arrival_rate, self._kernels),
        )
        return lambda y: rate * until_arrival.left(y), 1 + rate * self._sojourn.right(
            np.ones(len(self._chain))
        )

    def _tail(self, t: Floats, with_service: bool) -> Floats:
        if not self._load:
            return np.zeros(len(t))
        chain = self._chain
        restarts = int(np.count_nonzero(chain.exits)) * len(chain)
        ticks = _DIRECT_NANOSECONDS / (chain.moves.nnz + restarts + 3 * len(chain)) - 300
        reach = ticks / chain.rates.max() if restarts <= _MOST_RESTARTS else 0
        reach = math.inf if len(chain) <= FEW_STATES else reach
        values = np.where(t == 0, self._load + with_service * (1 - self._load) * self._alpha.sum(), 0.0)
        direct, inverted = (t > 0) & (t <= reach), (t > max(reach, 0)) & np.isfinite(t)
        if direct.any():
            values[direct] = self._absorption.curve(SF, t[direct])
            if with_service:
                values[direct] += self._absorption.curve(PDF, t[direct]) / self._arrival_rate
        if inverted.any():
            values[inverted] = self._invert(t[inverted], with_service)
        return np.minimum(values, 1)

    @cached_property
    def _absorption(self) -> Absorption:
        entry, exits = self._arrival_rate * self._sojourn.left(self._alpha), self._chain.exits
        moves = self._chain.moves + sparse.csr_array(exits[:, None]) @ sparse.csr_array(entry[None])
        return Absorption(entry, 1 - self._load, Chain.of(moves, exits * (1 - self._load)), self._kernels)

    @cached_property
    def _decay(self) -> float:
        """Just under the η at which λ·∫ e^(ηx)·P(service > x) dx reaches 1. Then P(W > t) ≤ e^(−ηt)."""
        high = float(self._chain.rates.min())
        low = high * 1e-40
        for _ in range(26):
            middle = math.sqrt(low) * math.sqrt(high)
            stay = discounted_time(self._chain, self._alpha, -middle, self._kernels)
            low, high = (middle, high) if self._arrival_rate * stay < 1 else (low, middle)
        return low

    def _invert(self, t: Floats, with_service: bool) -> Floats:
        values = np.zeros(len(t))
        groups = np.where(
            t < 750 / self._decay, np.ceil((np.log(t) + math.log(self._decay)) / math.log(4)), np.nan
        )
        for group in np.unique(groups[~np.isnan(groups)]):
            members = groups == group
            values[members] = self._tilted(t[members], 4**group / self._decay, with_service)
        return np.clip(values * np.exp(-self._decay * t), 0, 1 if with_service else self._load)

    def _tilted(self, t: Floats, longest: float, with_service: bool) -> Floats:
        """e^(ηt)·P(W > t) for t in (longest/4, longest], as a Fourier series on the Bromwich line.

        A smooth window makes the series converge fast in spite of the jump at 0. The terms are doubled until
        two sums agree.
        """
        period, ones = _PERIOD * longest, np.ones(len(self._chain))
        weights = self._arrival_rate * np.array([ones, self._sojourn.right(ones)])
        known = self._terms.get(
            longest, np.empty((2, 0), complex)
        )  # a search for a quantile comes back often
        terms, previous = known[0, :0], np.full(len(t), math.inf)
        while True:
            k = np.arange(max(2 * len(terms), 1024))
            if len(k) > known.shape[1]:
                s = (_DAMPING + 2j * math.pi * k[known.shape[1] :]) / period - self._decay
                fresh = transforms(self._chain, self._alpha, weights, s.astype(complex), self._kernels)
                self._terms[longest] = known = np.hstack([known, fresh])
            once, twice = known[:, : len(k)]
            terms = (twice + with_service * (1 - self._load) / self._arrival_rate * once) / (1 - once)
            windowed = terms * np.where(k, special.erfc(12 * (k / len(k) - 0.5)), 1.0)
            sums = np.array(
                [(windowed * np.exp(2j * math.pi * share * k)).real.sum() for share in t / period]
            )
            values: Floats = sums * np.exp(_DAMPING * t / period) / period
            change = float(np.abs(values - previous).max()) / (1 if with_service else self._load)
            if change <= _SETTLED or len(terms) >= _MOST_TERMS:
                if change > _WORST_QUIET:
                    warn(f"waiting times near t = {longest:.3g} have a relative error of about {change:.0e}")
                return values
            previous = values


def solver(service: Any, model: Model) -> PhaseTypeSolver | None:
    return PhaseTypeSolver(service, model) if isinstance(service, PhaseType) else None
