"""The ``pdsch`` and ``pusch`` channels: their keys, their rounds, and their fading."""

import math
import re
from collections.abc import Mapping, Sequence
from functools import lru_cache, partial
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from vlnsf_ray.channels._modulation import Modulation
from vlnsf_ray.channels.fades import ChannelEstimator, Fades
from vlnsf_ray.channels.layouts import Allocation, RoundLayout
from vlnsf_ray.channels.nr import tdd
from vlnsf_ray.channels.nr.gains import SlotGains, group_lengths
from vlnsf_ray.channels.nr.legality import carries
from vlnsf_ray.channels.nr.link import GrantLink, Pucch
from vlnsf_ray.channels.nr.process import SlotFades, SlotProcess, fades_of
from vlnsf_ray.channels.nr.pucch import AnswerErrors
from vlnsf_ray.channels.nr.rounds import GrantRounds
from vlnsf_ray.channels.nr.slots import Estimator, Propagation, packet_of, size_fault
from vlnsf_ray.channels.nr.timing import SlotTiming, n1, n2
from vlnsf_ray.channels.simd import Singles
from vlnsf_ray.channels.tdl import profiles
from vlnsf_ray.channels.tdl.tapped import TappedChannel
from vlnsf_ray.spec.channel import register_channel
from vlnsf_ray.spec.fields import MAX_CARRIER_USES, Finite, Integer
from vlnsf_ray.spec.grant import Grant
from vlnsf_ray.spec.messages import shown
from vlnsf_ray.spec.values import letters_of

NO_FADING = "AWGN"
_TABLES = {"qam64": 1, "qam256": 2, "qam64lowse": 3}
_FREE_ROUND_KEYS = (
    "feedback_n_f",
    "feedback_symbols",
    "feedback_delay",
    "feedback_delay_symbols",
    "feedback_delay_ms",
)


def _read_profile(spelling: object) -> str:
    if isinstance(spelling, str) and spelling.strip().upper() == NO_FADING:
        return NO_FADING
    return profiles.read_profile(spelling)[0]


def _read_table(value: object) -> int:
    name = letters_of(str(value)).removeprefix("table").removesuffix(".0")
    if (table := _TABLES.get(name, int(name) if name in ("1", "2", "3") else None)) is None:
        raise ValueError(
            f'{shown(value)} is unknown; give 1, 2 or 3, or "qam64", "qam256" or "qam64LowSE"'
        )
    return table


def _read_mapping(value: object) -> str:
    if (name := letters_of(str(value)).removeprefix("type")) not in ("a", "b"):
        raise ValueError(f'{shown(value)} is unknown; give "A" or "B"')
    return name.upper()


def _one_of(values: Sequence[int], prefix: str, value: object) -> int:
    """One of ``values``, which RRC spells after a ``prefix``, as in "pos1"."""
    digits = re.fullmatch(rf"(?:{prefix})?(\d{{1,3}})(?:\.0)?", str(value).strip().lower())
    if digits is None or int(digits[1]) not in values:
        listed = ", ".join(map(str, values[:-1]))
        raise ValueError(f"{shown(value)} is not allowed; give {listed} or {values[-1]}")
    return int(digits[1])


def _among(*values: int, prefix: str = "") -> BeforeValidator:
    return BeforeValidator(partial(_one_of, values, prefix))


def _read_arrival(value: object) -> object:
    if (text := str(value).strip().lower().removesuffix(".0")) == "any":
        return text
    if not re.fullmatch(r"\d{1,5}", text):
        raise ValueError(f'{shown(value)} is not a symbol; give a whole number from 0, or "any"')
    return int(text)


