"""The wait at one server: a sum of ladder heights, each a run through the service's phases."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse, special

from bernphase.inputs.notices import warn
from bernphase.markov.absorption import FEW_STATES, Absorption
from bernphase.markov.chain import SF, Chain
from bernphase.markov.sojourn import discounted_time, transforms
from bernphase_kernels.arrays import Floats
from bernphase_kernels.backends import Backend

# The direct method serves up to this cost, and up to this many moves that start a new run.
_DIRECT_NANOSECONDS = 2e9
_MOST_RESTARTS = 4_000_000

# The Fourier series' period in units of the longest time, and the damping over one period.
_PERIOD = 8
_DAMPING = 32.0
_MOST_TERMS = 2**17
# Between two sums: the change that ends the doubling, and that warns.
_SETTLED = 1e-10
_WORST_QUIET = 1e-8
# The tail's decay is sought down to this share of the slowest rate.
_SLOWEST_DECAY = 1e-40
# Chernoff's bound is taken at tilts that fall by this ratio.
_TILT_RATIO = 0.7
# Larger values of tilt × time are taken as this, which is past underflow.
_LARGEST_EXPONENT = 1e3


class LadderSum:
    """A chain is entered by `ladder`, at first and again each time it ends. `stop` is what they lack of 1.

    That is a chain too, and is solved directly where it is affordable. Otherwise its transform is inverted, at a cost
    linear in the order and with an absolute error near 1e-11 times Chernoff's bound on the tail.
    """

    def __init__(self, chain: Chain, ladder: Floats, stop: float, kernels: Backend) -> None:
        self._chain = chain
        self._ladder = ladder
        self._stop = stop
        self._kernels = kernels
        self._start = ladder
        self._positive = min(float(ladder.sum()), 1)
        self._terms: dict[float, Any] = {}

    def after(self, alpha: Floats) -> "LadderSum":
        """The same sum with a whole service before it, which is the response time."""
        longer = LadderSum(self._chain, self._ladder, self._stop, self._kernels)
        atom = max(1 - alpha.sum(), 0)
        longer._start = alpha + atom * self._ladder
        longer._positive = 1 - atom * self._stop
        return longer

    def sf(self, t: Floats) -> Floats:
        if not self._positive:
            return np.zeros(len(t))

        # The time up to which the direct method is affordable.
        chain = self._chain
        restarts = int(np.count_nonzero(chain.exits)) * len(chain)
        ticks = _DIRECT_NANOSECONDS / (chain.moves.nnz + restarts + 3 * len(chain)) - 300
        if len(chain) <= FEW_STATES:
            reach = math.inf
        elif restarts <= _MOST_RESTARTS:
            reach = ticks / chain.rates.max()
        else:
            reach = 0

        values = np.where(t == 0, self._positive, 0.0)
        direct = (t > 0) & (t <= reach)
        inverted = (t > max(reach, 0)) & np.isfinite(t)
        if direct.any():
            values[direct] = self._absorption.curve(SF, t[direct])
        if inverted.any():
            values[inverted] = self._invert(t[inverted])

        return np.clip(values, 0, self._positive)

    @cached_property
    def _absorption(self) -> Absorption:
        exits = self._chain.exits
        moves = self._chain.moves + sparse.csr_array(exits[:, None]) @ sparse.csr_array(self._ladder[None])
        chain = Chain.of(moves, exits * self._stop)
        return Absorption(self._start, 1 - self._positive, chain, self._kernels)

    def _gain(self, start: Floats, tilt: float) -> float:
        """E e^(tilt·X) − 1, for one run X."""
        return tilt * discounted_time(self._chain, start, -tilt, self._kernels)

    @cached_property
    def _decay(self) -> float:
        """Just under the η at which E e^(η·height) reaches 1. Then P(W > t) ≤ e^(−ηt)."""
        high = float(self._chain.rates.min())
        low = high * _SLOWEST_DECAY
        for _ in range(26):
            middle = math.sqrt(low) * math.sqrt(high)
            if self._gain(self._ladder, middle) < self._stop:
                low = middle
            else:
                high = middle

        return low

    @cached_property
    def _chernoff(self) -> tuple[Floats, Floats]:
        """Tilts θ, each with a c for which the tail is at most c·e^(−θt)."""
        tilts = self._decay * _TILT_RATIO ** np.arange(20)
        return tilts, np.array([self._positive + self._gain(self._start, tilt) for tilt in tilts.tolist()])

    def _invert(self, t: Floats) -> Floats:
        """The tail, by one Fourier series for each group of times within a factor of 4."""
        values = np.zeros(len(t))
        tilts, sizes = self._chernoff
        log_bounds = np.log(sizes) - np.minimum(t[:, None], _LARGEST_EXPONENT / tilts) * tilts
        matters = log_bounds.min(axis=1) > -750
        groups = np.ceil((np.log(t) + math.log(self._decay)) / math.log(4))
        for group in np.unique(groups[matters]):
            members = matters & (groups == group)
            longest = 4**group / self._decay
            best = (np.log(sizes) - tilts * longest / 2).argmin()
            tilted = self._tilted(t[members], longest, tilts[best], sizes[best])
            values[members] = tilted * np.exp(math.log(sizes[best]) - tilts[best] * t[members])

        return values

    def _transform(self, s: Any) -> Any:
        """The Laplace transform of the tail."""
        weights = np.array([self._chain.exits, np.ones(len(self._chain))])
        ends, stays = transforms(self._chain, self._ladder, weights, s, self._kernels)
        if self._start is self._ladder:
            return stays / (1 - ends)
        first_ends, first_stays = transforms(self._chain, self._start, weights, s, self._kernels)
        return first_stays + first_ends * (stays / (1 - ends))

    def _tilted(self, t: Floats, longest: float, tilt: float, size: float) -> Floats:
        """The tail over its bound, for t in (longest/4, longest], as a Fourier series on the Bromwich line.

        A smooth window makes the series converge fast in spite of the jump at 0. The terms are doubled until
        two sums agree. They are kept, as a search for a quantile comes back often.
        """
        period = _PERIOD * longest
        count = 1024
        previous = np.full(len(t), math.inf)
        terms = self._terms.get(longest, np.empty(0, complex))
        while True:
            k = np.arange(count)
            if count > len(terms):
                s = (_DAMPING + 2j * math.pi * k[len(terms) :]) / period - tilt
                terms = np.append(terms, self._transform(s) / size)
                self._terms[longest] = terms

            windowed = terms[:count] * np.where(k, special.erfc(12 * (k / count - 0.5)), 1.0)
            sums = np.array(
                [(windowed * np.exp(2j * math.pi * share * k)).real.sum() for share in t / period]
            )
            values: Floats = sums * np.exp(_DAMPING * t / period) / period

            change = float(np.abs(values - previous).max())
            if change <= _SETTLED or count >= _MOST_TERMS:
                if change > _WORST_QUIET:
                    warn(f"waiting times near t = {longest:.3g} have a relative error of about {change:.0e}")
                return values

            previous = values
            count = 2 * count
