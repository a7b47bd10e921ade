"""Poisson arrivals with exponential service; or with no room to wait, where only the mean service time matters."""

from functools import cached_property
from typing import Any

import numpy as np

from bernphase.distributions.phase_type import CF1, PhaseType
from bernphase.queues.numerics.chain_wait import ChainWait, with_tails
from bernphase.queues.numerics.model import Model


class BirthDeathSolver(ChainWait):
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

        masses = masses / (total := masses.sum() + beyond)
        beyond = beyond / total
        super().__init__(model, with_tails(masses, beyond), masses[-1])
        if model.capacity:
            self.shares = float(masses[:-1].sum()), float(masses[-1])
            # A job that finds j others waiting waits for j + 1 departures.
            self._entries = masses[c:-1][::-1] / self.shares[0]
            self._pace = c / (model.mean or 1)
        else:
            self._entries = masses[-1:] + beyond
            self._pace = c / model.mean * (1 - load)

    def mean_waiting_time(self) -> float:
        return float(self._entries @ np.arange(len(self._entries), 0, -1) / self._pace)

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
    is_ours = model.gaps is None and (model.capacity == model.servers or is_exponential(model.service))
    if is_ours:
        return BirthDeathSolver(model)
    return None


def is_exponential(time: object) -> bool:
    return isinstance(time, PhaseType) and time.order == 1 and time.alpha[0] == 1
