"""SIMD vectors of 16 floats, as values in numba-compiled code.

The trellis passes update states in place and shuffle them, and LLVM does not vectorise such loops
by itself. These types compile to whatever vector instructions the processor has, and give the same
results at any hardware width. A *lane* is one of a vector's 16 elements. A vector has the precision
of the array that it was loaded from. Indices count elements of a flat array, and are not
bounds-checked.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model
from numpy.typing import NDArray

WIDTH = 16
Reals = NDArray[np.floating[Any]]


class _Vector(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Vector({dtype})")


@register_model(_Vector)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, vector: _Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, WIDTH))


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, values[0])
    return builder.gep(array.data, [values[1]], inbounds=True)


def _shuffle(builder: Any, first: Any, second: Any, lanes: Iterable[int]) -> Any:
    mask = ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), list(lanes))
    return builder.shuffle_vector(first, second, mask)


def _load(_: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = context.get_value_type(signature.return_type).as_pointer()
        address = builder.bitcast(_address(context, builder, signature, values), pointer)
        return builder.load(address, align=4)

    return _Vector(array.dtype)(array, types.intp), emit


def _store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = _address(context, builder, signature, values)
        builder.store(values[2], builder.bitcast(address, values[2].type.as_pointer()), align=4)

    return types.void(array, types.intp, _Vector(array.dtype)), emit


def _splat(context: Any, builder: Any, signature: Any, value: Any) -> Any:
    empty = ir.Constant(context.get_value_type(signature.return_type), None)
    first = builder.insert_element(empty, value, ir.IntType(32)(0))
    return _shuffle(builder, first, first, [0] * WIDTH)


def _spread(_: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        value = builder.load(_address(context, builder, signature, values))
        return _splat(context, builder, signature, value)

    return _Vector(array.dtype)(array, types.intp), emit


def _constant(_: Any, array: Any, number: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _splat(context, builder, signature, values[1])

    return _Vector(array.dtype)(array, array.dtype), emit


def _multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector, name = values[0].type, f"llvm.fmuladd.v{WIDTH}f{a.dtype.bitwidth}"
        shape = ir.FunctionType(vector, [vector] * 3)
        return builder.call(cgutils.get_or_insert_function(builder.module, shape, name), values)

    return a(a, a, a), emit


def _total(_: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        sums = values[0]
        for gap in (8, 4, 2, 1):
            sums = builder.fadd(
                sums, _shuffle(builder, sums, sums, (i ^ gap for i in range(WIDTH)))
            )
        return builder.extract_element(sums, ir.IntType(32)(0))

    return vector.dtype(vector), emit


def _of_two(emit: Any) -> Any:
    def define(_: Any, a: Any, b: Any) -> Any:
        return a(a, a), lambda context, builder, signature, values: emit(builder, *values)

    return intrinsic(define)


load = intrinsic(_load)
store = intrinsic(_store)
# spread(array, i) has array[i] in every lane; constant(array, x) has x, in the array's precision.
spread = intrinsic(_spread)
constant = intrinsic(_constant)
multiply_add = intrinsic(_multiply_add)
total = intrinsic(_total)
add = _of_two(lambda b, x, y: b.fadd(x, y))
larger = _of_two(lambda b, x, y: b.select(b.fcmp_ordered(">", x, y), x, y))
smaller = _of_two(lambda b, x, y: b.select(b.fcmp_ordered("<", x, y), x, y))
# ``evens`` and ``odds`` take the even- and odd-indexed elements of x followed by y. ``zip_low`` and
# ``zip_high`` interleave the lower and the upper halves of x and y.
evens = _of_two(lambda b, x, y: _shuffle(b, x, y, range(0, 2 * WIDTH, 2)))
odds = _of_two(lambda b, x, y: _shuffle(b, x, y, range(1, 2 * WIDTH, 2)))
_ZIPPED = [i // 2 + i % 2 * WIDTH for i in range(2 * WIDTH)]
zip_low = _of_two(lambda b, x, y: _shuffle(b, x, y, _ZIPPED[:WIDTH]))
zip_high = _of_two(lambda b, x, y: _shuffle(b, x, y, _ZIPPED[WIDTH:]))


def aligned(size: int, dtype: type[np.floating[Any]]) -> Reals:
    """An array of ``size`` zeros, aligned to a 64-byte cache line."""
    spare = np.zeros(size + WIDTH, dtype)
    start = -spare.ctypes.data % 64 // spare.itemsize
    return spare[start : start + size]
