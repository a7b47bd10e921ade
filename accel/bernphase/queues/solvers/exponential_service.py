"""The GI/M/c queue: any time between arrivals, exponential service and unlimited room.

Time is counted in ticks, which come at the rate at which c busy servers end their jobs. With j ≤ c jobs present, a
tick ends one with the chance j/c. Let X be the time between arrivals, and q_j the chance that an arrival finds j jobs.

1. From j = c − 1 on, q_j falls by the ratio σ that solves ∫ sf(u)·e^(−(1 − σ)·u) du = 1 (Kendall). So a job that
   waits does so for an exponential time, of the rate 1 − σ.
2. Let T_j be the mean time, per arrival, with j jobs present. Arrivals cross from j − 1 to j as often as departures
   cross back, so q_(j−1) = T_j·j/c.
3. The arrivals that find j − 1 jobs add to T_j themselves. With T′_j what those that find more add, that leaves
   q_(j−1)·E e^(−X·j/c) = T′_j·j/c, which gives each q from the ones above it.
4. The time at each length within X, from a start at n jobs, follows from that for n + 1 by leaving one job out.

Every sum has nonnegative terms, so nothing cancels at any number of servers. The integrals are Gauss's rule on the
panels that resolve the survival function, which leaves an error near 1e-13, over 1 − load.
"""

import math
from functools import cached_property

import numpy as np
from scipy import optimize, special

from bernphase.distributions.phase_type import CF1, PhaseType
from bernphase.laws.law import LARGEST_X, Law, quiet_log
from bernphase.laws.tables import survival_table
from bernphase.markov.chain import Chain
from bernphase.markov.uniformization import Uniformized
from bernphase.queues.numerics.chain_wait import ChainWait, with_tails
from bernphase.queues.numerics.model import Model
from bernphase.queues.numerics.model_size import ModelSize
from bernphase.queues.numerics.poisson_counts import gauss_rule, poisson_edges, poisson_integrals
from bernphase.tolerances import FEW_ROUNDINGS, TINY
from bernphase_kernels.arrays import Floats
from bernphase_kernels.backends import Backend

# After log c plus this many mean service times, the chance that any of c jobs is left is under 1e-19.
_DRAINED = 45

# e^(−u) underflows past this.
_UNDERFLOW = 750

# 1 − σ is sought down to here. A heavy tail can put it far under 1 − load.
_LEAST_DECAY = 1e-80


class _Interarrival:
    """The integrals over the time between arrivals, in ticks."""

    def __init__(self, law: Law, tick_rate: float, servers: int) -> None:
        own_edges = survival_table(law).body.edges

        # Ticks are followed one by one until the time has surely ended, or the servers have surely drained.
        last_tick = tick_rate * float(own_edges[-1])
        until_ended = last_tick + 10 * math.sqrt(last_tick) + _DRAINED
        until_drained = servers * (math.log(servers) + _DRAINED)
        self.ends_first = until_ended <= until_drained
        self.ticks = math.ceil(min(until_ended, until_drained))

        # Further out only exponentials are integrated, for which a panel to an octave will do.
        near = poisson_edges(max(self.ticks, _UNDERFLOW))
        far = near[-1] * 2.0 ** np.arange(1, math.log2(_UNDERFLOW / _LEAST_DECAY))
        edges = np.minimum(np.append(near, far) / tick_rate, LARGEST_X)
        x, weights = gauss_rule(law, np.union1d(edges, own_edges[own_edges < edges[-1]]), tick_rate)

        self._u = tick_rate * x
        self._sf_weights = weights * law.sf(x)
        self._cdf_weights = weights * law.cdf(x)

    def _discounted(self, weights: Floats, rate: float) -> float:
        """Σ weights·e^(−rate·u)."""
        count = np.searchsorted(self._u, _UNDERFLOW / rate)
        return float(weights[:count] @ np.exp(-rate * self._u[:count]))

    def transform(self, rate: float) -> float:
        """E e^(−rate·X), from the cdf, so that a small value keeps its digits."""
        return rate * self._discounted(self._cdf_weights, rate)

    def decay(self) -> float:
        """1 − σ."""

        def excess(log_decay: float) -> float:
            return self._discounted(self._sf_weights, math.exp(log_decay)) - 1

        least = math.log(_LEAST_DECAY)
        if excess(least) <= 0:
            raise RuntimeError(
                "the queue is too close to being unstable for its waits to be found; lower the load"
            )
        if excess(0) >= 0:  # σ is under the rounding of 1
            return 1.0
        return math.exp(optimize.brentq(excess, least, 0, xtol=FEW_ROUNDINGS / 10, rtol=FEW_ROUNDINGS))

    def times_after_ticks(self, ratio: float, decay: float) -> Floats:
        """The mean time within X that follows exactly k ticks, in two rows.

        The second leaves out the first r ticks, with the chance (1 − σ)·σ^r. Those serve the jobs that were waiting.
        """
        plain = poisson_integrals(self._u, self._sf_weights, self.ticks)

        # Past the last tick, Σ_r σ^r·Poisson(k + r; u) is σ^(−k)·e^(−(1 − σ)·u)·P(Poisson(σ·u) ≥ k).
        logs = quiet_log(special.gammainc(self.ticks, ratio * self._u))
        logs -= self.ticks * math.log(max(ratio, TINY)) + decay * self._u
        later = decay * float(self._sf_weights @ np.exp(logs))

        delayed = np.empty(self.ticks)
        for k in reversed(range(self.ticks)):
            later = decay * plain[k] + ratio * later
            delayed[k] = later
        return np.array([plain, delayed])


