"""Checks of the numbers of steps that a user gives, and of their weights."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bernphase.chains.discrete.lattice import MAX_STEPS, past_the_limits
from bernphase.inputs import arguments
from bernphase.inputs.checks import forbid, numbers
from bernphase_kernels.arrays import Floats, Ints
from bernphase_kernels.devices import array_module


class CountedSteps(NamedTuple):
    """Observations in one row. One with no weight has the step 0, so that it costs nothing."""

    steps: Floats
    weights: Floats
    last: float


def whole_steps(k: ArrayLike, least: int, name: str = "k", remedy: str = "", place: Any = np) -> Floats:
    """Whole numbers of steps of any size, from `least` on."""
    values = arguments.real_array(k, name, place)
    arguments.require_finite(values, name)
    forbid(
        values < 0,
        lambda: f"{name} holds the negative value {float(values.min()):g}; steps are counted from {least}",
    )
    broken = values != np.floor(values)
    forbid(
        broken,
        lambda: f"{name} holds the fraction {float(values[broken][0]):g}; it must be whole numbers{remedy}",
    )
    forbid(values < least, lambda: f"{name} holds 0; steps are counted from {least}")
    return values


def checked_steps(k: ArrayLike, least: int, name: str = "k", remedy: str = "", place: Any = np) -> Ints:
    """Whole numbers of steps, from `least` to the limit of a recursion."""
    values = whole_steps(k, least, name, remedy, place)
    forbid(values > MAX_STEPS, lambda: past_the_limits(float(values.max())))
    return values.astype(np.int64)


def last_step(steps: Floats | Ints) -> float:
    if steps.size:
        return numbers(steps.max())[0]
    return 0.0


def counted_steps(steps: Floats | Ints, weights: ArrayLike | None) -> CountedSteps:
    xp = array_module(steps)
    if weights is None:
        given = xp.ones(steps.shape)
    else:
        given = arguments.real_array(weights, "weights", xp)
    if given.shape != steps.shape:
        raise ValueError(
            f"weights must have one entry per observation: shape {steps.shape}, not {given.shape}"
        )

    arguments.require_finite(given, "weights")
    forbid(
        given < 0,
        lambda: f"weights holds the negative value {float(given.min()):g}; weights must be 0 or more",
    )

    counted = xp.where(given > 0, steps, 0.0).ravel()
    return CountedSteps(counted, given.ravel(), last_step(counted))
