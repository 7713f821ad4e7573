"""The ``[code]`` table of 5G's code."""

from collections.abc import Mapping
from functools import partial
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from vlnsf_ray.channels.layouts import HIGHEST_RATE
from vlnsf_ray.codes.codec import Codec, CodeModel
from vlnsf_ray.codes.nr.check_nodes import RULES
from vlnsf_ray.codes.nr.codec import NrCodec, Settings, nr_codec
from vlnsf_ray.codes.nr.crc import CRC16
from vlnsf_ray.codes.nr.graph import MAX_BITS, LiftedGraph
from vlnsf_ray.codes.nr.rate_matching import VERSIONS
from vlnsf_ray.codes.nr.transport_block import TransportBlocks
from vlnsf_ray.errors import InputError
from vlnsf_ray.spec.channel import ChannelSpec
from vlnsf_ray.spec.code import register_code
from vlnsf_ray.spec.fields import MAX_LATENCY, Integer
from vlnsf_ray.spec.messages import shown
from vlnsf_ray.spec.values import read_choice

MAX_ITERATIONS = 1000


def _read_versions(values: object) -> tuple[int, ...]:
    if not isinstance(values, list | tuple) or not 1 <= len(values) <= MAX_LATENCY:
        raise ValueError(
            f"{shown(values)} is not a list of versions; give one such as [0, 2, 3, 1], which "
            "repeats if there are more rounds"
        )
    for value in values:
        if type(value) is not int or value not in VERSIONS:
            raise ValueError(f"{shown(value)} is not a redundancy version; give 0, 1, 2 or 3")
    return tuple(values)


@register_code
class Nr(CodeModel):
    """CRC, LDPC and rate matching of 3GPP TS 38.212. Outside grants it is one code block."""

    kind = "nr"
    has_versions = True
    depends_on_rounds = True
    has_threshold = False
    crc_bits = CRC16.bits

    base_graph: Annotated[Integer, Field(ge=1, le=2)] | None = None
    decoder: Annotated[str, BeforeValidator(partial(read_choice, tuple(RULES)))] = "sum-product"
    iterations: Annotated[Integer, Field(ge=1, le=MAX_ITERATIONS)] = 20
    redundancy_versions: Annotated[tuple[int, ...], BeforeValidator(_read_versions)] | None = None
    # The standard determines these two. A result row states them for implementers, so they must be
    # accepted when the row is read back as a table.
    lifting_size: Integer | None = None
    crc: Annotated[Literal["CRC16"], BeforeValidator(partial(read_choice, ("CRC16",)))] = "CRC16"

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if self.lifting_size is not None and self.base_graph is None:
            raise ValueError(
                "lifting_size follows from the base graph, which is not given; remove "
                "lifting_size, or add base_graph"
            )
        return self

    @classmethod
    def cures_for_keys(cls, table: Mapping[str, Any]) -> dict[str, str]:
        versions = (
            "write redundancy_versions = [0, 2, 3, 1], or give rv in the rounds of a schedule"
        )
        return dict.fromkeys(("rv", "rvs"), versions) | {
            "rotate_repeats": "the standard fixes the order of this code's bits; remove it"
        }

    def version_of(self, round_number: int) -> int | None:
        versions = self.redundancy_versions
        return versions[round_number % len(versions)] if versions else None

    def rate_warning(self, bits: int, coded_bits: int) -> str | None:
        if (rate := (bits + self.crc_bits) / coded_bits) <= HIGHEST_RATE:
            return None
        return (
            f"The first round has a code rate of {rate:.3g} with its CRC. Above {HIGHEST_RATE} a "
            "UE "
            "may skip decoding it (TS 38.214 §5.1.3)."
        )

    def check_payload(self, bits: int) -> None:
        if not 1 <= bits <= MAX_BITS:
            raise InputError(
                f"bits: the nr code is one code block with CRC16, which cannot carry {bits:,} "
                f'bits; give 1 to {MAX_BITS:,}, or use channel.kind = "pdsch" or "pusch"'
            )
        if self.base_graph is not None and self.lifting_size is not None:
            size = LiftedGraph(self.base_graph, bits).lifting_size
            if size != self.lifting_size:
                raise InputError(
                    f"code.lifting_size: {bits:,} bits on base graph {self.base_graph} take "
                    f"{size}, not {self.lifting_size}; remove lifting_size"
                )

    def check_channel(self, channel: ChannelSpec) -> None:
        if not channel.has_grants:
            super().check_channel(channel)
        elif self.base_graph or self.redundancy_versions:
            key = "base_graph" if self.base_graph else "redundancy_versions"
            raise InputError(f"code.{key}: on {channel.kind} the grants decide that; remove it")

    @property
    def _settings(self) -> Settings:
        return Settings(self.base_graph, self.decoder, self.iterations, self.redundancy_versions)

    def build(self, bits: int) -> NrCodec:
        self.check_payload(bits)
        return nr_codec(self._settings, LiftedGraph(self.base_graph or 2, bits))

    def build_on(self, channel: ChannelSpec, bits: int) -> Codec:
        return TransportBlocks(self._settings, bits) if channel.has_grants else self.build(bits)
