"""Phases in series as a fit sees them: curves and moments that are linear in alpha, and their slopes in the log-rates.

Each matrix has a column per phase. Slopes come with an `alpha`, and have no columns without one.
"""

import numpy as np

from bernphase_kernels.arrays import Floats
from bernphase_kernels.backends import Backend

NO_ALPHA: Floats = np.empty(0)


def from_each_phase(values: Floats, rates: Floats) -> Floats:
    """Σ_{l≥i} values_l/rate_l. It takes densities to survival functions, and those to stop-losses."""
    sums: Floats = (values / rates)[..., ::-1].cumsum(axis=-1)[..., ::-1]
    return sums


def densities(kernels: Backend, rates: Floats, alpha: Floats, x: Floats) -> tuple[Floats, Floats, Floats]:
    """The densities, the slopes of the survival function, and the logarithm by which each row of both is scaled."""
    values, logs = kernels.series_basis(rates, alpha, x)
    lead = len(alpha)
    return values[:, lead:], values[:, :lead] / -rates[:lead], logs


def stop_losses(
    sf: Floats, slopes: Floats, rates: Floats, alpha: Floats, unit: float
) -> tuple[Floats, Floats]:
    """From the survival functions and their slopes: E(X − x)⁺ over the unit, and its slopes."""
    lead = len(alpha)
    losses = from_each_phase(sf, rates * unit)
    entered = (sf[:, :lead] * alpha).cumsum(axis=1)
    return losses, (slopes - entered) / (rates[:lead] * unit)


def moments(rates: Floats, alpha: Floats, count: int) -> tuple[Floats, Floats]:
    """The first raw moments, a row for each, and their slopes."""
    own = np.ones(len(rates))
    lead = len(alpha)
    values = np.empty((count, len(rates)))
    slopes = np.empty((count, lead))
    slope = np.zeros(lead)

    for k in range(1, count + 1):
        slope = k * (slope - (alpha * own[:lead]).cumsum()) / rates[:lead]
        own = k * from_each_phase(own, rates)
        slopes[k - 1] = slope
        values[k - 1] = own
    return values, slopes
