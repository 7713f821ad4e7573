"""SIMD operations on the paths of list decoders, with one path in each of 32 lanes.

The lanes form *groups*, one for each packet. The size of a group is a power of two. A vector holds
float32 or int32 values, and a comparison gives a mask for ``where``. Results are the same on any
processor.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from vlnsf_ray.codes._vectors import Vector, loader, of_two, shuffle, splat

LANES = 32
_INTEGERS = Vector(types.int32, LANES)
_INT = ir.IntType(32)


class _Mask(types.Type):  # type: ignore[misc]
    """One boolean for each lane."""


_MASK = _Mask("PathMask")


@register_model(_Mask)
class _MaskModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, mask: _Mask) -> None:
        super().__init__(manager, mask, ir.VectorType(ir.IntType(1), LANES))


def _filler(dtype: Any) -> Any:
    def define(_: Any, number: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return splat(context, builder, signature, values[0])

        return Vector(dtype, LANES)(dtype), emit

    return intrinsic(define)


def _comparison(relation: str) -> Any:
    def define(_: Any, a: Any, b: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            compare = builder.icmp_signed if a == _INTEGERS else builder.fcmp_ordered
            return compare(relation, *values)

        return _MASK(a, a), emit

    return intrinsic(define)


def _where(_: Any, mask: Any, a: Any, b: Any) -> Any:
    return a(_MASK, a, a), lambda context, builder, signature, values: builder.select(*values)


def _any_lane(_: Any, mask: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.icmp_unsigned("!=", builder.bitcast(values[0], _INT), _INT(0))

    return types.boolean(_MASK), emit


def _float_bits(_: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(values[0], ir.VectorType(_INT, LANES))

    return _INTEGERS(vector), emit


def _branch(
    builder: Any, test: Any, if_true: Callable[[], Any], if_false: Callable[[], Any]
) -> Any:
    """The value of one of two pieces of code, of which only that one runs."""
    results = []
    with builder.if_else(test) as branches:
        for branch, emit in zip(branches, (if_true, if_false), strict=True):
            with branch:
                results.append((emit(), builder.block))
    merged = builder.phi(results[0][0].type)
    for value, block in results:
        merged.add_incoming(value, block)
    return merged


def _group_extreme(relation: str) -> Any:
    def define(_: Any, vector: Any, group: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            def from_gap(own: Any, gap: int) -> Any:
                def merged() -> Any:
                    other = shuffle(builder, own, own, (lane ^ gap for lane in range(LANES)))
                    best = builder.select(builder.icmp_signed(relation, own, other), own, other)
                    return from_gap(best, 2 * gap) if 2 * gap < LANES else best

                is_inside = builder.icmp_signed(">", values[1], values[1].type(gap))
                return _branch(builder, is_inside, merged, lambda: own)

            return from_gap(values[0], 1)

        return _INTEGERS(_INTEGERS, types.intp), emit

    return intrinsic(define)


def _permutation(context: Any) -> tuple[int, str | None]:
    """The lanes of a register, and the instruction that permutes them, if the processor has one."""
    features = context.codegen().magic_tuple()[2].split(",")
    if "+avx512f" in features:
        return 16, "llvm.x86.avx512.permvar.si.512"
    if "+avx2" in features:
        return 8, "llvm.x86.avx2.permd"
    return LANES, None


def _permuted(builder: Any, instruction: str | None, values: Any, lanes: Any) -> Any:
    """``values[lanes % width]``, for one register."""
    if instruction is not None:
        shape = ir.FunctionType(lanes.type, [lanes.type, lanes.type])
        function = cgutils.get_or_insert_function(builder.module, shape, instruction)
        permuted = builder.call(function, [builder.bitcast(values, lanes.type), lanes])
        return builder.bitcast(permuted, values.type)
    slots = [cgutils.alloca_once_value(builder, each) for each in (values, lanes, values)]
    source, wanted, taken = (
        builder.bitcast(slot, slot.type.pointee.element.as_pointer()) for slot in slots
    )
    with cgutils.for_range(builder, _INT(LANES)) as loop:
        lane = builder.load(builder.gep(wanted, [loop.index]))
        value = builder.load(builder.gep(source, [lane]))
        builder.store(value, builder.gep(taken, [loop.index]))
    return builder.load(slots[-1])


def _take(_: Any, vector: Any, lanes: Any, group: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        width, instruction = _permutation(context)
        permuted, firsts = partial(_permuted, builder, instruction), range(0, LANES, width)
        sources, wanted = (
            [shuffle(builder, each, each, range(first, first + width)) for first in firsts]
            for each in values[:2]
        )

        def from_any_register(part: Any) -> Any:
            taken = permuted(sources[0], part)
            for first, source in zip(firsts[1:], sources[1:], strict=True):
                is_later = builder.icmp_signed(">=", part, ir.Constant(part.type, [first] * width))
                taken = builder.select(is_later, permuted(source, part), taken)
            return taken

        def joined(parts: list[Any]) -> Any:
            if len(parts) == 1:
                return parts[0]
            low, high = joined(parts[: len(parts) // 2]), joined(parts[len(parts) // 2 :])
            return shuffle(builder, low, high, range(2 * low.type.count))

        def within_registers() -> Any:
            pairs = zip(sources, wanted, strict=True)
            return joined([permuted(source, part) for source, part in pairs])

        def across_registers() -> Any:
            return joined([from_any_register(part) for part in wanted])

        fits = builder.icmp_signed("<=", values[2], values[2].type(width))
        return _branch(builder, fits, within_registers, across_registers)

    return vector(vector, _INTEGERS, types.intp), emit


load = loader(LANES)
# floats(x) and integers(x) have x in every lane.
floats = _filler(types.float32)
integers = _filler(types.int32)
subtract = of_two(lambda b, x, y: b.fsub(x, y))
multiply = of_two(lambda b, x, y: b.fmul(x, y))
bit_and = of_two(lambda b, x, y: b.and_(x, y))
bit_or = of_two(lambda b, x, y: b.or_(x, y))
bit_xor = of_two(lambda b, x, y: b.xor(x, y))
less = _comparison("<")
equal = _comparison("==")
where = intrinsic(_where)
any_lane = intrinsic(_any_lane)
# The bits of floats as integers, which are in the same order if no float is negative.
float_bits = intrinsic(_float_bits)
# Called as (integers, group size), these put the extreme of each group in all of its lanes.
group_least = _group_extreme("<")
group_greatest = _group_extreme(">")
# take(vector, lanes, group size) is vector[lanes], where no lane names one outside its group.
take = intrinsic(_take)
