"""Conditions and sums over a marking's places. Their text is parsed into a tree, and is never run as code."""

import ast
import functools
import itertools
import reprlib
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from bernphase.nets.markings import Markings
from bernphase.nets.transitions import require_known
from bernphase_kernels.arrays import Bools, Floats

Condition = str | Callable[[Mapping[str, int]], Any]

_LONGEST = 10_000
_OPERATIONS: dict[type, Any] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.And: np.logical_and,
    ast.Or: np.logical_or,
}
_GRAMMAR = "use places, numbers, + - *, == != < <= > >=, and, or, not and brackets"


def truth_of(condition: Condition, markings: Markings) -> Bools:
    """Whether the condition holds in each marking."""
    if callable(condition):
        return _of_function(condition, markings).astype(bool)

    values = _of_text(condition, markings, "condition")
    if values.dtype != bool:
        raise ValueError(
            f"the condition {reprlib.repr(condition)} is a number; compare it, as in 'broken > 0'"
        )
    return values


def amount_of(place: Condition, markings: Markings) -> Floats:
    """The tokens in a place, or the value of a formula in the places, in each marking."""
    if callable(place):
        values = _of_function(place, markings)
    elif isinstance(place, str) and place in markings.places:
        values = markings[place].astype(float)
    else:
        values = _of_text(place, markings, "place")

    if not np.isfinite(values).all():
        raise ValueError("the formula is not finite in every marking")
    return values.astype(float)


def _of_function(function: Callable[[Mapping[str, int]], Any], markings: Markings) -> Floats:
    try:
        return np.array([float(function(marking)) for marking in markings])
    except KeyError as error:
        require_known(error.args[0], markings.places, "place")
        raise


def _of_text(text: object, markings: Markings, what: str) -> np.ndarray:
    if not isinstance(text, str):
        raise TypeError(f"the {what} must be text, or a function of the marking; got {reprlib.repr(text)}")
    if len(text) > _LONGEST:
        raise ValueError(f"the {what} is longer than the limit of {_LONGEST:,} characters")

    try:
        tree = ast.parse(" ".join(text.split()), mode="eval")
        with np.errstate(all="ignore"):
            return np.broadcast_to(_value(tree.body, markings), len(markings))
    except (SyntaxError, RecursionError, MemoryError, OverflowError):
        reason = f"it cannot be parsed; {_GRAMMAR}. Put quotes around a place whose name is no plain word"
    except ValueError as error:
        reason = str(error)
    raise ValueError(f"the {what} {reprlib.repr(text)}: {reason}")


def _value(node: ast.expr, markings: Markings) -> Any:
    def number(part: ast.expr) -> Any:
        return np.asarray(_value(part, markings), float)

    match node:
        case ast.Name(id=name) | ast.Constant(value=str(name)):
            return markings[require_known(name, markings.places, "place")]
        case ast.Constant(value=bool(truth)):
            return truth
        case ast.Constant(value=int() | float() as value):
            return float(value)
        case ast.UnaryOp(op=ast.USub()):
            return -number(node.operand)
        case ast.UnaryOp(op=ast.Not()):
            return np.logical_not(_value(node.operand, markings))
        case ast.BinOp() if type(node.op) in _OPERATIONS:
            return _OPERATIONS[type(node.op)](number(node.left), number(node.right))
        case ast.BoolOp():
            return functools.reduce(
                _OPERATIONS[type(node.op)], (_value(part, markings) for part in node.values)
            )
        case ast.Compare() if all(type(op) in _OPERATIONS for op in node.ops):
            pairs = itertools.pairwise(map(number, [node.left, *node.comparators]))
            truths = (_OPERATIONS[type(op)](*pair) for op, pair in zip(node.ops, pairs, strict=True))
            return functools.reduce(np.logical_and, truths)

    raise ValueError(
        f"{reprlib.repr(ast.unparse(node))} is not allowed, and text is never run as code; {_GRAMMAR}"
    )
