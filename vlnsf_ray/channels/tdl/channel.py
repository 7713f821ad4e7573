"""The ``tdl`` channel: its parameters, its rules for rounds, and its process and estimators."""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from vlnsf_ray.channels._modulation import Modulation
from vlnsf_ray.channels.fades import ChannelEstimator, Fades
from vlnsf_ray.channels.fading_model import FadingModel
from vlnsf_ray.channels.layouts import RoundLayout
from vlnsf_ray.channels.simd import Singles
from vlnsf_ray.channels.tdl import limits, profiles
from vlnsf_ray.channels.tdl.estimators import LmmseEstimator, PerfectEstimator, block_lengths
from vlnsf_ray.channels.tdl.grid import SUBCARRIERS_A_BLOCK, Grid, pilot_ladder, pilot_symbols
from vlnsf_ray.channels.tdl.process import GridFades, GridProcess, fades_of, normal_shapes
from vlnsf_ray.spec.channel import register_channel
from vlnsf_ray.spec.fields import MAX_GRID_USES, Finite, Integer

_Delays = Annotated[
    tuple[Annotated[Finite, Field(ge=0, le=1e6)], ...], BeforeValidator(profiles.read_taps)
]
_Powers = Annotated[
    tuple[Annotated[Finite, Field(ge=-100, le=100)], ...], BeforeValidator(profiles.read_taps)
]


@register_channel
class Tdl(FadingModel):
    """H(t, f) = Σ a_l(t)·exp(−2πi·f·τ_l), with Rayleigh taps of autocorrelation J₀(2π·f_D·Δt).

    A channel use is a resource element, and ``snr_db`` is the SNR per resource element and antenna.
    """

    kind = "tdl"
    most_uses = MAX_GRID_USES
    has_grid = True
    has_symbol_gains = True

    profile: Annotated[str, BeforeValidator(lambda it: profiles.read_profile(it)[0])] | None = None
    delay_spread_ns: Annotated[Finite, Field(gt=0, le=1e5)] | None = None
    delays_ns: _Delays | None = None
    powers_db: _Powers | None = None
    doppler_hz: Annotated[Finite, Field(ge=0, le=1e5)] = 0.0
    subcarrier_spacing_khz: Annotated[Finite, Field(ge=1, le=960)] = 30.0
    resource_blocks: Annotated[Integer, Field(ge=1, le=275)]
    resource_block_spacing: Annotated[Integer, Field(ge=1, le=275)] = 1
    receive_antennas: Annotated[Integer, Field(ge=1, le=64)] = 1
    feedback_antennas: Annotated[Integer, Field(ge=1, le=256)] | None = None
    estimator: Literal["lmmse", "perfect"] = "lmmse"
    modulation: Modulation = "qpsk"

    @model_validator(mode="before")
    @classmethod
    def _take_doppler_from_profile(cls, keys: Any) -> Any:
        return profiles.with_named_doppler(keys) if isinstance(keys, Mapping) else keys

    @model_validator(mode="after")
    def _check_grid(self) -> Self:
        profiles.check_taps(self.profile, self.delay_spread_ns, self.delays_ns, self.powers_db)
        width, rate = self.round_unit, self.symbol_rate
        if self.uses_per_ms is not None and not math.isclose(self.uses_per_ms, rate, rel_tol=1e-6):
            raise ValueError(
                f"uses_per_ms = {self.uses_per_ms:g} contradicts the grid, whose {width} "
                f"subcarriers at {self.subcarrier_spacing_khz:g} kHz give {rate:.8g}; remove it"
            )
        if self.header_length % width:
            raise ValueError(
                f"header_uses = {self.header_length} is not whole OFDM symbols; give a multiple "
                f"of {width}, or remove it"
            )
        # Set through __dict__, since the model is frozen and the key must not count as user-given.
        self.__dict__["uses_per_ms"] = rate
        return self

    @property
    def taps(self) -> profiles.Profile:
        """The power delay profile: delays in ns, and powers in dB before normalisation."""
        if self.profile is None:
            return profiles.Profile(self.delays_ns or (), self.powers_db or ())
        delays, powers = (profiles.FIXED | profiles.SCALED)[self.profile]
        return profiles.Profile(tuple((self.delay_spread_ns or 1) * d for d in delays), powers)

    @property
    def grid(self) -> Grid:
        """The forward link, as the sampler needs it."""
        return _grid_of(self)

    @property
    def round_unit(self) -> int:
        return SUBCARRIERS_A_BLOCK * self.resource_blocks

    @property
    def symbol_rate(self) -> float:
        return self.round_unit * 14 * self.subcarrier_spacing_khz / 15

    @property
    def fades_last(self) -> bool:
        return True

    @property
    def needs_pilots(self) -> bool:
        return self.estimator != "perfect"

    @property
    def warning(self) -> str | None:
        return limits.interference_warning(self.grid)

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

    @property
    def coherence_uses(self) -> float:
        return self.round_unit / self.grid.doppler if self.doppler_hz else math.inf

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


@lru_cache(maxsize=64)
def _grid_of(channel: Tdl) -> Grid:
    (delays, powers_db), spacing = channel.taps, 1e3 * channel.subcarrier_spacing_khz
    powers = [10 ** (each / 10) for each in powers_db]
    return Grid(
        channel.snr,
        channel.antennas,
        tuple(1e-9 * spacing * (each - min(delays)) for each in delays),
        tuple(each / sum(powers) for each in powers),
        channel.doppler_hz * 15 / (14 * spacing),
        channel.resource_blocks,
        channel.resource_block_spacing,
        channel.needs_pilots,
    )
