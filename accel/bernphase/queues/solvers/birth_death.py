"""Poisson arrivals with exponential service; or with no room to wait, where only the mean service time matters."""

import math
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from bernphase.distributions.phase_type import CF1, PhaseType
from bernphase.queues.numerics.chain_wait import ChainWait, with_tails
from bernphase.queues.numerics.model import Model
from bernphase_kernels.arrays import Floats

# A Poisson chance has underflowed where the roots of its count and of its mean are this far apart.
_ROOT_REACH = 28
# The chance of outlasting so many mean service times has underflowed.
_DRAINED = 700


class BirthDeathSolver(ChainWait):
    """The length is a birth-and-death chain: P(N = k) = P(N = k − 1)·offered load/min(k, c)."""

    def __init__(self, model: Model) -> None:
        c = model.servers
        load = model.load
        ratios = load * c / np.minimum(np.arange(1, (model.capacity or c) + 1), c)

        # Outward from the likeliest length, so that nothing overflows.
        rising = ratios > 1
        masses = np.concatenate([(1 / ratios[rising][::-1]).cumprod()[::-1], [1], ratios[~rising].cumprod()])
        if model.capacity:
            beyond = 0.0
        else:
            beyond = masses[-1] * load / (1 - load)

        total = masses.sum() + beyond
        masses = masses / total
        beyond = beyond / total
        super().__init__(model, with_tails(masses, beyond), masses[-1])

        if model.capacity:
            self.served = float(masses[:-1].sum())
            self.blocked = float(masses[-1])
            # A job that finds j others waiting waits for j + 1 departures.
            self._entries = masses[c:-1][::-1] / self.served
            self._no_wait = float(masses[:c].sum() / self.served)
            self._pace = c / (model.service.mean or 1)
        else:
            # A geometric number of departures takes an exponential time.
            self._entries = masses[-1:] + beyond
            self._pace = c / model.service.mean * (1 - load)

    def mean_waiting_time(self) -> float:
        return float(self._entries @ np.arange(len(self._entries), 0, -1) / self._pace)

    def _tail(self, t: Floats, with_service: bool) -> Floats:
        """With limited room, a job is still there if it needs more departures than a Poisson number."""
        if len(self._entries) < 2:
            return super()._tail(t, with_service)

        needs_more = self._outlasted_by_response if with_service else self._outlasted_by_wait
        with np.errstate(over="ignore"):
            means = np.minimum(self._pace * t, (math.sqrt(len(needs_more)) + _ROOT_REACH) ** 2)
        return np.minimum(self._model.kernels.poisson_sums(needs_more, means), 1)

    @cached_property
    def _outlasted_by_wait(self) -> Floats:
        """For k from 0, the chance that a job waits for more than k departures."""
        return np.append(self._entries.cumsum()[::-1], 0)

    @cached_property
    def _outlasted_by_response(self) -> Floats:
        """The same until it leaves. Once it has begun, each departure is its own with the chance 1/c."""
        servers = self._model.servers
        begins = np.concatenate([[self._no_wait], self._entries[::-1], np.zeros(_DRAINED * servers)])
        outlasted = scipy.signal.lfilter([1], [1, 1 / servers - 1], begins)
        outlasted[: len(self._outlasted_by_wait)] += self._outlasted_by_wait
        return np.append(outlasted, 0)

    @cached_property
    def _wait(self) -> PhaseType:
        entries = np.trim_zeros(self._entries, "f")
        if len(entries):
            return CF1(entries, np.full(len(entries), self._pace))
        return CF1([0], [1])

    def _next_level(self, state: Any) -> tuple[float, float, Any]:
        load = self._model.load
        return state * load, state * load * load / (1 - load), state * load


def solver(model: Model) -> BirthDeathSolver | None:
    if model.is_poisson and (model.capacity == model.servers or model.service.is_exponential):
        return BirthDeathSolver(model)
    return None
