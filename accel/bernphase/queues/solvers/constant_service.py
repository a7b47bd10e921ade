"""The M/D/c queue: Poisson arrivals, a constant service time D and unlimited room.

Every job in service at one moment has left D later, and no other has (Crommelin). So with A the arrivals in that
time, the number L that wait obeys L′ = max(L + A − c, 0). It is the maximum of a random walk with the steps A − c.

1. The walk's descending ladder heights have the renewal function Σ u_m·w^m = e^(ρ·Σ z_k)/Π (1 − z_k·w), where the z_k
   are the c roots of z^c = E z^A in the unit disc.
2. Its ascending ladder height is k with the chance h_k = Σ_m u_m·P(A − c = k + m). The Poisson weights fall with m
   and u_0 ≥ 1, so absolute errors in u are relative errors in h.
3. L is a geometric sum of those heights, which gives its pmf and tail by recursions of nonnegative terms.
4. The number of jobs present is L + A. For (k − 1)·D ≤ t < k·D, a job waits longer than t if L and the arrivals
   within k·D − t make k·c or more (Franx, 2001).

The relative error is about 1e-15·c, over 1 − load, in the far tails too.
"""

import math
from functools import cached_property

import numpy as np
from scipy import optimize, special

from bernphase.queues.numerics.levels import Levels
from bernphase.queues.numerics.model import Model
from bernphase.summation import remaining_sum
from bernphase.tolerances import FEW_ROUNDINGS, HUGE, TINY
from bernphase_kernels.arrays import Floats
from bernphase_kernels.poisson import poisson_weights


class ConstantServiceSolver(Levels):
    def __init__(self, model: Model) -> None:
        super().__init__(np.empty((2, 0)))
        self._servers = model.servers
        self._duration = model.service.mean
        self._arrival_rate = model.arrival_rate
        self._load = model.load
        self._conditioning = 1 / (1 - model.load)

        roots = _inner_roots(model.servers, model.load)
        self._heights = _ladder_heights(roots, model.load)

        # P(L = 0) is 1 − Σ h. By Wald's identity it is also the walk's drift over the mean descending ladder height,
        # which does not cancel as the load nears 1.
        self._none_wait = float(1 - self._heights.sum())
        if self._none_wait < 0.5:
            log_descent = np.log(np.abs(1 - roots[1:])).sum() - model.load * roots.real.sum()
            self._none_wait = model.servers * (1 - model.load) * math.exp(-log_descent)

    def mean_waiting_time(self) -> float:
        """E L over the arrival rate, by Little's law."""
        mean_height = self._heights @ np.arange(1, len(self._heights) + 1)
        return float(mean_height / self._none_wait / self._arrival_rate)

    @cached_property
    def _decay(self) -> float:
        """The η > 0 with E e^(η·(A − c)) = 1. Far out, the tail of L falls by e^(−η) a job."""
        log_load = math.log(self._load)

        def excess(decay: float) -> float:
            return log_load + decay + math.log(special.exprel(-decay))

        return float(optimize.brentq(excess, 0, 2 - 2 * log_load, xtol=TINY, rtol=FEW_ROUNDINGS))

    @cached_property
    def _waiting(self) -> Floats:
        """The rows P(L = n) and P(L > n), up to where they have either underflowed or become geometric."""
        # If the next slowest term is not negligible by then, η is over 2.5/√c, and the slowest has underflowed.
        count = math.ceil(300 * math.sqrt(self._servers)) + 800
        backward = self._heights[::-1].copy()
        beyond = remaining_sum(self._heights)[:count]

        # Each entry starts as what no earlier one adds: no height at all, or a first height that passes n.
        table = np.zeros((2, count))
        table[0, 0] = self._none_wait
        table[1, : len(beyond)] = beyond
        for n in range(1, count):
            reach = min(n, len(backward))
            table[:, n] += table[:, n - reach : n] @ backward[-reach:]
            if table[1, n] < TINY:
                break
        return table

    def _waiting_at(self, row: int, n: Floats) -> Floats:
        """P(L = n) or P(L > n), for any whole n."""
        table = self._waiting[row]
        last = len(table) - 1
        values = table[np.clip(n, 0, last).astype(int)] * np.exp(-self._decay * np.maximum(n - last, 0))
        return np.where(n < 0, float(row), values)

    def lengths(self, longest: int) -> Floats:
        first, weights = poisson_weights(self._load * self._servers)
        n = np.arange(-first - len(weights) + 1.0, longest - first + 1)
        rows = [np.convolve(self._waiting_at(row, n), weights, "valid") for row in (0, 1)]
        return np.minimum(rows, 1)

    def _tail(self, t: Floats, with_service: bool) -> Floats:
        if with_service:
            t = t - self._duration

        values = np.where(t < 0, 1.0, 0.0)
        with np.errstate(over="ignore"):
            services = t / self._duration
        for i in np.flatnonzero((t >= 0) & (services < HUGE / self._servers / self._servers)):
            rounds, share = divmod(services[i], 1)
            first, weights = poisson_weights(self._load * self._servers * (1 - share))
            arrivals = first + np.arange(len(weights))
            values[i] = weights @ self._waiting_at(1, (rounds + 1) * self._servers - 1 - arrivals)
        return np.minimum(values, 1)


def _inner_roots(servers: int, load: float) -> Floats:
    """The solutions of z = ω·e^(ρ·(z − 1)), one for each c-th root of unity ω. The first is 1."""
    turns = np.exp(2j * math.pi * np.arange(1, servers) / servers)
    roots = -special.lambertw(-load * math.exp(-load) * turns) / load

    # One step of Newton's method takes them to full precision.
    image = turns * np.exp(load * (roots - 1))
    roots -= (roots - image) / (1 - load * image)
    return np.append(1, roots)


def _ladder_heights(roots: Floats, load: float) -> Floats:
    """h_1, h_2, …, up to where they underflow. These are steps 1 and 2."""
    servers = len(roots)
    first, weights = poisson_weights(load * servers)
    rises = np.append(weights[servers + 1 - first :], 0)

    # Past ten standard deviations of A, the weights are too small a share of the first to matter.
    count = min(math.ceil(10 * math.sqrt(servers)) + 40, len(rises))
    power_sums = np.empty(count)
    powers = np.ones(servers, complex)
    for m in range(count):
        power_sums[m] = powers.real.sum()
        powers *= roots

    # By Newton's identities, m·u_m = Σ_i (Σ_k z_k^i)·u_(m−i).
    renewals = np.empty(count)
    renewals[0] = math.exp(load * roots.real.sum())
    for m in range(1, count):
        renewals[m] = power_sums[m:0:-1] @ renewals[:m] / m

    return np.correlate(np.append(rises, np.zeros(count - 1)), np.maximum(renewals, 0), "valid")


def solver(model: Model) -> ConstantServiceSolver | None:
    if model.is_poisson and model.service.is_constant and model.capacity is None:
        return ConstantServiceSolver(model)
    return None
