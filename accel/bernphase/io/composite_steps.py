"""A composite time as a list of steps, for JSON.

Each step names earlier ones by their places, and the last is the whole.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from bernphase.distributions.composite import Composite, as_expressions, expression_of
from bernphase.inputs import arguments
from bernphase.laws.composite import expression as expressions
from bernphase.laws.composite.expression import MOST_DRAWS, MOST_STEPS, Expression, GivenTime

Fields = dict[str, Any]

_OPERATIONS = ("sum", "max", "min", "kth", "mixture", "retry")


def stored_steps(
    composite: Composite, kinds: tuple[Any, ...], store_chain: Callable[[Any], Fields]
) -> list[Fields]:
    """The steps. One of our distributions of these kinds is stored by `store_chain`."""
    places: dict[Expression, int] = {}
    steps: list[Fields] = []
    for one in expression_of(composite).in_order():
        places[one] = len(steps)
        if isinstance(one, GivenTime):
            steps.append(_stored_time(one, kinds, store_chain))
            continue

        parts = [[places[part], copies] for part, copies in one.parts]
        numbers = [None if number == math.inf else number for number in one.numbers]
        steps.append({"operation": one.operation, "parts": parts, "numbers": numbers})
    return steps


def _stored_time(time: GivenTime, kinds: tuple[Any, ...], store_chain: Callable[[Any], Fields]) -> Fields:
    source = time.source
    if isinstance(source, str):
        return {"text": source}
    if isinstance(source, float):
        return {"constant": source}
    if isinstance(source, np.ndarray):
        return {"data": source.tolist()}
    if type(source) in kinds:
        return {"distribution": store_chain(source)}

    raise TypeError(
        f"this composite time cannot be saved, as its step {time.label} cannot; a step must be text, a number, an "
        "array of numbers or one of our distributions. Give that step in such a form, or save a fit of the whole"
    )


def composite_from(steps: list[Fields], build_chain: Callable[[Fields], Any]) -> Composite:
    """The composite time of stored steps, which get all the checks that a user's do."""
    if not isinstance(steps, list) or not steps or not all(isinstance(fields, dict) for fields in steps):
        raise TypeError("steps must be a list of objects that is not empty")

    built: list[Expression] = []
    for fields in steps:
        if "operation" in fields:
            built.append(_operation(fields, built))
        else:
            built += as_expressions([_time(fields, build_chain)])
    return Composite(built[-1])


def _time(fields: Fields, build_chain: Callable[[Fields], Any]) -> Any:
    if isinstance(fields.get("text"), str):
        return fields["text"]
    if "constant" in fields:
        return arguments.real_number(fields["constant"], "a constant")
    if "data" in fields:
        return arguments.real_array(fields["data"], "data")
    return build_chain(fields["distribution"])


def _operation(fields: Fields, earlier: list[Expression]) -> Expression:
    operation = arguments.choice(fields["operation"], "operation", _OPERATIONS)
    most_copies = int(MOST_DRAWS) if operation == "sum" else MOST_STEPS
    parts = [
        (
            earlier[arguments.whole_number(place, "a part's place", 0, len(earlier) - 1)],
            arguments.whole_number(copies, "a part's copies", 1, most_copies),
        )
        for place, copies in fields["parts"]
    ]
    expressions.require_count(len(parts))
    if operation == "sum":
        return Expression(operation, parts)

    expressions.require_count(sum(copies for _, copies in parts))
    times = [part for part, copies in parts for _ in range(copies)]
    numbers = fields["numbers"]
    if operation == "kth":
        (k,) = numbers
        return expressions.kth(k, times)
    if operation == "mixture":
        return expressions.mixed(
            times, arguments.vector(numbers, "weights", len(times), "one per part").tolist()
        )
    if operation == "retry":
        attempt, pause = times
        fail, attempts = numbers
        return expressions.retried(attempt, fail, pause, attempts)
    return expressions.joined(operation, times)
