"""What a proof allows for in the computed value of a curve."""

import math
from typing import NamedTuple

import numpy as np

from bernphase.laws.law import DEEP, Law, quiet_log
from bernphase.tolerances import SUM_ERROR
from bernphase_kernels.arrays import Bools, Floats

LOG_DEEP = math.log(DEEP)
_LOG_GROWTH = 1.5e-13  # per unit of a logarithm, which meets the contract of 1e-10 at 1e-290

# A law with less noise than this has a true log form.
_LOG_FORM_NOISE = 1e-320


class LogInterval(NamedTuple):
    """A computed logarithm, between sure limits on the true one."""

    low: Floats
    value: Floats
    high: Floats


def rounding(logs: Floats, growth: float = 0.0) -> Floats:
    """The error allowed for in a computed logarithm. It covers the accuracy contract."""
    return SUM_ERROR + growth + (_LOG_GROWTH + growth) * np.where(np.isfinite(logs), np.abs(logs), 0)


def log_interval(law: Law, x: Floats, left: bool, rough: Bools | None = None) -> LogInterval:
    """logcdf (left) or logsf, between sure lower and upper limits. At `rough` points, a tiny value is only bounded."""
    if rough is None:
        rough = np.zeros(len(x), bool)
    logs = law.rough_logs(x, left, rough)

    # The relative error.
    error = rounding(logs, law.error_growth)
    low = logs - error
    high = logs + error
    tiny = rough & (logs <= LOG_DEEP)
    if tiny.any():
        low[tiny] = -math.inf
        high[tiny] = LOG_DEEP + 1

    # The absolute error, which a curve does not have outside the support.
    noise = law.proof_noise(left)
    if noise:
        if left:
            doubtful = x >= law.support[0]
        else:
            doubtful = x < law.support[1]
        if noise < _LOG_FORM_NOISE:
            doubtful &= np.isneginf(logs)

        with np.errstate(all="ignore"):
            share_lost = np.minimum(np.exp(math.log(noise) - low), 1)
            low = np.where(doubtful, low + np.log1p(-share_lost), low)
        high = np.where(doubtful, np.logaddexp(high, math.log(noise)), high)

    # What the data leaves open.
    limits = law.sf_limits(x)
    if limits:
        least, most = limits
        if left:
            least, most = 1 - most, 1 - least
        low = np.minimum(low, quiet_log(least))
        high = np.maximum(high, quiet_log(most))

    return LogInterval(low, logs, high)
