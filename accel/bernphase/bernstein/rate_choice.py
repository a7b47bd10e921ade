"""Quick ways to choose the rate, and the warning for one that misses the target's mass."""

import math

import numpy as np

from bernphase.bernstein.grid_meter import GridMeter, rows_per_block
from bernphase.bernstein.nodes import unit_nodes
from bernphase.bernstein.rate_search import RateSearch
from bernphase.inputs import arguments
from bernphase.inputs.notices import warn
from bernphase.laws.law import Law
from bernphase.tolerances import SUM_ERROR
from bernphase_kernels.arrays import Floats
from bernphase_kernels.backends import Backend
from bernphase_kernels.threads import run_tasks, spans

# The best rate moves slowly with n, so larger orders borrow it from this one.
_LARGEST_TRIAL_ORDER = 20_000
_MISSED_MASS = 0.4  # the share outside the nodes from which a better rate is looked for
# The mass is taken to start at this quantile.
_EARLY_SHARE = 0.05
# It is taken to end where this share, over n, is left.
_LATE_SHARE = 0.01
# A whole number of octaves must round the same way in every time unit.
_OCTAVE_ROUNDING = 1e-6


def errors_at(meter: GridMeter, n: int, rates: Floats, metric: str) -> Floats:
    """The distance of the plain order-n approximation at each rate."""

    def work(span: tuple[int, int]) -> Floats:
        return meter.measure_grid(n, rates[slice(*span)], np.zeros(1), [metric])[metric][:, 0]

    return np.concatenate(list(run_tasks(work, spans(len(rates), min(rows_per_block(n), 24)), at_once=6)))


def plausible_rates(law: Law, n: int) -> Floats:
    """Rates a factor of 2 apart, from where all nodes lie beyond the mass to where all lie before it."""
    levels = np.array([_EARLY_SHARE, 1 - _LATE_SHARE / n])
    ends = law.quantiles(law.atom + (1 - law.atom - law.defect) * levels)
    early, late = np.log2(np.clip(ends / law.scale, 2.0**-40, 2.0**80))

    # The last finite node is log(n)/rate.
    slowest = -math.ceil(late + _OCTAVE_ROUNDING) - 6
    fastest = math.ceil(math.log2(math.log(n) + 2) - early + _OCTAVE_ROUNDING) + 1
    octaves = np.arange(slowest, fastest + 1)
    return np.unique(np.clip(2.0**octaves / law.scale, *arguments.RATE_LIMITS))


def auto_rate(meter: GridMeter, n: int) -> float:
    """A rate near the best for cdf_d1, or for cdf_max if the target has no mean."""
    n = min(n, _LARGEST_TRIAL_ORDER)
    metric = _steering_metric(meter)
    search = RateSearch(lambda rates: errors_at(meter, n, rates, metric), plausible_rates(meter.law, n))
    return search.zoom(1 / 4, 1 / 16, 1 / 64)


def _steering_metric(meter: GridMeter) -> str:
    if math.isfinite(meter.survival.rest):
        return "cdf_d1"
    return "cdf_max"


def median_rate(law: Law, n: int) -> float:
    """be-chapter's scaling: the median lies midway between the two middle nodes."""
    return arguments.rate(math.log(2 / (0.5 + 1 / n)) / (2 * law.scale))


def warn_if_mass_is_missed(law: Law, n: int, rate: float, kernels: Backend) -> None:
    """Warn if much of the mass lies outside the nodes, and another rate would at least halve the error."""
    if n < 3:
        return

    first, last = unit_nodes(n)[[n - 1, 1]] / rate
    before = law.cdf(np.array([first]))[0] - law.atom
    beyond = law.sf(np.array([last]))[0] - law.defect
    if max(before, beyond) <= _MISSED_MASS * (1 - law.atom - law.defect):
        return

    meter = GridMeter(law, kernels)
    better = auto_rate(meter, n)
    metric = _steering_metric(meter)
    now, then = errors_at(meter, n, np.array([rate, better]), metric)
    unit = law.scale if metric == "cdf_d1" else 1
    if now > 2 * then + SUM_ERROR * unit:
        if beyond > before:
            where = f"beyond the last node, x = {last:.3g}"
        else:
            where = f"before the node x = {first:.3g}"
        warn(
            f"at n = {n} and a rate of {rate:g}, {max(before, beyond):.0%} of the target's mass lies {where}, "
            f"so the approximation is poor; try rate={better:.3g}, or rate='auto'"
        )
