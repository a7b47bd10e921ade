"""How far the servers that are needed would move with another sample of the data."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from bernphase.fitting.bootstrap import sampling_range
from bernphase.inputs.notices import held_back
from bernphase.laws.empirical.sample import Sample
from bernphase.laws.law import Law
from bernphase.laws.wrapped.continued import with_a_tail
from bernphase.queues.numerics.model import Model, is_rate
from bernphase.queues.numerics.times import QueueTime
from bernphase.queues.staffing_search import ExponentialModel
from bernphase.targets.convert import TargetLike, as_law

# With so many resamples, a 95% range ends exactly at the fifth from either side.
_RESAMPLES = 199
# A resample of patiences is binned to so many values, which keeps its queue quick to solve.
_PATIENCE_VALUES = 64

Resampler = Callable[[np.random.Generator], Sample]


def sampling_shifts(
    model: Model, patience: TargetLike, within: float, share: float, rng: np.random.Generator
) -> tuple[float, float]:
    """The ends of the 95% range of how the servers change, when the data is resampled in the exponential model."""
    given_patience = model.patience
    if given_patience and not is_rate(patience):
        given_patience = as_law(patience)

    draw_gaps = _resampler(model.interarrival.law)
    draw_services = _resampler(model.service.law)
    draw_patiences = _resampler(given_patience)
    if not (draw_gaps or draw_services or draw_patiences):
        return 0.0, 0.0

    with held_back():
        leaving = _quick_patience(given_patience)
        usual = ExponentialModel.of(model)._replace(patience=leaving).servers_for(within, share)

        shifts = []
        for _ in range(_RESAMPLES):
            gaps = _resampled(model.interarrival, draw_gaps, rng)
            if draw_patiences:
                leaving = _quick_patience(draw_patiences(rng))
            service = _resampled(model.service, draw_services, rng)

            other = Model(gaps, service, 1 / gaps.mean, "auto", patience=leaving)
            guess = max(usual + other.load - model.load, 1)
            shifts.append(ExponentialModel.of(other).servers_for(within, share, guess) - usual)

    fewer, more = sampling_range(shifts)
    return float(fewer), float(more)


def _resampler(law: Law | None) -> Resampler | None:
    if isinstance(law, Sample) and not law.is_exact:
        return law.resampler()
    return None


def _resampled(time: QueueTime, draw: Resampler | None, rng: np.random.Generator) -> QueueTime:
    if draw is None:
        return time
    return QueueTime(with_a_tail(draw(rng)), "auto")


def _quick_patience(law: Law | None) -> Law | None:
    if isinstance(law, Sample):
        return with_a_tail(law.binned(_PATIENCE_VALUES))
    return law
