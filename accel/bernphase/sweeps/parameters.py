"""A target whose own parameters are axes of a grid."""

import itertools
import math
import numbers
from collections.abc import Iterator, Mapping
from typing import Any

from bernphase.bernstein.grid_meter import DISTANCES, MOMENTS
from bernphase.inputs import arguments
from bernphase.laws.law import HasLaw, Law
from bernphase.targets.convert import TargetLike, as_law
from bernphase.targets.text import parse_target

# The names of a Dataset's other dimensions and variables. A parameter that has one of them gets the prefix.
_TAKEN = {"side", "n", "rate", "eps", "order", "proved", "reason", "holds", "finished", *DISTANCES, *MOMENTS}
_PREFIX = "target_"
# Each point is a law of its own, which takes about a millisecond to set up.
_MOST_POINTS = 100_000

Point = dict[str, Any]


class TargetFamily:
    """With no `parameters`, it has one point, which is the target itself."""

    def __init__(self, target: TargetLike, parameters: Mapping[str, Any] | None = None) -> None:
        if parameters is not None and not isinstance(parameters, Mapping):
            raise TypeError(
                f"parameters must map names to values, such as {{'shape': [2, 3]}}; {arguments.wrong_kind(parameters)}"
            )

        self._target = target
        self._values = {
            _checked_name(name): _checked_values(name, values) for name, values in (parameters or {}).items()
        }
        #: The values by the names of their dimensions.
        self.axes = {_dimension(name): values for name, values in self._values.items()}
        if len(self.axes) < len(self._values):
            raise ValueError(
                f"two of the parameters {', '.join(self._values)} would label one dimension; rename one"
            )

        self.size = math.prod(map(len, self._values.values()))
        if self.size > _MOST_POINTS:
            raise ValueError(
                f"the parameters have {self.size:,} combinations, past the limit of {_MOST_POINTS:,}; use fewer"
            )

        is_function = callable(target) and not isinstance(target, HasLaw)
        if self._values and not (isinstance(target, str) or is_function):
            raise TypeError(
                "with parameters, target must be text such as 'weibull(scale=2)', or a function of their names that "
                f"returns a target; {arguments.wrong_kind(target)}"
            )

    @property
    def label(self) -> str:
        """What to call all the points together. It is empty if there are no parameters."""
        if not self._values:
            return ""
        if isinstance(self._target, str):
            return " ".join(self._target.split())
        return str(getattr(self._target, "name", None) or getattr(self._target, "__name__", "a function"))

    def points(self) -> Iterator[Point]:
        """Each combination of values, by the names of the dimensions. The last varies fastest."""
        for values in itertools.product(*self.axes.values()):
            yield dict(zip(self.axes, values, strict=True))

    def law_at(self, point: Point, backend: str) -> Law:
        if not self._values:
            return as_law(self._target, backend)

        values = {name: point[_dimension(name)] for name in self._values}
        try:
            if isinstance(self._target, str):
                return parse_target(self._target, values)
            return as_law(self._target(**values), backend)
        except (ValueError, TypeError) as error:
            where = ", ".join(f"{name}={value!r}" for name, value in values.items())
            kind = ValueError if isinstance(error, ValueError) else TypeError
            raise kind(f"the parameters {where} give no valid target: {error}") from error


def _dimension(name: str) -> str:
    if name in _TAKEN:
        return _PREFIX + name
    return name


def _checked_name(name: object) -> str:
    if not isinstance(name, str) or not name.isidentifier():
        raise ValueError(f"a parameter's name must be a word, such as 'shape'; got {name!r}")
    return name


def _checked_values(name: str, values: Any) -> list[Any]:
    def checked(value: object) -> float:
        # Whole numbers stay whole, for a function that counts with them.
        if isinstance(value, numbers.Integral) and not isinstance(value, bool):
            return int(value)

        number = arguments.real_number(value, f"the parameter {name}")
        if not math.isfinite(number):
            raise ValueError(f"the parameter {name} must be finite; got {number}")
        return number

    return arguments.grid(values, f"the parameter {name}", checked)
