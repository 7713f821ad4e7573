"""The ``[code]`` table of 5G's polar code."""

from collections.abc import Mapping
from functools import partial
from typing import Annotated, Any, get_args

from pydantic import BeforeValidator, Field

from vlnsf_ray.codes.codec import CodeModel
from vlnsf_ray.codes.crc import read_length
from vlnsf_ray.codes.polar.codec import PolarCodec, Settings, UnsizedPolarCodec, polar_codec
from vlnsf_ray.codes.polar.construction import (
    MAX_BITS,
    MIN_BITS,
    Link,
    crc_length,
    fewest_coded_bits,
)
from vlnsf_ray.codes.polar.decoder import MAX_LIST_SIZE
from vlnsf_ray.errors import InputError
from vlnsf_ray.spec.code import register_code
from vlnsf_ray.spec.fields import MAX_LATENCY, Integer
from vlnsf_ray.spec.values import read_choice

# The longest round of 256-QAM.
_MAX_CODED_BITS = 8 * MAX_LATENCY
_WHY_NO_MORE = {
    "uplink": "beyond which the standard may cut it into two segments",
    "downlink": "which fill its interleaver",
}


@register_code
class Polar(CodeModel):
    """CRC, polar code and rate matching of 3GPP TS 38.212, for control information in one segment.

    The uplink's is that of UCI (§6.3.1), and the downlink's that of DCI (§7.3).
    """

    kind = "polar"
    depends_on_rounds = True
    has_threshold = False

    link: Annotated[Link, BeforeValidator(partial(read_choice, get_args(Link)))] = "uplink"
    list_size: Annotated[Integer, Field(ge=1, le=MAX_LIST_SIZE)] = 8
    # E, the length of the rate-matched codeword. By default it is that of the first round.
    coded_bits: Annotated[Integer, Field(ge=1, le=_MAX_CODED_BITS)] | None = None
    # The standard determines this. A result row states it, so it must be accepted when the row is
    # read back as a table.
    crc: Annotated[int | None, BeforeValidator(read_length)] = None

    @classmethod
    def cures_for_keys(cls, table: Mapping[str, Any]) -> dict[str, str]:
        versions = "later rounds of the polar code repeat the first one's bits; remove it"
        return dict.fromkeys(("rv", "redundancy_versions"), versions) | {
            "rotate_repeats": "the standard fixes the order of this code's bits; remove it"
        }

    def crc_pass_rate(self, bits: int) -> float:
        """Every path of the list has its own chance of passing."""
        return self.list_size * 0.5 ** crc_length(self.link, bits)

    def check_payload(self, bits: int) -> None:
        most = MAX_BITS[self.link]
        if bits < MIN_BITS:
            raise InputError(
                f"requirement.bits: the standard's polar code starts at {MIN_BITS} bits, and "
                f'cannot carry {bits}; give {MIN_BITS} to {most}, or use kind = "lte"'
            )
        if bits > most:
            raise InputError(
                f"requirement.bits: the {self.link} polar code carries up to {most} bits, "
                f"{_WHY_NO_MORE[self.link]}; give {MIN_BITS} to {most} in place of {bits:,}, or "
                'use kind = "nr"'
            )
        crc_bits, fewest = crc_length(self.link, bits), fewest_coded_bits(self.link, bits)
        if self.crc not in (None, crc_bits):
            raise InputError(
                f"code.crc: the standard gives {bits} bits on the {self.link} a CRC of {crc_bits} "
                f"bits, not {self.crc}; remove crc"
            )
        if self.coded_bits is not None and self.coded_bits < fewest:
            raise InputError(
                f"code.coded_bits: {self.coded_bits} cannot hold {bits} bits and their checks; "
                f"give at least {fewest}, or remove coded_bits"
            )

    def build(self, bits: int) -> PolarCodec:
        self.check_payload(bits)
        settings = Settings(self.link, self.list_size, bits)
        if self.coded_bits is None:
            return UnsizedPolarCodec(settings)
        return polar_codec(settings, self.coded_bits)
