"""Checks of public arguments. Each error names the argument, the cause and the remedy."""

import math
import numbers
import reprlib
from collections.abc import Callable, Sequence
from typing import Any, TypeVar, cast

import numpy as np

from bernphase.inputs.checks import forbid
from bernphase_kernels.arrays import Floats
from bernphase_kernels.devices import array_module, is_on_device, to_host

Item = TypeVar("Item")

MAX_ORDER = 2_000_000
MAX_RESULT_VALUES = 2**30
RATE_LIMITS = (1e-100, 1e100)
SIDES = ("upper", "lower")
# A grid's axis may be an endless iterator, so it is read only this far.
_LONGEST_AXIS = 1_000_000


def real_number(value: object, name: str) -> float:
    # The first test only spares the usual types the slow ones.
    if type(value) not in (float, int) and (
        isinstance(value, bool | np.bool_) or not isinstance(value, numbers.Real)
    ):
        # Zero-dimensional arrays, such as an entry of one of our Datasets or CuPy's sums, count as numbers.
        if is_on_device(value):
            value = cast(Any, value).get()
        if getattr(value, "shape", None) != () or np.asarray(value).dtype.kind not in "iuf":
            raise TypeError(f"{name} must be a real number; got {reprlib.repr(value)}")
        value = np.asarray(value)

    try:
        number = float(cast(float, value))
    except OverflowError:
        raise ValueError(f"{name} is too large for a float; got {reprlib.repr(value)}") from None

    if math.isnan(number):
        raise ValueError(f"{name} is NaN; give a number")
    return number


def whole_number(value: object, name: str, least: int, most: int) -> int:
    number = real_number(value, name)
    if number > most:
        raise ValueError(f"{name} = {number:.12g} is past the limit of {most:,}; use a smaller {name}")
    if number < least or not number.is_integer():
        raise ValueError(f"{name} must be a whole number of at least {least}; got {number:.12g}")
    return int(number)


def between(value: object, name: str, least: float, most: float, below: bool = False) -> float:
    """A number from `least` to `most`. With `below`, `most` itself is refused."""
    number = real_number(value, name)
    if least <= number < most or (number == most and not below):
        return number

    if below:
        span = f"be at least {least:g} and less than"
    else:
        span = f"lie between {least:g} and"
    raise ValueError(f"{name} must {span} {most:g}; got {number:g}".replace("e-0", "e-"))


def order(value: object, name: str = "n") -> int:
    return whole_number(value, name, 1, MAX_ORDER)


def positive(value: object, name: str) -> float:
    number = real_number(value, name)
    if not 0 < number < math.inf:
        raise ValueError(f"{name} must be positive and finite; got {number:g}")
    return number


def rate(value: object, name: str = "rate") -> float:
    number = positive(value, name)
    if not RATE_LIMITS[0] <= number <= RATE_LIMITS[1]:
        raise ValueError(
            f"{name} = {number:g} is outside the limits of 1e-100 and 1e100; change the time unit"
        )
    return number


def eps(value: object) -> float:
    number = real_number(value, "eps")
    if not 0 < number < 0.5:
        raise ValueError(f"eps must lie strictly between 0 and 0.5 for a bound; got {number:g}")
    return number


def wrong_kind(value: object, remedy: str = "") -> str:
    """The end of a TypeError's message. The commonest slip is to pass a result in place of its distribution."""
    if hasattr(value, "distribution"):
        remedy = "pass its .distribution"
    if remedy:
        return f"got {type(value).__name__}; {remedy}"
    return f"got {type(value).__name__}"


def seeded(seed: object) -> np.random.Generator:
    if isinstance(seed, np.random.Generator):
        return seed
    return np.random.default_rng(whole_number(seed, "seed", 0, 2**64))


def choice(value: object, name: str, allowed: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in allowed:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, allowed))}; got {reprlib.repr(value)}")
    return str(value)


def side(value: object) -> str:
    return choice(value, "side", SIDES)


def shift(eps_value: object, side_value: object) -> float:
    """What a bound adds to the survival samples: eps for "upper", −eps for "lower", and 0 for no bound."""
    if side_value is None and real_number(eps_value, "eps") == 0:
        return 0.0
    size = eps(eps_value)
    if side_value is None:
        raise ValueError(f"eps = {size:g} makes a bound, which needs a side: 'upper' or 'lower'")
    if side(side_value) == "upper":
        return size
    return -size


