"""Sums over GF(2) of cyclically shifted columns, for the encoder and for the parity checks.

A column is stored twice in a row, so that any cyclic shift of it is a plain slice.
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
# Sums go by whole vectors, so they read and write up to this many elements past a column's end.
OVERRUN = VECTOR_BYTES


class Sums(NamedTuple):
    """Sum i has the terms ``bounds[i]`` up to ``bounds[i + 1]``, each a slice from its offset."""

    offsets: Offsets
    bounds: Offsets


def plan_sums(sums: Sequence[Sequence[Edge]], size: int) -> Sums:
    """For columns of ``size`` bits, of which column c is stored from element 2·c·size on."""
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
    """Make ``source[at : at + size]`` that column. It spoils the start of later columns."""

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
