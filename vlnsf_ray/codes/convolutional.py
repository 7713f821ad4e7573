"""Feed-forward convolutional codes with one input, tail-biting or zero-tail."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Annotated, Any, Literal, Self, get_args

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, Field, model_validator

from vlnsf_ray.codes import _decoder, _generators
from vlnsf_ray.codes._generators import MEMORIES, read_generators
from vlnsf_ray.codes._orders import (
    Order,
    Pattern,
    even_strides,
    punctured_last,
    read_order,
    read_pattern,
    strided_order,
)
from vlnsf_ray.codes._passes import LEAST_MEMORY
from vlnsf_ray.codes._polynomials import rank
from vlnsf_ray.codes._spectrum import count_codewords
from vlnsf_ray.codes._trellis import Bits, Floats, make_trellis
from vlnsf_ray.codes.codec import Codec
from vlnsf_ray.codes.with_crc import CodeWithCrc
from vlnsf_ray.errors import InputError
from vlnsf_ray.spec.code import register_code
from vlnsf_ray.spec.fields import Integer
from vlnsf_ray.spec.messages import shown
from vlnsf_ray.spec.values import read_choice

MAX_BITS = 256

Termination = Literal["tail-biting", "zero-tail"]
_read_termination = partial(read_choice, get_args(Termination))


@register_code
class Convolutional(CodeWithCrc):
    """The ``[code]`` table of a convolutional code.

    It gives either the ``generators``, or only the ``memory``, in which case a search chooses them.
    """

    kind = "convolutional"

    generators: Annotated[tuple[str, ...], BeforeValidator(read_generators)] | None = None
    termination: Annotated[Termination, BeforeValidator(_read_termination)] = "tail-biting"
    memory: Annotated[Integer, Field(ge=MEMORIES[0], le=MEMORIES[-1])] | None = None
    order: Annotated[Order, BeforeValidator(read_order)] | None = None
    puncture: Annotated[Pattern, BeforeValidator(read_pattern)] | None = None

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if self.generators is None and self.memory is None:
            raise ValueError(
                'generators are missing; give them, as in ["133", "171", "165"], '
                "or give memory for the search to choose them"
            )
        if self.generators is not None and self.memory is not None:
            raise ValueError("generators fix the memory; remove memory, or remove generators")
        if self.generators is None and self.order is not None:
            raise ValueError("order needs generators; give them, or remove order")
        if self.puncture is not None:
            if self.generators is None:
                raise ValueError("puncture needs generators; give them, or remove puncture")
            if self.order is not None:
                raise ValueError("order and puncture both say which bits go first; remove one")
            if len(self.puncture) != len(self.generators):
                raise ValueError(
                    f"puncture has {len(self.puncture)} rows for {len(self.generators)} "
                    "generators; give a row for each generator, and a column for each step"
                )
        return self

    @classmethod
    def cures_for_keys(cls, table: Mapping[str, Any]) -> dict[str, str]:
        return _generators.cures_for_keys(table)

    def spelling_doubts(self, table: Mapping[str, Any]) -> list[str]:
        return _generators.doubts(table["generators"]) if self.generators else []

    @property
    def needs_search(self) -> bool:
        return self.generators is None

    @property
    def taps(self) -> list[int]:
        """The generators as integers. The top bit of the longest multiplies the newest input."""
        return [int(generator, 8) for generator in self.generators or ()]

    @property
    def cells(self) -> int:
        """The memory m: the length of the shift register, as given or from the generators."""
        return self.memory or max(self.taps).bit_length() - 1

    def steps(self, bits: int) -> int:
        """The number of trellis steps, including those of a CRC and of a zero tail."""
        block = self.block_bits(bits)
        return block if self.termination == "tail-biting" else block + self.cells

    def check_payload(self, bits: int) -> None:
        if not 1 <= bits <= MAX_BITS:
            raise InputError(
                f"requirement.bits: {bits} is out of range for a convolutional code; "
                f"give 1 to {MAX_BITS}, or remove [code] for the random-coding bound"
            )
        if self.termination == "tail-biting" and self.block_bits(bits) < self.cells:
            raise InputError(
                f"requirement.bits: {bits} is too short to fill the register of a tail-biting "
                f"code of memory {self.cells}; give at least {self.cells - (self.crc or 0)}, or "
                "use a code that is zero-tail or has less memory"
            )
        if self.order is not None:
            self._check_order(self.order, bits)

    def _check_order(self, order: Order, bits: int) -> None:
        steps, taps, cells = self.steps(bits), self.taps, self.cells
        block = self.block_bits(bits)
        for step, output in order:
            if step >= steps or output >= len(taps):
                raise InputError(
                    f"code.order: {shown([step, output])} is outside this code at {bits} bits; "
                    f"give steps 0 to {steps - 1} and outputs 0 to {len(taps) - 1}"
                )

        def inputs(step: int, output: int) -> int:
            """A mask of the message bits whose XOR is this coded bit. Tail inputs are zero."""
            mask = 0
            for age in range(cells + 1):
                mask ^= (taps[output] >> (cells - age) & 1) << (step - age) % steps
            return mask & ((1 << block) - 1)

        if (carried := rank(inputs(*pair) for pair in set(order))) < block:
            raise InputError(
                f"code.order: its coded bits carry only {carried} of the {block} message bits, so "
                "different messages get the same codeword; add pairs, or remove order"
            )

    def build(self, bits: int) -> Codec:
        if self.needs_search:
            raise InputError(
                "code.memory: this leaves the generators to a search; run the study and use "
                "the code of its row, or give code.generators"
            )
        self.check_payload(bits)
        steps = self.steps(bits)
        order = self.order or strided_order(steps, even_strides(steps)[0], [0] * len(self.taps))
        if self.puncture is not None:
            order = punctured_last(order, self.puncture)
        block, rotates = self.block_bits(bits), bool(self.rotate_repeats)
        return self.with_crc(ConvolutionalCodec(self.taps, self.termination, order, block, rotates))


class ConvolutionalCodec(Codec):
    """The encoder and maximum-likelihood decoder of a convolutional code.

    The confidence is the log-odds, in nats, of the likeliest codeword against all others together.
    """

    def __init__(
        self,
        taps: Sequence[int],
        termination: Termination,
        order: Order,
        bits: int,
        rotates: bool = False,
    ) -> None:
        self._rotates = rotates
        self._taps, self._termination, self._pairs = taps, termination, order
        self._trellis = make_trellis(taps, bits, termination == "tail-biting", LEAST_MEMORY)
        cells = max(taps).bit_length() - 1
        growth = 3.3 if termination == "tail-biting" else 1.8
        self.seconds = self._trellis.steps * (6e-8 + 1.7e-7 * growth ** (cells - 6))
        places = np.array([step * len(taps) + output for step, output in order])
        super().__init__(bits, places, self._trellis.steps * len(taps), rotates=rotates)

    def description(self) -> dict[str, Any]:
        return {
            "generators": [f"{each:o}" for each in self._taps],
            "termination": self._termination,
            "order": [list(pair) for pair in self._pairs],
            **({"rotate_repeats": True} if self._rotates else {}),
        }

    def weight_spectrum(self, length: int) -> Floats:
        """The spectrum in floats: counts are exact below 2⁵³, and good to 13 digits above."""
        repeats = np.bincount(self._sent(length, "length"), minlength=self.size)
        return count_codewords(self._trellis, repeats.reshape(self._trellis.steps, -1))

    def codewords(self, messages: Bits) -> Bits:
        memory, steps = self._trellis.memory, self._trellis.steps
        inputs = np.zeros((len(messages), steps), np.uint16)
        inputs[:, : self.bits] = messages
        # The cyclic shift preloads the register with the last inputs, as tail-biting requires. In a
        # zero-tail code those inputs are the tail, so the register starts at zero.
        registers = sum(np.roll(inputs, age, 1) << (memory - age) for age in range(memory + 1))
        return np.take(self._trellis.outputs.T, registers, axis=0).reshape(len(messages), -1)

    def decode_whole(self, llrs: NDArray[Any], enough: float, floor: float) -> tuple[Bits, Floats]:
        return _decoder.decode(
            self._trellis, np.asarray(llrs, np.float64), self.bits, enough, floor
        )
