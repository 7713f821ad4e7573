"""What all channels on a tapped delay line share: their taps, Doppler shift and grid."""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from vlnsf_ray.channels.fading_model import FadingModel
from vlnsf_ray.channels.tdl import limits, profiles
from vlnsf_ray.channels.tdl.grid import SUBCARRIERS_A_BLOCK, Grid
from vlnsf_ray.spec.fields import Finite, Integer

_Delays = Annotated[
    tuple[Annotated[Finite, Field(ge=0, le=1e6)], ...], BeforeValidator(profiles.read_taps)
]
_Powers = Annotated[
    tuple[Annotated[Finite, Field(ge=-100, le=100)], ...], BeforeValidator(profiles.read_taps)
]


class TappedChannel(FadingModel):
    """H(t, f) = Σ a_l(t)·exp(−2πi·f·τ_l), with Rayleigh taps of autocorrelation J₀(2π·f_D·Δt).

    A channel use is a resource element, and ``snr_db`` is the SNR per resource element and antenna.
    """

    has_grid = True
    has_symbol_gains = True

    profile: Annotated[str, BeforeValidator(lambda it: profiles.read_profile(it)[0])] | None = None
    delay_spread_ns: Annotated[Finite, Field(gt=0, le=1e5)] | None = None
    delays_ns: _Delays | None = None
    powers_db: _Powers | None = None
    doppler_hz: Annotated[Finite, Field(ge=0, le=1e5)] = 0.0
    subcarrier_spacing_khz: Annotated[Finite, Field(ge=1, le=960)] = 30.0
    resource_blocks: Annotated[Integer, Field(ge=1, le=275)]

    @model_validator(mode="before")
    @classmethod
    def _take_doppler_from_profile(cls, keys: Any) -> Any:
        return profiles.with_named_doppler(keys) if isinstance(keys, Mapping) else keys

    @model_validator(mode="after")
    def _check_grid(self) -> Self:
        self._check_taps()
        width, rate = self.round_unit, self.symbol_rate
        if self.uses_per_ms is not None and not math.isclose(self.uses_per_ms, rate, rel_tol=1e-6):
            raise ValueError(
                f"uses_per_ms = {self.uses_per_ms:g} contradicts the grid, whose {width} "
                f"subcarriers at {self.subcarrier_spacing_khz:g} kHz give {rate:.8g}; remove it"
            )
        # Set through __dict__, since the model is frozen and the key must not count as user-given.
        self.__dict__["uses_per_ms"] = rate
        return self

    def _check_taps(self) -> None:
        profiles.check_taps(self.profile, self.delay_spread_ns, self.delays_ns, self.powers_db)

    @property
    def block_spacing(self) -> int:
        """The distance between neighbouring resource blocks, in resource blocks."""
        return 1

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
    def warning(self) -> str | None:
        return limits.interference_warning(self.grid)

    @property
    def coherence_uses(self) -> float:
        return self.round_unit / self.grid.doppler if self.doppler_hz else math.inf


@lru_cache(maxsize=64)
def _grid_of(channel: TappedChannel) -> Grid:
    (delays, powers_db), spacing = channel.taps, 1e3 * channel.subcarrier_spacing_khz
    powers = [10 ** (each / 10) for each in powers_db]
    return Grid(
        channel.snr,
        channel.antennas,
        tuple(1e-9 * spacing * (each - min(delays)) for each in delays),
        tuple(each / sum(powers) for each in powers),
        channel.doppler_hz * 15 / (14 * spacing),
        channel.resource_blocks,
        channel.block_spacing,
        channel.needs_pilots,
    )