class SharedChannel(TappedChannel):
    """A tapped delay line whose rounds are grants. A channel use is a resource element."""

    is_uplink: ClassVar[bool]
    has_grants = True
    most_uses = MAX_CARRIER_USES

    profile: Annotated[str, BeforeValidator(_read_profile)] | None = None
    subcarrier_spacing_khz: Annotated[int, _among(15, 30, 60, 120, prefix="khz")] = 30
    receive_antennas: Annotated[Integer, Field(ge=1, le=64)] = 1
    mcs_table: Annotated[int, BeforeValidator(_read_table)] = 1
    mapping: Annotated[str, BeforeValidator(_read_mapping)] = "B"
    dmrs_additional_position: Annotated[int, _among(0, 1, 2, 3, prefix="pos")] | None = None
    processing_capability: Annotated[int, _among(1, 2)] = 1
    gnb_processing_symbols: Annotated[Integer, Field(ge=0, le=1000)] | None = None
    control_symbols: Annotated[int, _among(1, 2)] = 1
    occasion_symbols: Annotated[int, _among(2, 7, 14)] = 2
    tdd_pattern: Annotated[str, BeforeValidator(tdd.read_pattern)] | None = None
    special_slot: Annotated[tuple[int, int, int], BeforeValidator(tdd.read_special_slot)] | None = (
        None
    )
    arrival_symbol: Annotated[int | Literal["any"], BeforeValidator(_read_arrival)] = 0
    configured_grant: bool | None = None
    grant_loss: Annotated[Finite, Field(ge=0, le=0.5)] = 0.0
    full_power_prbs: Annotated[Integer, Field(ge=1, le=275)] | None = None
    estimator: Estimator = "lmmse"

    @model_validator(mode="before")
    @classmethod
    def _refuse_keys_of_free_rounds(cls, keys: Any) -> Any:
        for key in _FREE_ROUND_KEYS if isinstance(keys, Mapping) else ():
            if keys.get(key) is not None:
                raise ValueError(
                    f"{key} does not apply to {cls.kind}, whose timing follows from "
                    "processing_capability and gnb_processing_symbols; remove it"
                )
        return keys

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if self.processing_capability == 2 and self.subcarrier_spacing_khz == 120:
            raise ValueError(
                "processing_capability = 2 does not exist at 120 kHz (TS 38.214 §5.3, §6.4); give 1"
            )
        if self.special_slot is not None and "S" not in (self.tdd_pattern or ""):
            raise ValueError("special_slot needs a tdd_pattern with an S; remove it")
        directions, own = self._directions, tdd.UPLINK if self.is_uplink else tdd.DOWNLINK
        if self.tdd_pattern and own not in directions:
            raise ValueError(
                f"tdd_pattern = {shown(self.tdd_pattern)} has no symbol for a {self.kind}; "
                f"add a {own} slot"
            )
        if self.arrival_symbol != "any" and self.arrival_symbol >= len(directions):
            raise ValueError(
                f"arrival_symbol = {self.arrival_symbol} lies beyond the period; give 0 to "
                f"{len(directions) - 1}"
            )
        return self

    def _check_taps(self) -> None:
        if self.profile != NO_FADING:
            super()._check_taps()
        elif self.doppler_hz or self.delay_spread_ns or self.delays_ns or self.powers_db:
            raise ValueError('profile = "AWGN" has neither taps nor Doppler; remove their keys')

    @property
    def taps(self) -> profiles.Profile:
        return profiles.Profile((0.0,), (0.0,)) if self.profile == NO_FADING else super().taps

    @property
    def alphabet(self) -> Modulation:
        """The densest that an MCS can name. Each grant has its own."""
        return "256qam"

    @property
    def fades_last(self) -> bool:
        return self.profile != NO_FADING

    @property
    def _directions(self) -> str:
        return tdd.directions_of(self.tdd_pattern, self.special_slot or (10, 2, 2))

    @property
    def grant_link(self) -> GrantLink:
        """The keys that the rounds depend on, with their defaults filled in."""
        return _link_of(self)

    @property
    def propagation(self) -> Propagation:
        """The keys that the fading and its estimate depend on."""
        return Propagation(self.grid, self.estimator, self.fades_last)

    @property
    def most_bits(self) -> int:
        link = self.grant_link
        grants = (
            Grant(symbols=symbols, prbs=self.resource_blocks, mcs=mcs, cdm_groups=groups)
            for symbols in link.lengths[-3:]
            for groups in (1, 2)
            for mcs in range(32)
        )
        return max((link.block(each).bits for each in grants if carries(link, each, 1)), default=0)

    def answers(self) -> Pucch | AnswerErrors:
        """As in ``GrantLink``."""
        return AnswerErrors()

    @property
    def needs_gamma_f(self) -> bool:
        return isinstance(self.answers(), Pucch)

    def harq_rounds(self) -> GrantRounds:
        return GrantRounds(self.grant_link, partial(size_fault, self.propagation))

    def data_blocks(self, layout: RoundLayout) -> list[int]:
        assert layout.allocation is not None
        return group_lengths(layout.allocation)

    def fading_process(self, rounds: Sequence[RoundLayout]) -> SlotProcess:
        return SlotProcess.broad(self.propagation, _heard(rounds))

    def channel_estimator(self, rounds: Sequence[RoundLayout], fades: Fades) -> ChannelEstimator:
        assert isinstance(fades, SlotFades)
        return SlotGains(packet_of(self.propagation, _heard(rounds)), fades.entries)

    def normal_shapes(self, rounds: Sequence[RoundLayout]) -> list[tuple[int, ...]]:
        packet = packet_of(self.propagation, _heard(rounds))
        return [(*shape, 2 * self.antennas) for shape in packet.shapes]

    def fades_of(self, rounds: Sequence[RoundLayout], normals: Sequence[Singles]) -> SlotFades:
        return fades_of(normals)

    def packet_size(self, rounds: Sequence[RoundLayout]) -> int:
        return math.ceil(packet_of(self.propagation, _heard(rounds)).size * self.antennas / 2)


