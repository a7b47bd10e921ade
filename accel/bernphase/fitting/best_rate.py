"""The rate that brings an order-n BPH closest to its target."""

import math
from dataclasses import dataclass

import numpy as np

from bernphase import arguments
from bernphase.bernstein.grid_meter import GapMeter, checked_metric
from bernphase.bernstein.nodes import unit_nodes
from bernphase.bernstein.rate_choice import errors_at, plausible_rates
from bernphase.targets.convert import TargetLike, as_law
from bernphase_kernels.arrays import Floats
from bernphase_kernels.backends import select

_STEPS_PER_OCTAVE = 20
_BASINS = 6


@dataclass(frozen=True)
class BestRate:
    """`value` is the distance `metric` of BPH.from_cdf(target, n, rate)."""

    rate: float
    value: float
    metric: str
    n: int


def best_rate(target: TargetLike, n: int, metric: str = "cdf_d1", *, backend: str = "auto") -> BestRate:
    """The rate at which `BPH.from_cdf(target, n, rate)` has the least distance.

    The distance has many basins, so the search is global: every octave that could hold the mass, a fine
    grid over the promising ones, the rates at which a node meets a kink, and then the deepest basins.
    """
    n, law = arguments.order(n), as_law(target, backend)
    meter, metric = GapMeter(law, select(backend)), checked_metric(metric, law)
    tried = _Trials(meter, n, metric)
    tried.add(plausible_rates(law, n))
    if math.isinf(tried.values.min()):
        raise ValueError(f"{metric} is infinite at every rate for the target ({law.label}); use 'cdf_max'")
    low, high = tried.span_within(3.0)
    tried.add(np.geomspace(low, high, min(round(_STEPS_PER_OCTAVE * math.log2(high / low)), 400) + 1))
    tried.add(_meeting_rates(tried, np.asarray(law.breakpoints)))
    for basins in (_BASINS, _BASINS, 3, 2, *[1] * 7):
        tried.add(np.concatenate([np.geomspace(*ends, 5)[1:-1] for ends in tried.flanks(basins)]))
    best = tried.values.argmin()
    return BestRate(float(tried.rates[best]), float(tried.values[best]), metric, n)


class _Trials:
    """The rates measured so far, in order."""

    def __init__(self, meter: GapMeter, n: int, metric: str) -> None:
        self._meter, self.n, self._metric = meter, n, metric
        self.rates, self.values = np.empty(0), np.empty(0)

    def add(self, rates: Floats) -> None:
        # Twins a rounding error apart would make false basins.
        rates = np.unique(np.clip(rates, *arguments.RATE_LIMITS))
        twins = np.searchsorted(self.rates, rates * (1 - 1e-13)) < np.searchsorted(
            self.rates, rates * (1 + 1e-13)
        )
        if (rates := rates[~twins]).size:
            values = np.append(self.values, errors_at(self._meter, self.n, rates, self._metric))
            self.rates, order = np.unique(np.append(self.rates, rates), return_index=True)
            self.values = values[order]

    def span_within(self, factor: float) -> tuple[float, float]:
        """The range around all rates whose value is within `factor` of the best."""
        good = np.flatnonzero(self.values <= factor * self.values.min())
        return float(self.rates[max(good[0] - 1, 0)]), float(
            self.rates[min(good[-1] + 1, len(self.rates) - 1)]
        )

    def flanks(self, count: int) -> list[tuple[float, float]]:
        """The stretches on either side of the `count` deepest local minima."""
        padded = np.pad(self.values, 1, constant_values=math.inf)
        minima = np.flatnonzero((self.values <= padded[:-2]) & (self.values <= padded[2:]))
        deepest = minima[np.argsort(self.values[minima], kind="stable")[:count]]
        rates = np.pad(self.rates, 1, mode="edge")
        return [(rates[k + side], rates[k + side + 1]) for k in deepest for side in (0, 1)]


def _meeting_rates(tried: _Trials, breakpoints: Floats) -> Floats:
    """Rates that put a node on a breakpoint, and just before it in case it is a jump. Such minima are sharp."""
    budget = int(np.clip(2e7 / (tried.n + len(breakpoints)), 32, 1500))
    if tried.n == 1 or not breakpoints.size:
        return np.empty(0)
    chosen = breakpoints[:: math.ceil(len(breakpoints) * tried.n / 4e6)]
    rates = (unit_nodes(tried.n)[1:-1] / chosen[:, None]).ravel()
    low, high = tried.span_within(1.5)
    rates = rates[(low <= rates) & (rates <= high)]
    promise = np.interp(rates, tried.rates, tried.values)
    rates = rates[np.argsort(promise, kind="stable")[:budget]]
    return np.concatenate([rates, rates * (1 + 1e-11)])
