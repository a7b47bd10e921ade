"""Logarithms of a chain's sf, cdf and pdf where the values themselves underflow."""

import math

import numpy as np
import scipy

from bernphase.markov.bidiagonal import act
from bernphase.markov.canonical import MAX_CANONICAL_ORDER
from bernphase.markov.chain import CDF, PDF, Chain
from bernphase_kernels.arrays import Floats
from bernphase_kernels.backends import Backend
from bernphase_kernels.stepping import TAYLOR_TERMS

# Squaring in logarithms costs n³ exponentials a level, so it serves only small chains.
_MOST_CYCLIC_STATES = 200
_FEW_STATES = 40

# Past this rate × time, the slowest decay alone gives a logarithm to every digit.
_ENDLESS = 1e290

# The logarithm that stands for a missing link.
_WEAKEST_LINK = -1e4

# Any tilt is exact, and one this near the best in log z keeps the values in range.
_TILT_PRECISION = 1e-3


def needs_reordering(kind: int, chain: Chain) -> bool:
    """Whether the chain is better taken in its canonical form, as phases in series."""
    in_line = chain.is_series or (chain.upper is not None and kind != CDF)
    return not in_line and chain.acyclic and _FEW_STATES < len(chain) <= MAX_CANONICAL_ORDER


def deep_logs(kind: int, start: Floats, chain: Chain, x: Floats, kernels: Backend) -> Floats:
    """The logarithm of the curve SF, CDF or PDF for 0 < x < inf.

    Every state of the chain must be reachable. The cdf leaves out any mass at zero.
    """
    closed = chain.closed()
    line = closed if kind == CDF else chain
    in_line = line.upper is not None
    if not in_line and len(chain) > _MOST_CYCLIC_STATES:
        raise ValueError(
            f"the value at x = {x[0]:g} is under 1e-280. Its logarithm is limited to {MAX_CANONICAL_ORDER:,} "
            f"phases, or {_MOST_CYCLIC_STATES} if there are cycles, and this PH has {len(chain):,}"
        )

    # The curve is the expected reward of the state at time x, where the last state is the exit.
    n = len(chain)
    if kind == PDF:
        reward = np.append(chain.exits, 0.0)
    elif kind == CDF:
        reward = np.append(np.zeros(n), 1.0)
    else:
        reward = np.append(np.ones(n), 0.0)

    with np.errstate(divide="ignore", over="ignore"):
        log_start = np.log(np.append(start, 0))
        log_reward = np.log(reward)
        if not in_line:
            return np.array([_total(_by_squaring(log_start, closed, t) + log_reward) for t in x.tolist()])

        states = len(line)
        return np.array([_by_tilting(log_start[:states], line, log_reward[:states], t, kernels) for t in x])


def _total(logs: Floats, axis: int = 0) -> Floats:
    """The logarithm of the sum, from the logarithms of the terms."""
    return np.asarray(np.logaddexp.reduce(logs, axis=axis))


def _by_tilting(log_start: Floats, line: Chain, log_reward: Floats, t: float, kernels: Backend) -> float:
    """Make t a typical time, by an exponential change of measure, and take the plain action there.

    In units of t and beyond the slowest decay, let X_j(z) be the Laplace transform of phase j's probability.
    Then e^(−z·t)·x_j(t)/X_j(z) is a probability density that obeys a bidiagonal equation of its own. It is
    not small at the z that minimises Chernoff's bound.
    """
    slowest = float(line.rates.min())
    if float(line.rates.max()) * float(t) > _ENDLESS:
        if slowest:
            return -slowest * float(t)
        return 0.0

    decays = (line.rates - slowest) * t
    log_links = np.log(line.moves.diagonal(1)) + math.log(t)

    def log_transforms(z: float) -> Floats:
        # A missing link counts as a very weak one: any positive scaling would be valid.
        pivots = np.log(decays + z)
        passage = np.cumsum(np.append(0, np.maximum(log_links, _WEAKEST_LINK)) - pivots)
        return np.asarray(passage + np.logaddexp.accumulate(log_start - pivots - passage))

    def chernoff(log_z: float) -> float:
        return math.exp(log_z) + float(_total(log_transforms(math.exp(log_z)) + log_reward))

    bounds = 0, math.log(len(line) + 1)
    z = math.exp(
        scipy.optimize.minimize_scalar(chernoff, bounds=bounds, options={"xatol": _TILT_PRECISION}).x
    )

    scales = log_transforms(z)
    links = np.exp(log_links - np.diff(scales))
    tilted = act(kernels, -(decays + z), links, np.exp(log_start - scales), np.ones(1))[0]
    return float(_total(np.log(tilted) + scales + log_reward)) + z - slowest * float(t)


def _by_squaring(log_start: Floats, closed: Chain, t: float) -> Floats:
    """The method of `squaring`, with every number held as its logarithm."""

    def product(a: Floats, b: Floats) -> Floats:
        return _total(a[:, :, None] + b, axis=1)

    pace = float(closed.rates.max())
    log_identity = np.log(np.eye(len(closed)))
    levels = math.ceil(1 + max(math.log2(pace) + math.log2(t), math.log2(len(closed))))
    log_step = math.log(t) - levels * math.log(2)
    jumps = np.log(closed.moves.toarray() + np.diag(pace - closed.rates)) + log_step

    # Taylor's series over one short step, by Horner's rule.
    matrix = log_identity
    for k in range(TAYLOR_TERMS, 0, -1):
        matrix = np.logaddexp(log_identity, product(jumps, matrix) - math.log(k))

    # Each squaring doubles the time, and each row is put back to a sum of 1.
    for level in range(levels + 1):
        if level:
            matrix = product(matrix, matrix)
        matrix = matrix - _total(matrix, axis=1)[:, None]

    return _total(log_start[:, None] + matrix)
