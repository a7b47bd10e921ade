"""The trust-region loop, which moves the rates of fits and of bounds.

A local model proposes a step and predicts its gain. The agreement, which is the true gain over the predicted one,
decides whether the step is taken and how far the model is trusted next (Nocedal and Wright, chapter 4).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

# Above the first agreement a model is trusted further, and under the second less far.
_GOOD_AGREEMENT = 0.6
_FAIR_AGREEMENT = 0.25


class HasLoss(Protocol):
    @property
    def loss(self) -> float: ...


Point = TypeVar("Point", bound=HasLoss)


@dataclass(frozen=True)
class Step(Generic[Point]):
    """What a local model proposes."""

    predicted_gain: float
    #: Whether that gain is too small to be worth a step, which ends the descent.
    is_negligible: bool
    #: Gives the point that the step leads to. That is the costly part, so it waits until it is wanted.
    take: Callable[[], Point]


#: From the size of the region to the best step within it, or to None if the model cannot be solved.
LocalModel = Callable[[float], Step[Point] | None]


@dataclass(frozen=True)
class Schedule:
    """The factor on the region's size after each kind of step, and the limits of that size.

    The size may be a radius, or a damping, which grows as the region shrinks.
    """

    after_good: float
    after_poor: float
    after_loss: float
    after_no_step: float
    least: float = 0.0
    most: float = math.inf

    def resized(self, size: float, agreement: float) -> float:
        if agreement > _GOOD_AGREEMENT:
            size *= self.after_good
        elif agreement > _FAIR_AGREEMENT:
            pass
        elif agreement > 0:
            size *= self.after_poor
        else:
            size *= self.after_loss
        return min(max(size, self.least), self.most)


@dataclass(frozen=True)
class Descent(Generic[Point]):
    """Where a descent ended."""

    best: Point
    size: float
    #: The step that was too small to take, if that is what ended it.
    negligible_step: Step[Point] | None = None


def descend(
    start: Point,
    model_at: Callable[[Point], LocalModel[Point]],
    size: float,
    schedule: Schedule,
    most_steps: int,
    is_done: Callable[[list[float], float], bool] = lambda losses, size: False,
) -> Descent[Point]:
    """Take at most so many trial steps from the start. `is_done` sees the least loss after each, and the size."""
    best = start
    losses = [best.loss]
    model = None

    for _ in range(most_steps):
        if is_done(losses, size):
            break

        # A step that is refused leaves the model as it is.
        if model is None:
            model = model_at(best)
        step = model(size)
        if step is None:
            size *= schedule.after_no_step
            continue
        if step.is_negligible:
            return Descent(best, size, step)

        trial = step.take()
        agreement = (best.loss - trial.loss) / step.predicted_gain
        size = schedule.resized(size, agreement)
        if agreement > 0:
            best = trial
            model = None
        losses.append(best.loss)

    return Descent(best, size)