class ExponentialServiceSolver(ChainWait):
    def __init__(self, model: Model) -> None:
        servers = model.servers
        self._tick_rate = servers / model.service.mean
        between = _Interarrival(model.interarrival.law, self._tick_rate, servers)

        self._decay = between.decay()
        self._ratio = 1 - self._decay
        if self._ratio < 0.5:
            self._ratio = between.transform(self._decay)

        after_ticks = between.times_after_ticks(self._ratio, self._decay)
        times, fills_up = _times_per_arrival(between, _times_by_length(after_ticks, servers, model.kernels))
        self._waits = fills_up * self._ratio

        # There are `load` arrivals to a tick. From c jobs on, T_j = q_(j−1).
        masses = model.load * np.append(times, fills_up * self._decay)
        beyond = model.load * self._waits
        if not between.ends_first:
            masses[0] = max(1 - masses[1:].sum() - beyond, 0)

        super().__init__(model, with_tails(masses, beyond), masses[-1])
        self._conditioning = 1 / (1 - model.load)

    def mean_waiting_time(self) -> float:
        return self._waits / (self._decay * self._tick_rate)

    @cached_property
    def _wait(self) -> PhaseType:
        return CF1([self._waits], [self._decay * self._tick_rate])

    def _next_level(self, state: float) -> tuple[float, float, float]:
        mass = state * self._ratio
        return mass, mass * self._ratio / self._decay, mass


def _times_by_length(after_ticks: Floats, servers: int, kernels: Backend) -> Floats:
    """Each row of times after k ticks, turned into the times with 0 to c jobs present, from a start at c."""
    draining = Chain.series(np.arange(servers, 0, -1.0)).closed()
    blocks = Uniformized(draining, kernels).blocks(np.eye(1, servers + 1)[0])

    times = np.zeros((len(after_ticks), servers + 1))
    done = 0
    while done < after_ticks.shape[1]:
        block = next(blocks)
        weights = after_ticks[:, done : done + len(block)]
        times += weights @ block[: weights.shape[1]]
        done += len(block)
    return times[:, ::-1]


def _times_per_arrival(between: _Interarrival, times_by_length: Floats) -> tuple[Floats, float]:
    """T_0 to T_(c−1), and the chance that an arrival finds c − 1 jobs or more. These are steps 3 and 4."""
    from_start, from_full = times_by_length
    servers = len(from_start) - 1

    # The arrivals that have been counted so far always have the weight 1 in all, so that nothing overflows.
    fills_up = 1.0
    times = from_full[:-1].copy()

    for n in range(servers - 1, 0, -1):
        # Of j jobs that are left from n + 1, the one that is left out is among them with the chance j/(n + 1).
        left = np.arange(n + 1)
        from_start = ((n + 1 - left) * from_start[:-1] + (left + 1) * from_start[1:]) / (n + 1)

        # The arrivals that find n − 1 jobs are to those above them as `falling` is to `quiet`.
        falling = times[n] * n / servers
        quiet = between.transform(n / servers) + TINY
        kept = quiet / (quiet + falling)
        fills_up *= kept
        times *= kept
        times[: n + 1] += falling / (quiet + falling) * from_start

    return times, fills_up


def solver(model: Model) -> ExponentialServiceSolver | None:
    if not model.service.is_exponential or model.capacity:
        return None

    # A chain is left to the solvers for chains, where they have room for it.
    chain = model.interarrival.chain
    if chain and (model.is_single or ModelSize(chain.order, 1, model.servers, None).fits()):
        return None
    return ExponentialServiceSolver(model)
