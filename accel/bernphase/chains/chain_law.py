"""The mathematics of a general phase-type distribution."""

import math
from functools import cached_property
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from bernphase.chains.phase_law import PhaseLaw, series_shape
from bernphase.chains.quantiles import quantiles
from bernphase.laws.law import DEEP, UNDERFLOW_NOISE, Curve, Envelope, quiet_log
from bernphase.markov.absorption import Absorption
from bernphase.markov.chain import CDF, PDF, SF, Chain
from bernphase.markov.sojourn import SojournSolver, discounted_time, transforms
from bernphase.tolerances import DENSITY_ERROR, FEW_ROUNDINGS, HUGE
from bernphase_kernels.arrays import Floats
from bernphase_kernels.backends import Backend

# A variate that takes more jumps than this is quicker found by inverting the cdf.
_MOST_SIMULATED_JUMPS = 500
# Chernoff's bound is taken at decays that fall short of the tail's by these shares.
_CHERNOFF_MARGINS = (0.5, 0.1, 1e-2, 1e-4)


class ChainLaw(PhaseLaw):
    """Phases that cannot be reached are dropped. Logarithms past underflow are slow, so searches go without."""

    defect = 0.0
    cdf_noise = sf_noise = UNDERFLOW_NOISE

    def __init__(self, alpha: Floats, atom: float, chain: Chain, kernels: Backend) -> None:
        kept = chain.reachable(alpha > 0)
        self._alpha = alpha[kept]
        self._chain = chain.within(kept)
        self._kernels = kernels
        self._absorption = Absorption(self._alpha, atom, self._chain, kernels)

        self.atom = atom
        self.label = f"PH(order={len(alpha)})"
        self.head_power, self._log_head = self._shortest_paths()
        if self._chain.acyclic:
            self.tail_rate = float(self._chain.rates.min())
            # Beyond one slowest phase, the power depends on how many of them share a path.
            slowest = int((self._chain.rates <= self.tail_rate * (1 + FEW_ROUNDINGS)).sum())
            if slowest == 1 or self._chain.is_series:
                self.tail_power = slowest - 1.0
            else:
                self.tail_power = math.nan

    def sf(self, x: Floats) -> Floats:
        return self._absorption.curve(SF, x)

    def cdf(self, x: Floats) -> Floats:
        return self._absorption.curve(CDF, x)

    def pdf(self, x: Floats) -> Floats:
        return self._absorption.curve(PDF, x)

    def full_log(self, name: str, x: Floats) -> Floats:
        kind = {"sf": SF, "cdf": CDF, "pdf": PDF}[name]
        return self._absorption.logs(kind, x)

    @cached_property
    def _sojourn(self) -> SojournSolver:
        return SojournSolver(self._chain, 0.0, self._kernels)

    @cached_property
    def _stays(self) -> Floats:
        """The expected time in each phase."""
        return self._sojourn.left(self._alpha)

    def quantiles(self, levels: Floats) -> Floats:
        return quantiles(self, levels, 1 - levels)

    def moment_formula(self, order: int) -> float:
        return self._moment_in_units(order, 1.0)

    def _moment_in_units(self, order: int, unit: float) -> float:
        """E (X/unit)^k = k!·alpha·(−unit·T)^(−k)·1. A power of two is kept apart, so that no step overflows."""
        if not order:
            return 1.0

        x = self._alpha
        exponent = 0
        for k in range(1, order + 1):
            x = self._sojourn.left(x) * (k / unit)
            if x.max() == math.inf:
                return math.inf

            _, power = math.frexp(x.max())
            x = np.ldexp(x, -power)
            exponent += power

        with np.errstate(over="ignore"):
            return float(np.ldexp(x.sum(), exponent))

    def shape(self) -> tuple[float, float, float]:
        unit = self.moment_formula(1)
        if unit == math.inf:
            return math.inf, math.nan, math.nan
        if self._chain.is_series:
            return series_shape(self._alpha, self.atom, 1 / (self._chain.rates * unit), unit)

        # The central moments, from the raw ones in units of the mean.
        m2, m3, m4 = (self._moment_in_units(order, unit) for order in (2, 3, 4))
        spread = m2 - 1
        third = m3 - 3 * m2 + 2
        fourth = m4 - 4 * m3 + 6 * m2 - 3
        return math.sqrt(spread) * unit, third / spread**1.5, fourth / spread**2 - 3

    def laplace(self, s: NDArray[Any]) -> NDArray[Any]:
        exits = np.array([self._chain.exits] * 2)
        values = self.atom + transforms(self._chain, self._alpha, exits, s.astype(complex), self._kernels)[0]
        if np.iscomplexobj(s):
            return np.asarray(values)

        diverges = [point < 0 and math.isinf(self._discounted_time(point)) for point in s.tolist()]
        return np.where(diverges, math.inf, values.real)

    def _discounted_time(self, shift: float) -> float:
        return discounted_time(self._chain, self._alpha, shift, self._kernels)

    def draw(self, count: int, rng: np.random.Generator | np.random.RandomState) -> Floats:
        """Follow the jumps, or invert the cdf if there would be too many."""
        chain = self._chain
        n = len(self._chain)
        if (self._stays * chain.rates).sum() > _MOST_SIMULATED_JUMPS or self._stays_long():
            above = 1 - rng.random(count)
            return quantiles(self, 1 - above, above)

        moves = self._absorption.clock.chain.moves

        # Row j's chances fill the stretch from j to j + 1.
        ladder = np.cumsum(moves.data / np.repeat(chain.rates, np.diff(moves.indptr[:-1])))
        times = np.zeros(count)
        phases = self._entries.draw(count, rng)

        inside = np.flatnonzero(phases < n)
        while inside.size:
            here = phases[inside]
            times[inside] += rng.standard_exponential(len(here)) / chain.rates[here]
            rung = np.searchsorted(ladder, here + rng.random(len(here)))
            phases[inside] = moves.indices[np.clip(rung, moves.indptr[here], moves.indptr[here + 1] - 1)]
            inside = inside[phases[inside] < n]

        return times

    def _stays_long(self) -> bool:
        """Whether a rare entry into some cycle would take very many jumps to leave."""
        chain = self._chain
        return not chain.acyclic and self._sojourn.right(chain.rates).max() > 20 * _MOST_SIMULATED_JUMPS

    def density_range(self, left: Floats, right: Floats) -> tuple[Floats, Floats]:
        # e^(pace·x) times the density never falls.
        with np.errstate(over="ignore"):
            growth = np.exp(np.minimum(self._absorption.pace * (right - left), 700))
            least = self.pdf(left) / growth
            most = np.where(growth < HUGE, (self.pdf(right) + UNDERFLOW_NOISE) * growth, math.inf)
            return least, most

    def _shortest_paths(self) -> tuple[float, float]:
        """m and log c, such that the density starts as c·x^(m−1). c is NaN unless the phases are in series."""
        chain = self._chain
        if self._chain.is_series:
            last = int(np.flatnonzero(self._alpha)[-1])
            m = len(chain) - last
            return m, math.log(self._alpha[last]) + float(np.log(chain.rates[last:]).sum()) - math.lgamma(m)

        hops = scipy.sparse.csgraph.dijkstra(
            chain.moves.T, indices=np.flatnonzero(chain.exits), unweighted=True, min_only=True
        )
        return float(hops[self._alpha > 0].min() + 1), math.nan

    def head_envelope(self, x: float) -> Envelope:
        """The density is e^(−pace·x) times a series with nonnegative terms, of which the first has the power m − 1."""
        power = (self.head_power or 1) - 1
        pace = self._absorption.pace
        density = float(self.pdf(np.array([x]))[0])
        if density < DEEP or pace * x > 50:
            return Envelope()

        level = math.log(density) - power * math.log(x) + pace * x

        if power:
            first = self._log_head
        else:
            first = float(quiet_log(self.pdf(np.zeros(1)))[0])
        above = (Curve(level + DENSITY_ERROR, power, -pace),)
        if not math.isfinite(first):
            return Envelope(above=above)
        return Envelope((Curve(first - DENSITY_ERROR, power, -pace),), above)

    def tail_envelope(self, x: float) -> Envelope:
        """sf is at least the chance of a long stay in the slowest phase, and at most Chernoff's bound."""
        if self.tail_rate is None:
            return Envelope()

        slowest = int(self._chain.rates.argmin())
        visits = max(float(self._stays[slowest]) * self.tail_rate, 0.0)
        below = []
        if visits > DEEP:
            below.append(Curve(math.log(visits * self.tail_rate) - DENSITY_ERROR, 0, -self.tail_rate))

        # sf(x) ≤ E e^(decay·X)·e^(−decay·x), which is the tail integral of decay times that.
        above = []
        for margin in _CHERNOFF_MARGINS:
            decay = self.tail_rate * (1 - margin)
            transform = 1 + decay * self._discounted_time(-decay)
            above.append(Curve(math.log(decay * transform) + DENSITY_ERROR, 0, -decay))
        return Envelope(tuple(below), tuple(above))
