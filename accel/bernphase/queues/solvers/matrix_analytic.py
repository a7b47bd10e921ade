"""The PH/PH/c queue, with or without a limit on its room, as a quasi-birth-and-death process."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from bernphase.distributions.phase_type import CF1, PH, PhaseType
from bernphase.inputs.notices import warn
from bernphase.markov.chain import Chain
from bernphase.markov.sojourn import SojournSolver
from bernphase.queues.numerics.chain_wait import ChainWait, with_tails
from bernphase.queues.numerics.layers import Level, LevelChain, endless_returns, under
from bernphase.queues.numerics.model import Model
from bernphase.queues.numerics.model_size import ModelSize
from bernphase.queues.numerics.server_states import busy_servers
from bernphase.queues.numerics.times import used_phases
from bernphase_kernels.arrays import Floats

#: The relative residual at which results get a warning, and at which they are refused.
_WORST_QUIET = 1e-6
_WORST_RESIDUAL = 1e-3
# Levels whose returns differ by less than this share are taken as all alike.
_SETTLED = 1e-15
# The relative error of one subtraction.
_ROUNDING = 1e-16


class MatrixAnalyticSolver(ChainWait):
    """Let x_k be the rate of arrivals that find k jobs, by the state of the servers.

    Then x_k = x_(k−1)·R_k, and P(N = k) = x_(k−1)·τ_k. Both follow from how the length returns to k, so they are found
    from the top level down. With unlimited room they are the same at every level above the number of servers.
    """

    def __init__(self, model: Model, interarrival: PhaseType, service_time: PhaseType) -> None:
        alpha, between = used_phases(interarrival)
        beta, service = used_phases(service_time)

        self._model = model
        self._no_service = max(1 - beta.sum(), 0)
        *few, self._all = busy_servers(beta, service, model.servers)
        self._steps: list[tuple[Floats, Floats]] = []
        returns = self._from_the_top(LevelChain(alpha, between, self._all, self._no_service))

        for busy in reversed(few):
            returns = self._step_down(
                LevelChain(alpha, between, busy, self._no_service).level(True, "idle"), returns
            )

        empty = float(returns[0] @ SojournSolver(between, 0.0, model.kernels).right(np.ones(len(between))))
        self._from_the_bottom(empty, self._no_service * max(1 - alpha.sum(), 0))

    def _step_down(self, level: Level, returns: Floats) -> Floats:
        """Record R and τ for this level, and give how the length returns to the one below."""
        rises, lower_returns = under(level.layer, returns)
        self._steps.append((rises, level.up_stay + rises @ (returns @ level.down_stay)))
        return np.asarray(lower_returns / lower_returns.sum(axis=1, keepdims=True))

    def _from_the_top(self, inside: LevelChain) -> Floats:
        """The levels from the top down to where all servers are just busy."""
        servers = self._model.servers
        capacity = self._model.capacity
        if capacity:
            top = inside.level(capacity == servers, "blocked")
            returns = self._step_down(top, np.eye(len(top.down_stay)))
            if capacity == servers:
                return returns

        full = inside.level(False, "waiting")
        if capacity:
            for _ in range(capacity - servers - 1):
                earlier = returns
                returns = self._step_down(full, earlier)
                if (np.abs(returns - earlier) <= _SETTLED * returns).all():
                    self._steps += self._steps[-1:] * (capacity - servers - len(self._steps))
                    break
        else:
            returns = endless_returns(full.layer)
            self._check(float(np.abs(self._step_down(full, returns) - returns).sum(axis=1).max()))

        return self._step_down(inside.level(True, "waiting"), returns)

    def _from_the_bottom(self, empty: float, unseen: float) -> None:
        """The rates x_k from the bottom up, and from them the lengths and the shares that are admitted.

        `empty` is the mean idle time. `unseen` is the chance that a job takes no time, and that the next comes at
        once.
        """
        model = self._model
        servers = self._model.servers
        found = [np.ones(1)]
        masses = [empty]
        exponents = [0]

        # A power of two is kept apart at each level, as they may span more than the floats do.
        for rises, stays in self._steps[::-1][: model.capacity or servers]:
            rates = found[-1] @ rises
            mass = found[-1] @ stays
            power = math.frexp(max(rates.max(), mass * model.arrival_rate))[1]
            found.append(np.ldexp(rates, -power))
            masses.append(math.ldexp(mass, -power))
            exponents.append(exponents[-1] + power)

        scales = np.ldexp(1.0, np.array(exponents) - max(exponents))
        lengths = np.array(masses) * scales
        arrivals = np.array([x.sum() for x in found]) * scales
        self._found = np.array(found[servers:]) * scales[servers:, None]

        # With unlimited room, the levels above the servers sum as a geometric series in R.
        beyond = 0.0
        if not model.capacity:
            self._rises, self._stays = self._steps[0]
            ends = np.column_stack([np.ones(len(self._stays)), self._stays])
            self._later, self._later_stays = np.linalg.solve(np.eye(len(ends)) - self._rises, ends).T
            self._conditioning = float(np.abs(self._later).max())
            self._check(_ROUNDING * self._conditioning)  # what that subtraction may have lost
            arrivals[-1] = self._found[0] @ self._later
            beyond = self._found[0] @ self._later_stays

        del self._steps
        total = lengths.sum() + beyond
        arrivals[:servers] /= 1 - unseen
        admitted = arrivals[: model.capacity].sum()
        ChainWait.__init__(self, model, with_tails(lengths / total, beyond / total), self._found[0] / total)
        self.served = float(admitted / arrivals.sum())
        if model.capacity:
            self.blocked = float(arrivals[-1] / arrivals.sum())
        self._found = self._found / admitted
        self._admitted_rate = admitted / total

        # The arrival rate, and Little's law for the servers, are checks that the solution does not use.
        busy = self.lengths(0)[1, :servers].sum()
        self._check(abs(arrivals.sum() / total / model.arrival_rate - 1))
        self._check(abs(busy / (self._admitted_rate * model.service.mean) - 1))

    def _check(self, residual: float) -> None:
        if not residual < _WORST_RESIDUAL:
            raise RuntimeError(
                f"the queue's equations hold only to {residual:.0e}; lower the load, or use chains whose rates are "
                "less far apart"
            )
        if residual > _WORST_QUIET:
            warn(f"the queue's results have a relative error of about {residual:.0e}")

    def _next_level(self, state: Any) -> tuple[float, float, Any]:
        later = state @ self._rises
        return state @ self._stays, later @ self._later_stays, later

    def mean_waiting_time(self) -> float:
        return self._mean_wait

    @cached_property
    def _mean_wait(self) -> float:
        """The mean wait, by Little's law."""
        known = self._levels[0]
        if self._model.capacity:
            return float(known[1, self._model.servers :].sum() / self._admitted_rate)
        return float(
            self._found[0] @ np.linalg.solve(np.eye(len(self._rises)) - self._rises, self._later_stays)
        )

    @cached_property
    def _wait(self) -> PhaseType:
        """A job that finds j others waiting waits for j + 1 services to end. Those of no length are not counted."""
        moves = self._all.moves
        ends = self._all.ends
        turns = ends @ self._all.starts / (1 - self._no_service)
        skipped = self._no_service
        if self._model.capacity:
            return _counted_wait(self._found[:-1], moves, turns, skipped)

        found = self._found[0]
        rises = self._rises
        later = self._later
        if skipped:
            later = later - skipped * rises @ later
            passed = np.linalg.inv(np.eye(len(found)) - skipped * rises).clip(0)
            found = found @ passed
            rises = (1 - skipped) * rises @ passed

        # The density is x·e^(t·A)·(rates of ending), for A = the servers' own rates + R·turns. Weighting each state by
        # `later`, which A takes to minus those rates, makes that a chain.
        weighted = sparse.csr_array((moves + rises @ turns) * later / later[:, None])
        return PH(found * later, Chain.of(weighted, ends.sum(axis=1) / later))


def _counted_wait(found: Floats, moves: Any, turns: Any, skipped: float) -> PhaseType:
    """The chain counts down the jobs ahead."""
    if skipped:
        counted = np.zeros(found.shape)
        for row in found[::-1]:
            counted = skipped * counted + np.vstack([row, (1 - skipped) * counted[:-1]])
        found = counted

    count = len(np.trim_zeros(found.sum(axis=1), "b"))
    if not count:
        return CF1([0], [1])

    every = sparse.kron(sparse.eye_array(count), moves) + sparse.kron(sparse.eye_array(count, k=1), turns)
    exits = np.append(np.zeros((count - 1) * found.shape[1]), turns.sum(axis=1))
    return PH(found[:count][::-1].ravel(), Chain.of(every, exits))


def solver(model: Model) -> MatrixAnalyticSolver | None:
    if not (model.interarrival.chain and model.service.chain):
        return None

    _, between = used_phases(model.interarrival.chain)
    _, service = used_phases(model.service.chain)
    if not ModelSize(len(between), len(service), model.servers, model.capacity).fits():
        return None
    return MatrixAnalyticSolver(model, model.interarrival.chain, model.service.chain)
