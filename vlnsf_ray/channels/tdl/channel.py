"""The ``tdl`` channel: its parameters, its rules for rounds, and its process and estimators."""

from collections.abc import Sequence
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from vlnsf_ray.channels._modulation import Modulation
from vlnsf_ray.channels.fades import ChannelEstimator, Fades
from vlnsf_ray.channels.layouts import RoundLayout
from vlnsf_ray.channels.simd import Singles
from vlnsf_ray.channels.tdl import limits
from vlnsf_ray.channels.tdl.estimators import LmmseEstimator, PerfectEstimator, block_lengths
from vlnsf_ray.channels.tdl.grid import pilot_ladder, pilot_symbols
from vlnsf_ray.channels.tdl.process import GridFades, GridProcess, fades_of, normal_shapes
from vlnsf_ray.channels.tdl.tapped import TappedChannel
from vlnsf_ray.spec.channel import register_channel
from vlnsf_ray.spec.fields import MAX_GRID_USES, Integer


@register_channel
class Tdl(TappedChannel):
    """A tapped delay line whose rounds fill the carrier, for any number of OFDM symbols."""

    kind = "tdl"
    most_uses = MAX_GRID_USES

    resource_block_spacing: Annotated[Integer, Field(ge=1, le=275)] = 1
    receive_antennas: Annotated[Integer, Field(ge=1, le=64)] = 1
    feedback_antennas: Annotated[Integer, Field(ge=1, le=256)] | None = None
    estimator: Literal["lmmse", "perfect"] = "lmmse"
    modulation: Modulation = "qpsk"

    @model_validator(mode="after")
    def _check_header(self) -> Self:
        if self.header_length % (width := self.round_unit):
            raise ValueError(
                f"header_uses = {self.header_length} is not whole OFDM symbols; give a multiple "
                f"of {width}, or remove it"
            )
        return self

    @property
    def block_spacing(self) -> int:
        return self.resource_block_spacing

    @property
    def needs_pilots(self) -> bool:
        return self.estimator != "perfect"

    def shortest_round(self, n_p: int) -> int:
        return self.header_length + self.round_unit * max(pilot_symbols(n_p, self.round_unit), 1)

    def most_pilots(self, length: int) -> int:
        return (length - length % self.round_unit) // 2

    def searched_pilots(self, usual: Sequence[int]) -> Sequence[int]:
        return pilot_ladder(self.round_unit, usual[-1]) if self.needs_pilots else (0,)

    def pilot_fault(self, n_p: int) -> str | None:
        return limits.pilot_fault(n_p, self.round_unit)

    def span_fault(self, uses: int) -> str | None:
        return super().span_fault(uses) or limits.size_fault(self.grid, uses)

    def data_blocks(self, layout: RoundLayout) -> list[int]:
        return block_lengths(layout.n - layout.n_p)

    def fading_process(self, rounds: Sequence[RoundLayout]) -> GridProcess:
        return GridProcess.broad(self.grid, self.grid.place(rounds))

    def channel_estimator(self, rounds: Sequence[RoundLayout], fades: Fades) -> ChannelEstimator:
        assert isinstance(fades, GridFades)
        estimator = LmmseEstimator if self.needs_pilots else PerfectEstimator
        return estimator(self.grid.place(rounds), fades)

    def normal_shapes(self, rounds: Sequence[RoundLayout]) -> list[tuple[int, ...]]:
        return normal_shapes(self.grid, self.grid.place(rounds))

    def fades_of(self, rounds: Sequence[RoundLayout], normals: Sequence[Singles]) -> GridFades:
        return fades_of(self.grid, self.grid.place(rounds), normals)

    def packet_size(self, rounds: Sequence[RoundLayout]) -> int:
        return self.fading_process(rounds).packet_size
