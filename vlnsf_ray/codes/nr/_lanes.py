"""SIMD instructions, written as Python arithmetic while a kernel is being compiled.

A *lane* is one element of a vector. An operation on ``Lanes`` computes nothing: it emits an LLVM
instruction into the kernel. A Python loop over such operations is therefore unrolled, and its
values stay in registers. LLVM maps each 64-byte vector to whatever the processor has, with the same
result in each lane at any hardware width.
"""

from typing import Any

from llvmlite import ir
from numba.core import cgutils

VECTOR_BYTES = 64


class Lanes:
    """A vector of floats, or of integers whose sums and differences saturate."""

    def __init__(self, builder: Any, value: Any) -> None:
        self.builder, self.value = builder, value
        self._is_float = isinstance(value.type.element, ir.FloatType)

    def filled(self, number: float) -> "Lanes":
        """A vector of the same type with ``number`` in every lane."""
        return self._new(ir.Constant(self.value.type, [number] * self.value.type.count))

    def __add__(self, other: "Lanes | float") -> "Lanes":
        return self._apply("fadd", other) if self._is_float else self._call("sadd.sat", other)

    def __sub__(self, other: "Lanes | float") -> "Lanes":
        return self._apply("fsub", other) if self._is_float else self._call("ssub.sat", other)

    def __mul__(self, other: "Lanes | float") -> "Lanes":
        return self._apply("fmul", other)

    def __truediv__(self, other: "Lanes | float") -> "Lanes":
        return self._apply("fdiv", other)

    def __xor__(self, other: "Lanes") -> "Lanes":
        return self._apply("xor", other)

    def __rshift__(self, bits: int) -> "Lanes":
        return self._apply("ashr", bits)

    def negated(self) -> "Lanes":
        """−x, for integer lanes. The most negative integer wraps round to itself."""
        return self._new(self.builder.neg(self.value))

    def compare(self, relation: str, other: "Lanes | float") -> "Lanes":
        """True in the lanes where ``relation``, such as "<", holds."""
        emit = self.builder.fcmp_ordered if self._is_float else self.builder.icmp_signed
        return self._new(emit(relation, self.value, self._operand(other)))

    def choose(self, if_true: "Lanes", if_false: "Lanes") -> "Lanes":
        return self._new(self.builder.select(self.value, if_true.value, if_false.value))

    def least_unsigned(self, other: "Lanes") -> "Lanes":
        return self._call("umin", other)

    def clip(self, low: float, high: float) -> "Lanes":
        raised = self.compare(">", low).choose(self, self.filled(low))
        return raised.compare("<", high).choose(raised, self.filled(high))

    def as_word(self) -> Any:
        """A comparison's result as 32 bits, with lane i in bit i."""
        packed = self.builder.bitcast(self.value, ir.IntType(self.value.type.count))
        return self.builder.zext(packed, ir.IntType(32))

    def flags(self, word: Any) -> "Lanes":
        """Unpack ``word`` into one boolean per lane of this vector: the inverse of ``as_word``."""
        count = self.value.type.count
        packed = self.builder.trunc(word, ir.IntType(count))
        return self._new(self.builder.bitcast(packed, ir.VectorType(ir.IntType(1), count)))

    def _new(self, value: Any) -> "Lanes":
        return Lanes(self.builder, value)

    def _operand(self, other: "Lanes | float") -> Any:
        return (other if isinstance(other, Lanes) else self.filled(other)).value

    def _apply(self, instruction: str, other: "Lanes | float") -> "Lanes":
        return self._new(getattr(self.builder, instruction)(self.value, self._operand(other)))

    def _call(self, intrinsic: str, other: "Lanes | float") -> "Lanes":
        vector = self.value.type
        name = f"llvm.{intrinsic}.v{vector.count}i{vector.element.width}"
        shape = ir.FunctionType(vector, [vector, vector])
        function = cgutils.get_or_insert_function(self.builder.module, shape, name)
        return self._new(self.builder.call(function, [self.value, self._operand(other)]))


class Memory:
    """Emits loads and stores on a contiguous array. Indices count elements, and are not checked."""

    def __init__(self, context: Any, builder: Any, array_type: Any, array: Any) -> None:
        self._builder = builder
        self._data = context.make_array(array_type)(context, builder, array).data
        self.lanes = 8 * VECTOR_BYTES // array_type.dtype.bitwidth
        self._vector = ir.VectorType(context.get_data_type(array_type.dtype), self.lanes)

    def get(self, index: Any) -> Any:
        """Load one unsigned element, zero-extended for use as an index."""
        return self._builder.zext(self._builder.load(self._address(index)), index.type)

    def put(self, index: Any, value: Any) -> None:
        self._builder.store(value, self._address(index))

    def load(self, index: Any) -> Lanes:
        return Lanes(self._builder, self._builder.load(self._vector_address(index), align=1))

    def store(self, index: Any, lanes: Lanes) -> None:
        self._builder.store(lanes.value, self._vector_address(index), align=1)

    def _address(self, index: Any) -> Any:
        return self._builder.gep(self._data, [index], inbounds=True)

    def _vector_address(self, index: Any) -> Any:
        return self._builder.bitcast(self._address(index), self._vector.as_pointer())


def arguments(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """The arguments of an intrinsic, with each array as a ``Memory``."""
    return [
        Memory(context, builder, kind, value) if hasattr(kind, "ndim") else value
        for kind, value in zip(signature.args, values, strict=True)
    ]
