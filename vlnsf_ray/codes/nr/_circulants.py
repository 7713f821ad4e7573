"""Sums over GF(2) of cyclically shifted columns, for the encoder and for the parity checks.

A column is the Z codeword bits of one base-graph column. It is stored twice, back to back, so that
any cyclic shift of it is a contiguous slice.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from vlnsf_ray.codes.nr._lanes import VECTOR_BYTES, Lanes, arguments
from vlnsf_ray.codes.nr.graph import Edge

Offsets = NDArray[np.uint32]
# Sums use whole SIMD vectors, so they read and write up to this many elements past a column's end.
OVERRUN = VECTOR_BYTES


class Sums(NamedTuple):
    """Sum i is the XOR of the slices that start at ``offsets[bounds[i] : bounds[i + 1]]``."""

    offsets: Offsets
    bounds: Offsets


def plan_sums(sums: Sequence[Sequence[Edge]], size: int) -> Sums:
    """The slice offsets of ``sums``, if column c of ``size`` bits is stored at index 2·c·size."""
    offsets = [2 * size * column + shift % size for terms in sums for column, shift in terms]
    bounds = np.cumsum([0, *map(len, sums)])
    return Sums(np.array(offsets, np.uint32), bounds.astype(np.uint32))


def _add_columns(
    _: Any, columns: Any, offsets: Any, bounds: Any, number: Any, size: Any, out: Any, at: Any
) -> Any:
    """Write sum ``number`` to ``out[at : at + size]``, and garbage to the elements after it."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        columns, offsets, bounds, number, size, out, at = arguments(
            context, builder, signature, values
        )
        index = size.type
        first, last = bounds.get(number), bounds.get(builder.add(number, index(1)))
        with cgutils.for_range_slice(builder, index(0), size, index(out.lanes)) as (z, _):
            start = columns.load(builder.add(offsets.get(first), z))
            total = cgutils.alloca_once_value(builder, start.value)
            with cgutils.for_range(builder, last, builder.add(first, index(1))) as loop:
                term = columns.load(builder.add(offsets.get(loop.index), z))
                builder.store(builder.xor(builder.load(total), term.value), total)
            out.store(builder.add(at, z), Lanes(builder, builder.load(total)))

    return types.void(columns, offsets, bounds, types.intp, types.intp, out, types.intp), emit


def _store_twice(_: Any, source: Any, at: Any, size: Any, columns: Any, column: Any) -> Any:
    """Store ``source[at : at + size]`` twice, back to back, as column ``column`` of ``columns``.

    The write overruns into the columns that follow, so columns must be stored in ascending order.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        source, at, size, columns, column = arguments(context, builder, signature, values)
        index = size.type
        first = builder.mul(builder.add(size, size), column)
        for start in (first, builder.add(first, size)):
            with cgutils.for_range_slice(builder, index(0), size, index(source.lanes)) as (z, _):
                columns.store(builder.add(start, z), source.load(builder.add(at, z)))

    return types.void(source, types.intp, types.intp, columns, types.intp), emit


add_columns = intrinsic(_add_columns)
store_twice = intrinsic(_store_twice)
