"""Sixteen doubles as one value in compiled code, with +, −, * and /.

LLVM lowers them to whatever the processor has: two AVX-512 registers, four AVX2 or eight NEON. Several
registers per value also hide the latency of a recurrence. Indices are flat and are not checked.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

WIDTH = 16
HALF = WIDTH // 2

#: How annotations name the type, which exists only in compiled code.
Lanes = Any

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_HALF_VECTOR = ir.VectorType(ir.DoubleType(), HALF)
_INT = ir.IntType(32)


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self, vector: Any) -> None:
        self.vector = vector
        super().__init__(f"Lanes{vector.count}")


_LANES = _LanesType(_VECTOR)
_HALF_LANES = _LanesType(_HALF_VECTOR)
extending.register_model(_LanesType)(
    lambda manager, kind: extending.models.PrimitiveModel(manager, kind, kind.vector)
)


def _intrinsic(result: Any, emit: Callable[..., Any]) -> Any:
    """An operation whose `emit(builder, *values)` receives arrays as pointers to their data."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = [
            context.make_array(kind)(context, builder, value).data if isinstance(kind, types.Array) else value
            for kind, value in zip(signature.args, values, strict=True)
        ]
        value = emit(builder, *operands)
        if result is types.none:
            return context.get_dummy_value()
        return value

    # Numba reads the number of arguments from the typing function.
    typers: dict[int, Callable[..., Any]] = {
        1: lambda _, a: (result(a), generate),
        2: lambda _, a, b: (result(a, b), generate),
        3: lambda _, a, b, c: (result(a, b, c), generate),
    }
    return extending.intrinsic(typers[emit.__code__.co_argcount - 1])


def _shuffle(builder: Any, vector: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INT, len(lanes)), lanes))


def _broadcast(builder: Any, scalar: Any) -> Any:
    return _shuffle(builder, builder.insert_element(_VECTOR(ir.Undefined), scalar, _INT(0)), [0] * WIDTH)


def _address(builder: Any, data: Any, index: Any, vector: Any = _VECTOR) -> Any:
    return builder.bitcast(builder.gep(data, [index]), vector.as_pointer())


def _call(builder: Any, name: str, *operands: Any) -> Any:
    vector = operands[0].type
    kind = ir.FunctionType(vector, [vector] * len(operands))
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{vector.count}f64")
    return builder.call(function, operands)


def _total(builder: Any, vector: Any) -> Any:
    """Add by halves, so that the order of the additions is the same on every processor."""
    for half in (8, 4, 2, 1):
        low = list(range(half))
        high = list(range(half, 2 * half))
        vector = builder.fadd(_shuffle(builder, vector, low), _shuffle(builder, vector, high))
    return builder.extract_element(vector, _INT(0))


def _running_product(builder: Any, vector: Any) -> Any:
    """Lane k becomes the product of lanes 0 to k, by doubling the reach four times."""
    ones = _VECTOR([1.0] * WIDTH)
    for reach in (1, 2, 4, 8):
        earlier = [WIDTH] * reach + list(range(WIDTH - reach))
        mask = ir.Constant(ir.VectorType(_INT, WIDTH), earlier)
        vector = builder.fmul(vector, builder.shuffle_vector(vector, ones, mask))
    return vector


def _all_at_most(builder: Any, left: Any, right: Any) -> Any:
    mask = builder.bitcast(builder.fcmp_ordered("<=", left, right), ir.IntType(WIDTH))
    return builder.icmp_unsigned("==", mask, mask.type(2**WIDTH - 1))


splat = _intrinsic(_LANES, _broadcast)
#: array[index] in every lane.
splat_at = _intrinsic(_LANES, lambda b, data, index: _broadcast(b, b.load(b.gep(data, [index]))))
load = _intrinsic(_LANES, lambda b, data, index: b.load(_address(b, data, index), align=8))
store = _intrinsic(
    types.none, lambda b, data, index, v: b.store(v, _address(b, data, index, v.type), align=8)
)
#: Half of the lanes, for a loop that would run out of registers. `store` takes them too.
load_half = _intrinsic(
    _HALF_LANES, lambda b, data, index: b.load(_address(b, data, index, _HALF_VECTOR), align=8)
)
fma_half = _intrinsic(_HALF_LANES, lambda b, x, y, z: _call(b, "fmuladd", x, y, z))
#: x·y + z, fused where the processor can.
fma = _intrinsic(_LANES, lambda b, x, y, z: _call(b, "fmuladd", x, y, z))
magnitude = _intrinsic(_LANES, lambda b, x: _call(b, "fabs", x))
#: x where it is above the floor, and 0 elsewhere.
flush = _intrinsic(_LANES, lambda b, x, floor: b.select(b.fcmp_ordered(">", x, floor), x, _VECTOR(None)))
#: Each lane takes the value of the one before it, and the first lane a new value.
shift_up = _intrinsic(
    _LANES, lambda b, x, new: b.insert_element(_shuffle(b, x, [0, *range(WIDTH - 1)]), new, _INT(0))
)
#: Each lane takes the value of the one after it, and the last lane a new value.
shift_down = _intrinsic(
    _LANES, lambda b, x, new: b.insert_element(_shuffle(b, x, [*range(1, WIDTH), 0]), new, _INT(WIDTH - 1))
)
reverse = _intrinsic(_LANES, lambda b, x: _shuffle(b, x, list(reversed(range(WIDTH)))))
running_product = _intrinsic(_LANES, _running_product)
#: first, first + 1, and so on.
counting_from = _intrinsic(
    _LANES, lambda b, first: b.fadd(_broadcast(b, first), _VECTOR([float(k) for k in range(WIDTH)]))
)
first_lane = _intrinsic(types.float64, lambda b, x: b.extract_element(x, _INT(0)))
last_lane = _intrinsic(types.float64, lambda b, x: b.extract_element(x, _INT(WIDTH - 1)))
total = _intrinsic(types.float64, _total)
all_at_most = _intrinsic(types.boolean, _all_at_most)


def _define_operator(operation: Callable[[Any, Any], Any], instruction: str) -> None:
    apply = _intrinsic(_LANES, lambda b, x, y: getattr(b, instruction)(x, y))
    extending.overload(operation)(
        lambda x, y: (lambda x, y: apply(x, y)) if x == _LANES and y == _LANES else None
    )


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")
