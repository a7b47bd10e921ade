"""A chain for one of a queue's times, for users who want one. No solver rests on it."""

import math

from bernphase.distributions.exact_chains import erlang
from bernphase.distributions.phase_type import PhaseType
from bernphase.fitting.auto_fit import fit
from bernphase.queues.numerics.model import Model
from bernphase.queues.numerics.times import QueueTime

# The most phases of the Erlang that stands for a constant.
_MOST_STAGES = 2000


def fitted_time(time: QueueTime, model: Model) -> PhaseType:
    if time.chain:
        return time.chain
    if time.is_constant:
        stages = min(math.ceil(1 / model.fit_tol), _MOST_STAGES)
        return erlang(stages, stages / time.mean)

    kept = 2 if time.scv < math.inf else 1
    return fit(time.law, model.fit_tol, keep_moments=kept, backend=model.backend).distribution
