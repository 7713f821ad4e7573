"""SIMD vectors of 16 floats, as values in numba-compiled code.

The trellis passes update states in place and shuffle them, and LLVM does not vectorise such loops
by itself. These types compile to whatever vector instructions the processor has, and give the same
results at any hardware width. A *lane* is one of a vector's 16 elements. A vector has the precision
of the array that it was loaded from. Indices count elements of a flat array, and are not
bounds-checked. The polar decoder makes wider vectors with ``loader``.
"""

from collections.abc import Iterable
from typing import Any, TypeVar

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model
from numpy.typing import NDArray

WIDTH = 16
Reals = NDArray[np.floating[Any]]
_Number = TypeVar("_Number", bound=np.number[Any])


class Vector(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any, width: int = WIDTH) -> None:
        self.dtype, self.width = dtype, width
        super().__init__(f"Vector({dtype}, {width})")


@register_model(Vector)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.width))


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, values[0])
    return builder.gep(array.data, [values[1]], inbounds=True)


def shuffle(builder: Any, first: Any, second: Any, lanes: Iterable[int]) -> Any:
    chosen = list(lanes)
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(chosen)), chosen)
    return builder.shuffle_vector(first, second, mask)


def loader(width: int) -> Any:
    """The function (array, index) that loads a vector of ``width`` lanes."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = context.get_value_type(signature.return_type).as_pointer()
        address = builder.bitcast(_address(context, builder, signature, values), pointer)
        return builder.load(address, align=4)

    def define(_: Any, array: Any, index: Any) -> Any:
        return Vector(array.dtype, width)(array, types.intp), emit

    return intrinsic(define)


def _store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = _address(context, builder, signature, values)
        builder.store(values[2], builder.bitcast(address, values[2].type.as_pointer()), align=4)

    return types.void(array, types.intp, Vector(array.dtype, vector.width)), emit


def splat(context: Any, builder: Any, signature: Any, value: Any) -> Any:
    empty = ir.Constant(context.get_value_type(signature.return_type), None)
    first = builder.insert_element(empty, value, ir.IntType(32)(0))
    return shuffle(builder, first, first, [0] * empty.type.count)


def _spread(_: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        value = builder.load(_address(context, builder, signature, values))
        return splat(context, builder, signature, value)

    return Vector(array.dtype)(array, types.intp), emit


def _constant(_: Any, array: Any, number: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return splat(context, builder, signature, values[1])

    return Vector(array.dtype)(array, array.dtype), emit


def _multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector, name = values[0].type, f"llvm.fmuladd.v{a.width}f{a.dtype.bitwidth}"
        shape = ir.FunctionType(vector, [vector] * 3)
        return builder.call(cgutils.get_or_insert_function(builder.module, shape, name), values)

    return a(a, a, a), emit


def _total(_: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        sums = values[0]
        for gap in (8, 4, 2, 1):
            sums = builder.fadd(sums, shuffle(builder, sums, sums, (i ^ gap for i in range(WIDTH))))
        return builder.extract_element(sums, ir.IntType(32)(0))

    return vector.dtype(vector), emit


def of_two(emit: Any) -> Any:
    def define(_: Any, a: Any, b: Any) -> Any:
        return a(a, a), lambda context, builder, signature, values: emit(builder, *values)

    return intrinsic(define)


load = loader(WIDTH)
store = intrinsic(_store)
# spread(array, i) has array[i] in every lane; constant(array, x) has x, in the array's precision.
spread = intrinsic(_spread)
constant = intrinsic(_constant)
multiply_add = intrinsic(_multiply_add)
total = intrinsic(_total)
add = of_two(lambda b, x, y: b.fadd(x, y))
larger = of_two(lambda b, x, y: b.select(b.fcmp_ordered(">", x, y), x, y))
smaller = of_two(lambda b, x, y: b.select(b.fcmp_ordered("<", x, y), x, y))
# ``evens`` and ``odds`` take the even- and odd-indexed elements of x followed by y. ``zip_low`` and
# ``zip_high`` interleave the lower and the upper halves of x and y.
evens = of_two(lambda b, x, y: shuffle(b, x, y, range(0, 2 * WIDTH, 2)))
odds = of_two(lambda b, x, y: shuffle(b, x, y, range(1, 2 * WIDTH, 2)))
_ZIPPED = [i // 2 + i % 2 * WIDTH for i in range(2 * WIDTH)]
zip_low = of_two(lambda b, x, y: shuffle(b, x, y, _ZIPPED[:WIDTH]))
zip_high = of_two(lambda b, x, y: shuffle(b, x, y, _ZIPPED[WIDTH:]))


def aligned(size: int, dtype: type[_Number]) -> NDArray[_Number]:
    """An array of ``size`` zeros, aligned to a 64-byte cache line."""
    spare = np.zeros(size + WIDTH, dtype)
    start = -spare.ctypes.data % 64 // spare.itemsize
    return spare[start : start + size]
