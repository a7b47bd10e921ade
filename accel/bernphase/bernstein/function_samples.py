"""Samples a user's function, whether it takes arrays or scalars and whatever shape it returns."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from bernphase.inputs import arguments
from bernphase_kernels.arrays import Floats

# With fewer nodes, calling f at each is as quick as checking a call on an array.
_FEW_NODES = 64
# Values from an array and from single points may differ by this share.
_AGREEMENT = 1e-9
# f has settled once it moves by less than this share of its size, in each of _CALM_OCTAVES doublings of x.
_CALM = 1e-15
_CALM_OCTAVES = 8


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
            if value.shape[:1] == (1,):
                return value.reshape(value.shape[1:])
            return value.reshape(value.shape[:-1])

        return through_array

    return lambda x: arguments.real_array(f(np.float64(x)), "the value of f")


def _all_at_once(f: Callable[[Any], Any], at_point: Callable[[float], Floats], x: Floats) -> Floats | None:
    """f(x) in one call, if that agrees with f at single points. Its axis for x may be first or last."""
    if len(x) < _FEW_NODES:
        return None

    try:
        values = arguments.real_array(f(x.copy()), "the value of f")
    except Exception:  # a real fault shows again, one point at a time
        return None

    if not values.ndim:
        return None

    checked = [0, len(x) // 3, len(x) // 2, len(x) - 1]
    expected = np.stack([at_point(x[k]) for k in checked], axis=-1)
    for layout in (values, np.moveaxis(values, 0, -1)):
        if layout.shape != (*expected.shape[:-1], len(x)):
            continue
        if np.allclose(layout[..., checked], expected, rtol=_AGREEMENT, atol=0, equal_nan=True):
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
        if np.abs(value - previous).max() <= _CALM * size:
            calm = calm + 1
        else:
            calm = 0
        if calm == _CALM_OCTAVES:
            return value
        previous = value

    if calm:
        return previous

    raise ValueError(
        "f has no finite limit at x = inf; give a finite interval, or let f(inf) return the limit"
    )