def _heard(rounds: Sequence[RoundLayout]) -> tuple[Allocation, ...]:
    return tuple(each.allocation for each in rounds if each.allocation and each.allocation.starts)


@lru_cache(maxsize=64)
def _link_of(channel: SharedChannel) -> GrantLink:
    capability, spacing = channel.processing_capability, channel.subcarrier_spacing_khz
    additional = channel.dmrs_additional_position
    if additional is None:
        additional = 0 if capability == 2 and not channel.is_uplink else 1
    preparing = n2(capability, spacing)
    gnb = channel.gnb_processing_symbols
    timing = SlotTiming(
        is_uplink=channel.is_uplink,
        directions=channel._directions,
        mapping=channel.mapping,
        capability=capability,
        ue_processing=preparing if channel.is_uplink else n1(capability, spacing, additional > 0),
        gnb_processing=math.ceil(preparing) if gnb is None else gnb,
        control_symbols=channel.control_symbols,
        occasion_symbols=channel.occasion_symbols,
        configured_grant=bool(channel.configured_grant),
        arrival=None if channel.arrival_symbol == "any" else channel.arrival_symbol,
    )
    return GrantLink(
        timing,
        resource_blocks=channel.resource_blocks,
        spacing_khz=spacing,
        mcs_table=channel.mcs_table,
        dmrs_additional_position=additional,
        grant_loss=channel.grant_loss,
        header_uses=channel.header_length,
        full_power_prbs=channel.full_power_prbs,
        answers=channel.answers(),
    )


@register_channel
class Pusch(SharedChannel):
    """The uplink. Its first round is a configured grant, and the gNB asks for each further one."""

    kind = "pusch"
    is_uplink = True

    @model_validator(mode="after")
    def _check_direct_link(self) -> Self:
        for key in ("feedback_snr_db", "feedback_p_sc", "feedback_p_cs"):
            if getattr(self, key) is not None:
                raise ValueError(
                    f"{key} does not apply to pusch, since the gNB itself knows whether it has "
                    "decoded; remove it, and give grant_loss for its PDCCH"
                )
        if self.configured_grant is False:
            raise ValueError(
                "configured_grant = false needs a scheduling request, which is not modelled; "
                "remove it"
            )
        return self

    def parameters(self) -> dict[str, object]:
        return self.model_dump(exclude_none=True)


@register_channel
class Pdsch(SharedChannel):
    """The downlink. The UE answers each round but the last on PUCCH format 0."""

    kind = "pdsch"
    is_uplink = False

    feedback_antennas: Annotated[Integer, Field(ge=1, le=256)] | None = None

    @model_validator(mode="after")
    def _check_direct_link(self) -> Self:
        p_sc, p_cs = self.feedback_p_sc, self.feedback_p_cs
        if (p_sc is None) != (p_cs is None):
            raise ValueError("stated feedback errors need both feedback_p_sc and feedback_p_cs")
        if p_sc is not None and p_cs is not None:
            if p_sc + p_cs > 1:
                raise ValueError("feedback_p_sc + feedback_p_cs exceeds 1; lower one of them")
            for key in ("feedback_snr_db", "feedback_antennas"):
                if getattr(self, key) is not None:
                    raise ValueError(f"{key} and feedback_p_sc both describe the PUCCH; remove one")
        if self.processing_capability == 2 and self.dmrs_additional_position:
            raise ValueError(
                "processing_capability = 2 allows no additional DMRS on a PDSCH (TS 38.214 table "
                "5.3-2); give dmrs_additional_position = 0"
            )
        return self

    def answers(self) -> Pucch | AnswerErrors:
        if self.feedback_p_sc is not None and self.feedback_p_cs is not None:
            # Silence counts as a NACK.
            return AnswerErrors(self.feedback_p_sc, self.feedback_p_cs, self.feedback_p_cs)
        if math.isinf(self.feedback_snr):
            return AnswerErrors()
        return Pucch(self.feedback_antennas or 1, self.feedback_snr)

    def parameters(self) -> dict[str, object]:
        is_stated = self.feedback_p_sc is not None
        return self.model_dump(exclude_none=True) if is_stated else super().parameters()
