"""The base class of a user's own code."""

import copy
import logging
import math
from abc import abstractmethod
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from vlnsf_ray.codes._trellis import Bits, Floats
from vlnsf_ray.codes._trial import confidence_fault, decoding_fault
from vlnsf_ray.codes.codec import Codec
from vlnsf_ray.codes.repeats import RepeatingCode
from vlnsf_ray.errors import InputError
from vlnsf_ray.spec.users_class import UsersClass

_log = logging.getLogger("vlnsf_ray")


class Code(UsersClass, RepeatingCode):
    """The base class for a code of your own.

    Set ``kind``, declare parameters as annotated fields, implement ``encode`` and ``decode``, and
    decorate the class with ``register_code``. Each method handles one packet, and must always give
    the same output for the same input. The methods may cache tables in attributes of ``self`` other
    than the fields.
    """

    @abstractmethod
    def encode(self, message: Bits) -> ArrayLike:
        """All coded bits of ``message``, in the order sent. Longer transmissions repeat them."""

    @abstractmethod
    def decode(self, llrs: Floats, bits: int) -> tuple[ArrayLike, float | bool]:
        """The decoded message of ``bits`` bits, and a confidence: the larger, the more reliable.

        ``llrs`` has log P[0]/P[1] for every coded bit: 0 if the bit has not been sent, and the sum
        over its copies if it was sent more than once. The result of a CRC can serve as the
        confidence: True counts as inf, and False as −inf.
        """

    def build(self, bits: int) -> Codec:
        # Work on a copy, so that what the code caches on itself for one payload size is neither
        # used for another size nor pickled.
        own = copy.copy(self)
        own.check_payload(bits)
        return _CheckedCodec(own, bits)


def try_decoder(code: Code, bits: int, thresholds: tuple[float, float] | None) -> None:
    """Refuse a decoder that fails noiseless packets; warn if its confidence is badly scaled."""
    fault = doubt = None
    # Ignore exceptions here: the study will raise them again, and report them in its result row.
    with suppress(Exception):
        codec = code.build(bits)
        fault = decoding_fault(codec)
        doubt = confidence_fault(codec, *thresholds) if thresholds and not fault else None
    if fault:
        raise InputError(f'code "{code.kind}": {fault}')
    if doubt:
        _log.warning('code "%s": %s', code.kind, doubt)


class _CheckedCodec(Codec):
    """Adapts a user's ``Code`` to ``Codec``: calls it per packet, and validates its results."""

    is_batched = False

    def __init__(self, code: Code, bits: int) -> None:
        self._code = code
        size = self._checked_bits(code.encode(np.zeros(bits, np.uint8)), "encode").size
        if size < bits:
            raise self._fault(f"encode gave {size} coded bits for {bits}; return at least {bits}")
        super().__init__(bits, np.arange(size), size, rotates=bool(code.rotate_repeats))

    def description(self) -> dict[str, Any]:
        return {"kind": self._code.kind, **self._code.parameters()}

    def codewords(self, messages: Bits) -> Bits:
        words = np.empty((len(messages), self.period), np.uint8)
        for row, message in enumerate(messages):
            # An encoder that works in place must not change the message that errors are counted by.
            word = self._checked_bits(self._code.encode(message.copy()), "encode")
            if word.size != self.period:
                raise self._fault(
                    f"encode gave {word.size} coded bits for one message and {self.period} for "
                    "another; return as many for all"
                )
            words[row] = word
        return words

    def decode_whole(self, llrs: NDArray[Any], enough: float, floor: float) -> tuple[Bits, Floats]:
        messages, confidences = np.empty((len(llrs), self.bits), np.uint8), np.empty(len(llrs))
        for row, packet in enumerate(llrs.astype(np.float64)):
            result: object = self._code.decode(packet, self.bits)
            if not (isinstance(result, tuple) and len(result) == 2):
                raise self._fault("decode did not give a pair; return (message, confidence)")
            message = self._checked_bits(result[0], "decode")
            if message.size != self.bits:
                raise self._fault(
                    f"decode gave a message of {message.size} bits; return {self.bits}, "
                    "without any CRC or padding"
                )
            messages[row], confidences[row] = message, self._checked_confidence(result[1])
        return messages, confidences

    def _checked_bits(self, values: Any, method: str) -> Bits:
        try:
            array = np.asarray(values)
        except ValueError:
            array = np.asarray(None)
        if array.ndim != 1 or array.dtype.kind not in "biuf" or ((array != 0) & (array != 1)).any():
            raise self._fault(f"{method} did not give bits; return a flat array of 0 and 1")
        return array.astype(np.uint8)

    def _checked_confidence(self, value: Any) -> float:
        if isinstance(value, np.ndarray | np.generic) and value.size == 1:
            value = value.item()
        if isinstance(value, bool):
            return math.inf if value else -math.inf
        if not isinstance(value, int | float) or math.isnan(value):
            raise self._fault(
                f"decode gave the confidence {value!r:.40}; return one number that is not NaN, "
                "or True or False"
            )
        return float(value)

    def _fault(self, text: str) -> InputError:
        return InputError(f'code "{self._code.kind}": {text}')
