"""The last resort for any queue: replace each target that is no chain by a fit, and say what that may cost."""

import dataclasses
import math

from bernphase.inputs.notices import counted
from bernphase.queues.numerics.model import Model
from bernphase.queues.numerics.stand_ins import StandIn, stand_ins
from bernphase.queues.numerics.times import QueueTime
from bernphase.tolerances import KEPT_MOMENT

# Against simulations of 5 to 50 servers, the wait's relative error was up to 5 times the cdf's, for an SCV over 1.
_HARM = 6

# Smaller errors than this, in the cdf or in the mean wait, are not worth a word.
_NOTICEABLE = 0.005


def solver(model: Model) -> Model:
    """The model with chains for both its times."""
    interarrival, service = stand_ins(model)

    # If the variance is infinite, one long job is enough to swamp the rest of the servers.
    is_tight = model.capacity is None and model.arrival_rate * model.service.mean > model.servers - 1
    waits_without_end = is_tight and not model.service.chain and model.service.second_moment == math.inf

    return dataclasses.replace(
        model,
        interarrival=_as_time(interarrival, model.backend),
        service=_as_time(service, model.backend),
        remark=_in_words(interarrival, service, model.servers),
        waits_without_end=waits_without_end,
    )


def _as_time(stand_in: StandIn, backend: str) -> QueueTime:
    """The chain, with the target's own mean, so that rounding in the fit does not move the load."""
    time = QueueTime(stand_in.chain, backend)
    time.mean = stand_in.time.mean
    return time


def _in_words(interarrival: StandIn, service: StandIn, servers: int) -> str:
    """Which chains were used, and what that may do to the answer."""
    both = {"time between arrivals": interarrival, "service time": service}
    parts = [_described(name, one) for name, one in both.items() if one.error is not None]
    sentences = ["the answer is approximate: " + "; ".join(parts)]

    # By Kingman's formula, the mean wait under a heavy load goes with the sum of the two SCVs.
    true = interarrival.true_scv + service.true_scv
    ours = interarrival.chain.scv() + service.chain.scv()
    if not true:
        sentences.append("The true queue does not vary at all, so nobody waits in it unless it is overloaded")
    elif true < math.inf and abs(ours / true - 1) >= _NOTICEABLE:
        way = "long, and under a light one more" if ours > true else "short"
        sentences.append(
            f"Under a heavy load that makes the mean wait about {abs(ours / true - 1):.1%} too {way}"
        )

    if service.true_scv == math.inf:
        sentences.append(
            "So the far tails are too light, and with unlimited room the true mean wait may be infinite"
        )

    error = max((one.error or 0 for one in both.values() if one.chain.scv() > 1), default=0)
    if servers > 1 and error > _NOTICEABLE:
        sentences.append(
            f"At several servers the shape matters too, so waits may be off by up to about {_HARM * error:.0%}"
        )
    return ". ".join(sentences)


def _described(name: str, stand_in: StandIn) -> str:
    ours = stand_in.chain.scv()
    true = stand_in.true_scv
    words = f"the {name} ({stand_in.time.law.label}) is a chain of {counted(stand_in.chain.order, 'phase')}, with "

    if abs(ours - true) <= 10 * KEPT_MOMENT * (1 + ours):
        words += "its mean and SCV"
    else:
        words += f"an SCV of {ours:.3g} for its {true:.3g}"
    if true > KEPT_MOMENT:
        words += f" and a cdf within {stand_in.error:.2g}"
    return words
