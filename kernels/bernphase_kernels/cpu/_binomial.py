"""The logarithm of one binomial weight, without the cancellation of log-gamma.

The saddle-point form (Loader, "Fast and accurate computation of binomial probabilities", 2000) is a sum
of small terms. Its error is a few ulps of the result, plus |i − n·y| ulps from rounding y.
"""

import math

from bernphase_kernels.cpu._jit import helper

_LOG_TWO_PI = math.log(2 * math.pi)
# Within this of the mean, as a share of k + mean, the deviance cancels and its series serves.
_NEAR_MEAN = 0.2
# A smaller mean has lost digits, so its logarithm is used.
_LEAST_MEAN = 1e-290


@helper
def _stirling_error(k: int) -> float:
    """log k! − log(√(2πk)·(k/e)^k)."""
    if k < 16:
        return math.lgamma(k + 1.0) - (k + 0.5) * math.log(k) + k - _LOG_TWO_PI / 2

    # Stirling's series, which from here on is exact to rounding.
    s = 1 / (float(k) * k)
    return (1 / 12 - (1 / 360 - (1 / 1260 - (1 / 1680 - s / 1188) * s) * s) * s) / k


@helper
def _deviance(k: int, mean: float, log_mean: float) -> float:
    """k·log(k/mean) + mean − k."""
    v = (k - mean) / (k + mean)
    if abs(v) > _NEAR_MEAN:
        if mean > _LEAST_MEAN:
            log_ratio = math.log(k / mean)
        else:
            log_ratio = math.log(k) - log_mean
        return k * log_ratio + mean - k

    # With v = (k − mean)/(k + mean), log(k/mean) = 2·(v + v³/3 + v⁵/5 + …).
    series = 0.0
    for power in range(25, 1, -2):
        series = (series + 1 / power) * v * v
    return (k - mean) * v + 2 * k * v * series


@helper
def log_complement(u: float) -> float:
    """log(1 − e^(−u))."""
    if u > 1:
        return math.log1p(-math.exp(-u))
    return math.log(-math.expm1(-u))


@helper
def log_weight(n: int, i: int, u: float) -> float:
    """log(C(n,i)·y^i·(1−y)^(n−i)) for y = e^(−u), 0 < u < inf."""
    if i == 0:
        return n * log_complement(u)
    if i == n:
        return -n * u

    return (
        _stirling_error(n)
        - _stirling_error(i)
        - _stirling_error(n - i)
        - _deviance(i, n * math.exp(-u), math.log(n) - u)
        - _deviance(n - i, -n * math.expm1(-u), math.log(n) + log_complement(u))
        + (math.log(n / (float(i) * (n - i))) - _LOG_TWO_PI) / 2
    )
