"""Samples a user's function, whether it takes arrays or scalars and whatever shape it returns."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from bernphase.inputs import arguments
from bernphase_kernels.arrays import Floats


def sample_function(f: Callable[[Any], Any], nodes: Floats) -> Floats:
    """f at the nodes, which run along the last axis. Only the first node may be inf."""
    if not callable(f):
        raise TypeError(f"f must be a function of x; got {type(f).__name__}")

    endless = math.isinf(nodes[0])
    if endless:
        finite = nodes[1:]
    else:
        finite = nodes

    with np.errstate(all="ignore"):
        at_point = _pointwise(f, float(finite[0]))
        arguments.require_result_fits(at_point(finite[0]).size * len(nodes), "f and n")
        values = _all_at_once(f, at_point, finite)
        if values is None:
            each = [at_point(x) for x in finite.tolist()]
            if len({value.shape for value in each}) > 1:
                raise ValueError("f must return the same shape for every x")
            values = np.stack(each, axis=-1)

        faulty = ~np.isfinite(values).reshape(-1, len(finite)).all(axis=0)
        if faulty.any():
            fault = "NaN" if np.isnan(values[..., faulty.argmax()]).any() else "infinite"
            raise ValueError(
                f"f is {fault} at the node x = {finite[faulty.argmax()]:g}; it must be finite there"
            )
        if not endless:
            return values

        return np.concatenate([_limit(at_point, finite, np.abs(values).max())[..., None], values], axis=-1)


def _pointwise(f: Callable[[Any], Any], trial: float) -> Callable[[float], Floats]:
    """f for one x at a time, even if it insists on arrays."""
    try:
        f(np.float64(trial))
    except (TypeError, IndexError, ValueError, AttributeError):

        def through_array(x: float) -> Floats:
            value = arguments.real_array(f(np.array([x])), "the value of f")
            return value.reshape(value.shape[1:] if value.shape[:1] == (1,) else value.shape[:-1])

        return through_array

    return lambda x: arguments.real_array(f(np.float64(x)), "the value of f")


def _all_at_once(f: Callable[[Any], Any], at_point: Callable[[float], Floats], x: Floats) -> Floats | None:
    """f(x) in one call, if that agrees with f at single points. Its axis for x may be first or last."""
    if len(x) < 64:
        return None

    try:
        values = arguments.real_array(f(x.copy()), "the value of f")
    except Exception:  # a real fault shows again, one point at a time
        return None

    checked = [0, len(x) // 3, len(x) // 2, len(x) - 1]
    expected = np.stack([at_point(x[k]) for k in checked], axis=-1)
    for layout in (values, np.moveaxis(values, 0, -1)) if values.ndim else ():
        if layout.shape == (*expected.shape[:-1], len(x)) and np.allclose(
            layout[..., checked], expected, rtol=1e-9, atol=0, equal_nan=True
        ):
            return layout

    return None


def _limit(at_point: Callable[[float], Floats], nodes: Floats, size: float) -> Floats:
    """f(inf), or where that is 0·inf or the like, the value that f settles to."""

    def attempt(x: float) -> Floats:
        try:
            return at_point(x)
        except (ArithmeticError, ValueError):
            return np.array(math.nan)

    value = attempt(math.inf)
    if np.isfinite(value).all():
        return value

    span = float(nodes[0] - nodes[-1]) or 1.0
    calm = 0
    previous = attempt(nodes[0])
    for octave in range(1, 600):
        value = attempt(nodes[0] + span * 2.0**octave)
        if not np.isfinite(value).all():
            break
        if np.abs(value - previous).max() <= 1e-15 * size:
            calm = calm + 1
        else:
            calm = 0
        if calm == 8:
            return value
        previous = value

    if calm:
        return previous

    raise ValueError(
        "f has no finite limit at x = inf; give a finite interval, or let f(inf) return the limit"
    )
