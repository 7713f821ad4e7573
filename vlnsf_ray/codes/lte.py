"""LTE's tail-biting convolutional code, in the order of its rate matching (3GPP TS 36.212)."""

from vlnsf_ray.codes.codec import Codec
from vlnsf_ray.codes.convolutional import Convolutional, ConvolutionalCodec
from vlnsf_ray.codes.with_crc import CodeWithCrc
from vlnsf_ray.spec.code import register_code

_MOTHER = Convolutional(generators=("133", "171", "165"))
_COLUMNS = 32


def _interleaved(bits: int) -> list[int]:
    """The trellis steps in the output order of the sub-block interleaver of §5.1.4.2.1.

    The steps are written into rows of 32, with dummy bits in front so that the last row is full.
    They are read out by columns: the odd columns and then the even ones, each group in bit-reversed
    order.
    """
    padding = -bits % _COLUMNS
    return sorted(range(bits), key=lambda step: f"{(step + padding) % _COLUMNS ^ 1:05b}"[::-1])


@register_code
class Lte(CodeWithCrc):
    """The code of §5.1.3.1, sent from the circular buffer of §5.1.4.2.2. A CRC is optional."""

    kind = "lte"

    def check_payload(self, bits: int) -> None:
        _MOTHER.model_copy(update={"crc": self.crc}).check_payload(bits)

    def build(self, bits: int) -> Codec:
        self.check_payload(bits)
        block, rotates = self.block_bits(bits), bool(self.rotate_repeats)
        order = tuple((step, output) for output in range(3) for step in _interleaved(block))
        return self.with_crc(ConvolutionalCodec(_MOTHER.taps, "tail-biting", order, block, rotates))
