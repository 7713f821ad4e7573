"""What all channels on a tapped delay line share: their taps, Doppler shift and grid."""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from vlnsf_ray.channels.fading_model import FadingModel
from vlnsf_ray.channels.tdl import limits, profiles, units
from vlnsf_ray.channels.tdl.grid import SUBCARRIERS_A_BLOCK, Grid
from vlnsf_ray.spec.fields import Finite, Integer

_MOST_DOPPLER_HZ, _LIGHT_M_S = 1e5, 299_792_458
_Delays = Annotated[
    tuple[Annotated[Finite, Field(ge=0, le=1e6)], ...], BeforeValidator(profiles.read_taps)
]
_Powers = Annotated[
    tuple[Annotated[Finite, Field(ge=-100, le=100)], ...], BeforeValidator(profiles.read_taps)
]


def _check_carrier(ghz: float) -> float:
    if not 0.001 <= ghz <= 300:
        raise ValueError(f"{ghz:g} is out of range; give 0.001 to 300, in GHz and not MHz or Hz")
    return ghz


def _check_spacing(khz: float) -> float:
    if not 1 <= khz <= 960:
        raise ValueError(
            f"{khz:g} is out of range; give kHz, and not Hz or the numerology: 15, 30, 60 or 120 "
            "for 5G, and at most 960"
        )
    return khz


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
    doppler_hz: Annotated[Finite, Field(ge=0, le=_MOST_DOPPLER_HZ)] = 0.0
    subcarrier_spacing_khz: Annotated[Finite, AfterValidator(_check_spacing)] = 30.0
    resource_blocks: Annotated[Integer, Field(ge=1, le=275)]

    # In place of ``doppler_hz``. They are converted, and are no part of a study's key.
    speed_kmh: Annotated[Finite, Field(ge=0, le=1e5)] | None = Field(default=None, exclude=True)
    carrier_ghz: Annotated[Finite, AfterValidator(_check_carrier)] | None = Field(
        default=None, exclude=True
    )

    @model_validator(mode="before")
    @classmethod
    def _take_doppler_from_profile(cls, keys: Any) -> Any:
        return profiles.with_named_doppler(keys) if isinstance(keys, Mapping) else keys

    @model_validator(mode="after")
    def _check_grid(self) -> Self:
        self._take_doppler_from_speed()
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

    def _take_doppler_from_speed(self) -> None:
        """f_D = v·f_c/c."""
        if self.speed_kmh is None and self.carrier_ghz is None:
            return
        if self.speed_kmh is None or self.carrier_ghz is None:
            raise ValueError("speed_kmh and carrier_ghz set the Doppler shift together; give both")
        if "doppler_hz" in self.model_fields_set:
            raise ValueError(
                "speed_kmh and doppler_hz, or a profile that names one, both set the Doppler "
                "shift; "
                "remove one"
            )
        shift = self.speed_kmh / 3.6 * self.carrier_ghz * 1e9 / _LIGHT_M_S
        if shift > _MOST_DOPPLER_HZ:
            raise ValueError(
                f"speed_kmh gives a Doppler shift of {shift:.3g} Hz, over {_MOST_DOPPLER_HZ:g}; "
                "lower it"
            )
        self.__dict__["doppler_hz"] = float(f"{shift:.6g}")

    @property
    def unit_doubts(self) -> list[str]:
        spacing = self.subcarrier_spacing_khz
        return [
            *super().unit_doubts,
            *units.of_delay_spread(self.delay_spread_ns),
            *units.of_delays(self.delays_ns or ()),
            *units.of_powers(self.delays_ns or (), self.powers_db or ()),
            *units.of_spacing(spacing),
            *units.of_doppler(0 if self.speed_kmh else self.doppler_hz, spacing),
        ]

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
