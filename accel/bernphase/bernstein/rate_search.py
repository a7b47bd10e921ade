"""The search for the rate at which some cost is least. Costs have many basins, so it starts from a ladder."""

import math
from collections.abc import Callable, Iterable

import numpy as np
import scipy

from bernphase.inputs import arguments
from bernphase_kernels.arrays import Floats, Ints

_TWINS = 1e-13  # rates this close differ only by rounding, and would make false basins
_HOPELESS = 1e100  # stands for an infinite cost, through which no parabola can be drawn


def peaks(values: Floats, level: float) -> Ints:
    """Where the values have a local maximum above the level."""
    padded = np.pad(values, 1, constant_values=-math.inf)
    return np.flatnonzero((values > padded[:-2]) & (values >= padded[2:]) & (values > level))


class RateSearch:
    """The rates tried so far, in order, with their costs. `measure` takes many rates at once."""

    def __init__(self, measure: Callable[[Floats], Iterable[float]], ladder: Floats) -> None:
        self._measure = measure
        self.rates = np.empty(0)
        self.costs = np.empty(0)
        self.add(ladder)

    @property
    def best(self) -> float:
        return float(self.rates[self.costs.argmin()])

    def add(self, rates: Floats) -> None:
        """Measure those of these rates that are new."""
        rates = np.unique(np.clip(rates, *arguments.RATE_LIMITS))
        below, above = np.searchsorted(self.rates, [rates * (1 - _TWINS), rates * (1 + _TWINS)])
        rates = rates[below == above]
        if rates.size:
            costs = np.append(self.costs, list(self._measure(rates)))
            self.rates, order = np.unique(np.append(self.rates, rates), return_index=True)
            self.costs = costs[order]

    def zoom(self, *octaves: float) -> float:
        """Tries four steps of each size on either side of the best, and gives the new best."""
        for step in octaves:
            self.add(self.best * 2.0 ** (step * np.arange(-4, 5)))
        return self.best

    def span_within(self, factor: float) -> Floats:
        """The ends of the range around all rates whose cost is within `factor` of the least."""
        good = np.flatnonzero(self.costs <= factor * self.costs.min())
        return self.rates.take([good[0] - 1, good[-1] + 1], mode="clip")

    def basins(self, count: int) -> Floats:
        """A row for each of the deepest local minima: the rate before it, its own, and the one after."""
        minima = peaks(-np.minimum(self.costs, _HOPELESS), -math.inf)
        deepest = minima[np.argsort(self.costs[minima], kind="stable")[:count]]
        return self.rates.take(deepest[:, None] + np.arange(-1, 2), mode="clip")

    def polished(self, precision: float, basins: int = 1) -> float:
        """The best rate, once Brent's method has refined each basin to this share of its rate."""

        def cost(log_factor: float, rate: float) -> float:
            (found,) = self._measure(np.array([rate * math.exp(log_factor)]))
            return min(found, _HOPELESS)

        candidates = [(float(self.costs.min()), self.best)]
        for before, rate, after in self.basins(basins):
            bounds = np.log([before / rate, after / rate])
            least = scipy.optimize.minimize_scalar(
                cost, bounds=bounds, args=(rate,), options={"xatol": precision}
            )
            candidates.append((least.fun, float(rate * math.exp(least.x))))

        _, best = min(candidates)
        return best
