"""The chains that stand for a queue's times: those that are exact, and else fits that the solver has room for."""

import math
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from bernphase.distributions.combine import mixture
from bernphase.distributions.phase_type import CF1, ME, PhaseType
from bernphase.fitting.auto_fit import fit
from bernphase.inputs import arguments
from bernphase.inputs.notices import counted
from bernphase.queues.mg1 import moment_of
from bernphase.queues.numerics.model_size import MOST_WAYS, Size
from bernphase.targets.convert import TargetLike, as_law
from bernphase.tolerances import KEPT_MOMENT

# The second for a constant.
_MOST_FITTED = 256
_MOST_STAGES = 2000
#: In turn: how many ways into a level to allow, and by how much a fit's SCV may exceed its target's to get there.
_BUDGETS = ((1200, 0.05), (MOST_WAYS, 0.2))
#: Against simulations of 5 to 50 servers, the wait's relative error was up to 5 times the cdf's, for an SCV over 1.
_HARM = 6
_COARSE = 0.005
_FIELDS = ("gap_phases", "service_phases")


class StandIn(NamedTuple):
    """`error` is the largest difference in the cdf, or None if the chain is exact."""

    chain: PhaseType
    error: float | None = None


class Time:
    """The gaps or the service. `exact` is the chain that it is, if it is one."""

    def __init__(self, target: TargetLike, backend: str) -> None:
        self.law = as_law(target, backend)
        self._backend = backend
        self.law.require_known_tail("a queue")
        self.exact = exact_chain(target, backend)
        self.mean = moment_of(self.exact or target, self.law, 1)
        self.second_moment = cache(partial(moment_of, self.exact or target, self.law, 2))

    @property
    def scv(self) -> float:
        return max(self.second_moment() / self.mean / self.mean - 1, 0)

    def least_order(self, excess: float) -> int:
        if self.exact:
            return self.exact.order
        return max(math.ceil(1 / (max(self.scv, excess) + KEPT_MOMENT)), 2)

    def stand_in(self, tol: float, most: int) -> StandIn:
        if self.exact:
            return StandIn(self.exact)
        if self.law.support[0] == self.law.support[1]:
            return StandIn(_erlang(stages := min(math.ceil(1 / tol), most), stages / self.mean), 0.5)

        kept = 2 if self.scv < math.inf else 1
        found = fit(
            self.law, tol, keep_moments=kept, max_order=min(most, _MOST_FITTED), backend=self._backend
        )
        return StandIn(found.distribution, found.error)


def exact_chain(target: TargetLike, backend: str) -> PhaseType | None:
    if isinstance(target, PhaseType):
        return target
    if isinstance(target, ME):
        return target._markov

    parts = as_law(target, backend).erlangs()
    if not parts:
        return None

    weights = np.array([weight for weight, _, _ in parts])
    arguments.order(sum(stages for _, stages, _ in parts), "the number of phases")
    chains = [_erlang(stages, rate, min(weights.sum(), 1)) for _, stages, rate in parts]
    if len(chains) == 1:
        return chains[0]
    return mixture(chains, weights / weights.sum())


def _erlang(stages: int, rate: float, mass: float = 1.0) -> CF1:
    return CF1(mass * np.eye(1, stages)[0], np.full(stages, rate))


def stand_ins(times: tuple[Time, Time], servers: int, capacity: int | None, tol: float) -> list[StandIn]:
    """For the gaps and the service. Fits get fewer phases if the model would be slow, and then as few as it needs."""
    if (servers == 1 and capacity is None) or all(time.exact for time in times):
        return [time.stand_in(tol, _MOST_STAGES) for time in times]

    for ways, excess in _BUDGETS:
        least = Size(times[0].least_order(excess), times[1].least_order(excess), servers, capacity)
        if least.fits(ways):
            break

    least.require_fit()

    # A model that is slow already gets no phase for the shape alone.
    most = [time.least_order(_BUDGETS[0][1]) if ways == MOST_WAYS else _MOST_STAGES for time in times]
    found = [
        time.stand_in(tol, min(n, least.most(field, ways)))
        for time, n, field in zip(times, most, _FIELDS, strict=True)
    ]
    orders = [one.chain.order for one in found]

    while not Size(orders[0], orders[1], servers, capacity).fits(ways):
        orders[orders[1] * least.gap_phases > orders[0] * least.service_phases] -= 1
    return [
        one if one.chain.order == n else time.stand_in(tol, n)
        for one, time, n in zip(found, times, orders, strict=True)
    ]


def in_words(times: tuple[Time, Time], found: list[StandIn], servers: int) -> str:
    """Which chains were used, and what that may do to the answer. It is empty if both are exact."""
    parts = []
    true = 0.0
    ours = 0.0
    for name, time, (chain, error) in zip(
        ("time between arrivals", "service time"), times, found, strict=True
    ):
        if error is None:
            scv = chain.scv()
        else:
            scv = time.scv

        true = true + scv
        ours = ours + chain.scv()
        if error is not None:
            kept = abs(chain.scv() - scv) <= 10 * KEPT_MOMENT * (1 + chain.scv())
            parts.append(
                f"the {name} ({time.law.label}) is a chain of {counted(chain.order, 'phase')}, with "
                + ("its mean and SCV" if kept else f"an SCV of {chain.scv():.3g} for its {scv:.3g}")
                + (f" and a cdf within {error:.2g}" if scv > KEPT_MOMENT else "")
            )

    if not parts:
        return ""

    words = "the answer is approximate: " + "; ".join(parts)
    if 0 < true < math.inf and abs(off := ours / true - 1) >= 0.005:
        way = "long, and under a light one more" if off > 0 else "short"
        words += f". Under a heavy load that makes the mean wait about {abs(off):.1%} too {way}"
    if not true:
        words += ". The true queue does not vary at all, so nobody waits in it unless it is overloaded"
    if not times[1].exact and times[1].scv == math.inf:
        words += (
            ". So the far tails are too light, and with unlimited room the true mean wait may be infinite"
        )

    error = max((one.error or 0 for one in found if one.chain.scv() > 1), default=0)
    if servers > 1 and error > _COARSE:
        words += f". At several servers the shape matters too, so waits may be off by up to about {_HARM * error:.0%}"
    return words