def interval(value: Any, name: str, least: float = -math.inf) -> tuple[float, float]:
    try:
        first, second = value
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be a pair (start, end); got {reprlib.repr(value)}") from None

    start = real_number(first, f"the start of {name}")
    end = real_number(second, f"the end of {name}")
    if not start < end or math.isinf(start):
        raise ValueError(f"{name} needs a finite start below its end; got ({start:g}, {end:g})")
    if start < least:
        raise ValueError(f"{name} must start at {least:g} or later; got {start:g}")

    return start, end


def real_array(value: Any, name: str, place: Any = np) -> Floats:
    """`value` as a float64 array of the module `place`, NumPy or CuPy, with no copy if it is that already."""
    if isinstance(value, list | tuple) and array_module(*value) is not np:
        value = to_host(*value)

    try:
        if not is_on_device(value):
            array = np.asarray(value)
        elif place is np:
            array = value.get()
        else:
            array = value

        # Fractions and huge integers arrive as objects.
        if array.dtype.kind == "O" and all(isinstance(item, numbers.Real) for item in array.flat):
            array = array.astype(float)
    except (ValueError, OverflowError) as error:
        raise ValueError(f"{name} must be a regular array of numbers: {error}") from None

    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers only; got {reprlib.repr(value)}")
    return cast(Floats, place.asarray(array.astype(float, copy=False)))


def vector(value: object, name: str, length: int | None = None, why: str = "", place: Any = np) -> Floats:
    """A finite 1-D array with one entry per phase or state."""
    if isinstance(value, np.ndarray) and value.size:
        order(value.size, f"the length of {name}")

    array = real_array(value, name, place)
    if length is not None and array.shape != (length,):
        raise ValueError(f"{name} must have {length} entries, {why}; got shape {array.shape}")
    if length is None and (array.ndim != 1 or not array.size):
        raise ValueError(f"{name} must be a 1-D array that is not empty; got shape {array.shape}")

    order(max(array.size, 1), f"the length of {name}")
    require_finite(array, name)
    return cast(Floats, place.ascontiguousarray(array))


def square_matrix(value: Any, name: str, size: int, why: str) -> Floats:
    """A finite dense array, from a dense or sparse matrix."""
    require_result_fits(size * size, f"a dense {name}")
    if hasattr(value, "shape"):
        shape = value.shape
    else:
        shape = real_array(value, name).shape
    if shape != (size, size):
        raise ValueError(f"{name} must be a square matrix of {size} rows, {why}; got shape {shape}")

    if hasattr(value, "toarray"):
        value = value.toarray()
    array = real_array(value, name)
    require_finite(array, name)
    return array


def times(value: object, endless: bool = False) -> Floats:
    """An array of any shape with 0 ≤ t < inf, or ≤ inf if `endless`."""
    array = real_array(value, "t")
    if np.isnan(array).any():
        raise ValueError("t holds NaN; give times of 0 or more")
    if (array < 0).any():
        raise ValueError(f"t holds the negative time {array.min():g}; give times of 0 or more")
    if not endless and np.isinf(array).any():
        raise ValueError("t holds an infinite time; give finite ones")

    # Adding 0 turns −0.0 into 0.0.
    return np.asarray(array + 0.0)


def require_finite(array: Floats, name: str) -> None:
    def message() -> str:
        values = real_array(array, name)
        where = np.argwhere(~np.isfinite(values))[0]
        fault = "NaN" if np.isnan(values[tuple(where)]) else "infinite"
        return f"{name}{where.tolist()} is {fault}; remove or replace such values"

    forbid(~np.isfinite(array), message)


def beside(result: Any, *given: object) -> Any:
    """A result from the host, moved to the device if that is where its inputs were."""
    place = array_module(*given)
    if place is np:
        return result
    return place.asarray(result)


def require_result_fits(count: int, cause: str) -> None:
    if count > MAX_RESULT_VALUES:
        raise ValueError(
            f"{cause} would give {count:,} values, past the limit of {MAX_RESULT_VALUES:,}; work in parts"
        )


def grid(values: Any, name: str, check: Callable[[object], Item]) -> list[Item]:
    """One axis of a Dataset, from a number or a flat sequence of distinct numbers."""
    if isinstance(values, str) or not np.iterable(values):
        return [check(values)]

    items = []
    for value in values:
        items.append(check(value))
        if len(items) > _LONGEST_AXIS:
            raise ValueError(f"{name} has more values than the limit of {_LONGEST_AXIS:,}; use fewer")

    if not items:
        raise ValueError(f"{name} is empty; give at least one value")
    if len(set(items)) < len(items):
        raise ValueError(f"{name} holds a value twice; give each once, so that it can label its results")
    return items
