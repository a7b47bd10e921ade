"""The chains that stand for a queue's times: those that are exact, and else fits that the solver has room for."""

import math
from typing import NamedTuple

from bernphase.distributions.exact_chains import erlang
from bernphase.distributions.phase_type import PhaseType
from bernphase.fitting.auto_fit import fit
from bernphase.queues.numerics.model import Model
from bernphase.queues.numerics.model_size import MOST_WAYS, ModelSize
from bernphase.queues.numerics.times import QueueTime
from bernphase.tolerances import KEPT_MOMENT

# The most phases of a fit, and of the Erlang that stands for a constant.
_MOST_FITTED = 256
_MOST_STAGES = 2000


class _Budget(NamedTuple):
    #: How many ways into a level to allow.
    ways: int
    #: How high a fit's SCV may be, where its target's is lower, to get there.
    least_scv: float


_QUICK = _Budget(1200, 0.05)
_SLOW = _Budget(MOST_WAYS, 0.2)


class StandIn(NamedTuple):
    """A time with its chain. `error` is the largest difference in the cdf, or None if the chain is exact."""

    time: QueueTime
    chain: PhaseType
    error: float | None = None

    @property
    def true_scv(self) -> float:
        if self.error is None:
            return self.chain.scv()
        return self.time.scv


def stand_ins(model: Model, must_fit: bool = True) -> tuple[StandIn, StandIn]:
    """The chains for the time between arrivals and for the service. Fits get fewer phases if the model would be slow.

    If even the fewest are too many, that is an error. Without `must_fit`, they then get all that they need.
    """
    budget = _QUICK if _least_size(model, _QUICK).fits(_QUICK.ways) else _SLOW
    least = _least_size(model, budget)
    if model.is_single or not (must_fit or least.fits()):
        return _stand_in(model.interarrival, model, _MOST_STAGES), _stand_in(
            model.service, model, _MOST_STAGES
        )
    least.require_fit()

    # Each gets what there is room for beside the other's fewest. A model that is slow already gets no phase for the
    # shape alone.
    most_between = min(least.most("interarrival_phases", budget.ways), _MOST_STAGES)
    most_in_service = min(least.most("service_phases", budget.ways), _MOST_STAGES)
    if budget is _SLOW:
        most_between = min(most_between, _least_order(model.interarrival, _QUICK))
        most_in_service = min(most_in_service, _least_order(model.service, _QUICK))
    interarrival = _stand_in(model.interarrival, model, most_between)
    service = _stand_in(model.service, model, most_in_service)

    # Together they may still be too large.
    size = ModelSize(interarrival.chain.order, service.chain.order, model.servers, model.capacity)
    size = _shrunk(size, least, budget)
    if size.interarrival_phases != interarrival.chain.order:
        interarrival = _stand_in(model.interarrival, model, size.interarrival_phases)
    if size.service_phases != service.chain.order:
        service = _stand_in(model.service, model, size.service_phases)
    return interarrival, service


def _shrunk(size: ModelSize, least: ModelSize, budget: _Budget) -> ModelSize:
    """Take phases from whichever chain is the further above its fewest, until the model fits."""
    while not size.fits(budget.ways):
        service_is_larger = (
            size.service_phases * least.interarrival_phases > size.interarrival_phases * least.service_phases
        )
        if service_is_larger:
            size = size._replace(service_phases=size.service_phases - 1)
        else:
            size = size._replace(interarrival_phases=size.interarrival_phases - 1)
    return size


def _least_size(model: Model, budget: _Budget) -> ModelSize:
    between = _least_order(model.interarrival, budget)
    in_service = _least_order(model.service, budget)
    return ModelSize(between, in_service, model.servers, model.capacity)


def _least_order(time: QueueTime, budget: _Budget) -> int:
    """No chain of n phases has an SCV under 1/n."""
    if time.chain:
        return time.chain.order
    return max(math.ceil(1 / (max(time.scv, budget.least_scv) + KEPT_MOMENT)), 2)


def _stand_in(time: QueueTime, model: Model, most: int) -> StandIn:
    if time.chain:
        return StandIn(time, time.chain)
    if time.is_constant:
        stages = min(math.ceil(1 / model.fit_tol), most)
        return StandIn(time, erlang(stages, stages / time.mean), error=0.5)

    kept = 2 if time.scv < math.inf else 1
    found = fit(
        time.law, model.fit_tol, keep_moments=kept, max_order=min(most, _MOST_FITTED), backend=model.backend
    )
    return StandIn(time, found.distribution, found.error)
