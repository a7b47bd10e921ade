"""What is sure of a queue's wait before it is simulated."""

import math

import numpy as np

from bernphase.queues.numerics.model import Model

# A tail's exponent is read between the times that are outlasted with these chances, and is good to the third number.
_FAR_LEVELS = np.array([1e-10, 1e-13])
_EXPONENT_ERROR = 1e-3

# A queue forgets its start within about so many of its own time constants, and as many service times.
_TIME_CONSTANTS = 6
# A larger SCV comes from rare times, which do not set how soon a run settles.
_MOST_SCV = 100


def may_find_all_busy(model: Model) -> bool:
    """It cannot happen if every job ends before as many have come as there are servers."""
    return model.service.law.support[1] > model.servers * model.interarrival.law.support[0]


def longest_wait(model: Model) -> float:
    """No job that is served waits longer."""
    if model.capacity == model.servers or not may_find_all_busy(model):
        return 0.0

    longest = math.inf
    if model.capacity:
        longest = model.service.law.support[1] * math.ceil((model.capacity - model.servers) / model.servers)
    if model.patience:
        longest = min(longest, model.patience.support[1])
    return longest


def has_endless_mean_wait(model: Model) -> bool:
    """With s servers to spare, it takes s + 1 long jobs at once to swamp them all.

    So the mean is finite only if the service time's moment 1 + 1/(s + 1) is (Scheller-Wolf and Vesilo).
    """
    staying = model.share_that_never_leaves
    if model.capacity or not staying or model.service.second_moment < math.inf:
        return False

    spare = model.servers - math.floor(staying * model.load * model.servers) - 1
    if not spare:
        return True

    law = model.service.law
    near, far = law.quantiles(1 - _FAR_LEVELS)
    levels = law.sf(np.array([near, far]))
    exponent = math.log(levels[0] / levels[1]) / math.log(far / near)
    return exponent <= 1 + 1 / (spare + 1) + _EXPONENT_ERROR


def warm_up_jobs(model: Model) -> float:
    """About how many arrivals it takes until the start no longer matters.

    The length moves like a random walk, with the drift load − 1 for each job. Room or patience bounds how far it goes.
    """
    variability = min(model.interarrival.scv + model.service.scv, _MOST_SCV)
    drift = (model.load - 1) / model.load

    span = (model.capacity or math.inf) - model.servers
    if model.patience:
        # The line grows until so many give up that the rest can be served.
        leaving = min(max(drift, 0) + 0.5 * min(1 / model.load, 1), 1 - model.share_that_never_leaves)
        span = min(span, model.arrival_rate * float(model.patience.quantiles(np.array([leaving]))[0]))

    across = span * span / max(variability, 1 / _MOST_SCV) / _TIME_CONSTANTS
    by_drift = math.inf
    if drift < 0:
        by_drift = variability / drift / drift
    elif drift > 0:
        by_drift = span / drift
    return _TIME_CONSTANTS * (min(across, by_drift) + model.servers * max(model.load, 1))
