"""What a study knows of a channel: its parameters, and the registry that finds it by name."""

import json
import math
from bisect import bisect_left
from collections.abc import Sequence
from typing import Annotated, ClassVar, Self, TypeVar

from pydantic import AfterValidator, Field, model_validator

from vlnsf_ray.spec.fields import (
    MAX_GRID_USES,
    MAX_LATENCY,
    Finite,
    Frozen,
    Probability,
    Real,
    UsesOrNone,
    whole_uses,
)
from vlnsf_ray.spec.messages import shown
from vlnsf_ray.spec.registry import Registry
from vlnsf_ray.spec.timeline import FreeTiming

_BUILT_IN = {
    kind: f"vlnsf_ray.channels.{kind}"
    for kind in ("awgn", "bec", "biawgn", "bsc", "rayleigh", "rician")
} | {"tdl": "vlnsf_ray.channels.tdl.channel"}
_BUILT_IN |= dict.fromkeys(("pdsch", "pusch"), "vlnsf_ray.channels.nr.channel")


def _check_feedback_snr(snr_db: float) -> float:
    if not (-20 <= snr_db <= 50 or snr_db == math.inf):
        raise ValueError(f"{snr_db} is out of range; give -20 to 50 dB, or inf for noiseless")
    return snr_db


_OtherUnit = Annotated[Finite, Field(ge=0, le=1e9)] | None
FeedbackSnrDb = Annotated[Real, AfterValidator(_check_feedback_snr)]


class ChannelSpec(Frozen):
    """The ``[channel]`` table. Keys that start with ``feedback_`` describe the return link."""

    kind: ClassVar[str]
    # True when the decoding metric is the channel's own information density.
    matched: ClassVar[bool] = True
    # True when the channel fades, so that each block of a round may have n_p pilots.
    has_pilots: ClassVar[bool] = False
    # True when channel uses are the resource elements of an OFDM grid.
    has_grid: ClassVar[bool] = False
    # True when a round is a 5G grant, and not a free number of channel uses.
    has_grants: ClassVar[bool] = False
    # The most channel uses that a packet may take. On a grid the deadline may lie beyond.
    most_uses: ClassVar[int] = MAX_LATENCY
    # Keys with the values that they have when left out. Stating one draws the same samples.
    as_if_absent: ClassVar[tuple[tuple[str, object], ...]] = ()

    feedback_p_sc: Probability | None = None
    feedback_p_cs: Probability | None = None
    feedback_n_f: UsesOrNone | None = None
    feedback_delay: UsesOrNone | None = None
    header_uses: UsesOrNone | None = None
    uses_per_ms: Annotated[Finite, Field(ge=1e-3, le=1e9)] | None = None

    # Other units for two of the keys above. They are converted, and are no part of a study's key.
    feedback_symbols: _OtherUnit = Field(default=None, exclude=True)
    feedback_delay_symbols: _OtherUnit = Field(default=None, exclude=True)
    feedback_delay_ms: _OtherUnit = Field(default=None, exclude=True)

    @model_validator(mode="after")
    def _convert_units(self) -> Self:
        """Fill in the keys in channel uses from those in other units, rounded up."""
        symbol = self.round_unit if self.has_grid else None
        stated = {key: key for key in self.model_fields_set if getattr(self, key) is not None}
        for key, in_uses, unit in (
            ("feedback_symbols", "feedback_n_f", symbol),
            ("feedback_delay_symbols", "feedback_delay", symbol),
            ("feedback_delay_ms", "feedback_delay", self.symbol_rate),
        ):
            if key not in stated:
                continue
            if in_uses in stated:
                raise ValueError(f"{key} and {stated[in_uses]} state the same length; remove one")
            if unit is None:
                lacks = "uses_per_ms" if key.endswith("_ms") else "an OFDM grid, as tdl has"
                raise ValueError(f"{key} needs {lacks}; give {in_uses} in channel uses instead")
            if (uses := whole_uses(getattr(self, key) * unit)) > MAX_GRID_USES:
                most = math.floor(1000 * MAX_GRID_USES / unit) / 1000
                raise ValueError(
                    f"{key} = {getattr(self, key):g} is too large; give at most {most:g}"
                )
            # The model is frozen.
            self.__dict__[in_uses], stated[in_uses] = uses, key
        return self

    @model_validator(mode="after")
    def _check_direct_link(self) -> Self:
        given = (self.feedback_p_sc, self.feedback_p_cs, self.feedback_n_f)
        is_free = given == (None, None, 0)
        if None in given and any(value is not None for value in given) and not is_free:
            raise ValueError(
                "a feedback link given directly needs all of feedback_p_sc, feedback_p_cs "
                "and feedback_n_f or feedback_symbols; "
                "or give feedback_n_f = 0 alone, for free and noiseless feedback"
            )
        if (self.feedback_p_sc or 0) + (self.feedback_p_cs or 0) > 1:
            raise ValueError("feedback_p_sc + feedback_p_cs exceeds 1; lower one of them")
        if self.feedback_n_f is not None:
            for key in type(self).model_fields.keys() - ChannelSpec.model_fields.keys():
                if key.startswith("feedback_") and getattr(self, key) is not None:
                    other = "feedback_n_f = 0" if is_free else "feedback_p_sc"
                    raise ValueError(
                        f"{key} and {other} both describe the feedback link; remove one"
                    )
        return self

    @property
    def blocks(self) -> int:
        """How many blocks of a round carry their own pilots."""
        return 1

    @property
    def round_unit(self) -> int:
        """A round's forward channel uses are a multiple of this, such as an OFDM symbol."""
        return 1

    @property
    def symbol_rate(self) -> float | None:
        """The channel uses in a millisecond, if that is known."""
        return self.uses_per_ms

    @property
    def most_bits(self) -> int:
        """The largest payload."""
        return 4096

    @property
    def needs_pilots(self) -> bool:
        """Whether the receiver has to estimate the fading."""
        return self.has_pilots

    @property
    def warning(self) -> str | None:
        """What every result should say, where the parameters strain the model."""
        return None

    @property
    def unit_doubts(self) -> list[str]:
        """A warning for each value that no radio link has, with the unit that it may be in."""
        doubts = []
        if 0 < (delay := self.feedback_delay_ms or 0) < 0.005:
            doubts.append(
                f"feedback_delay_ms = {delay:g} is under 5 µs. If it is in seconds, give "
                f"{1e3 * delay:.6g}."
            )
        if not self.has_grid and (rate := self.uses_per_ms or 0) > 4e6:
            doubts.append(
                f"uses_per_ms = {rate:g} is over 4 GHz. If it is a second's, give {rate / 1e3:.6g}."
            )
        for key in ("feedback_p_sc", "feedback_p_cs"):
            if 0.5 < (value := getattr(self, key) or 0) < 1:
                doubts.append(
                    f"{key} = {value:g} is the chance of an error. If it is that of success, give "
                    f"{1 - value:.6g}."
                )
        return doubts

    @property
    def free_timing(self) -> FreeTiming:
        """When rounds of given lengths happen."""
        return FreeTiming(self.feedback_delay or 0, self.header_length, self.round_unit)

    @property
    def header_length(self) -> int:
        """The forward channel uses of a round that carry no data."""
        return self.header_uses or 0

    @property
    def needs_gamma_f(self) -> bool:
        """Whether the feedback link has a threshold: noiseless and direct links have none."""
        raise NotImplementedError

    def parameters(self) -> dict[str, object]:
        """Every parameter that has a value, with the feedback link's defaults filled in."""
        return self.model_dump(exclude_none=True)

    def forward_key(self) -> str:
        """Names the forward channel. Studies with the same key and seed share samples."""
        forward = {
            key: value
            for key, value in self.parameters().items()
            if not key.startswith("feedback_")
            and key not in ("header_uses", "uses_per_ms")
            and (key, value) not in self.as_if_absent
        }
        return json.dumps([self.kind, forward], sort_keys=True, default=str)

    def shortest_round(self, n_p: int) -> int:
        """The fewest forward channel uses that leave each block one data symbol."""
        return self.header_length + self.blocks * (n_p + 1)

    def most_pilots(self, length: int) -> int:
        """The most pilots that fit in a block of ``length`` channel uses."""
        return length - 1

    def searched_pilots(self, usual: Sequence[int]) -> Sequence[int]:
        """The n_p worth trying, in rising order, for a search that would try the ``usual`` ones."""
        return usual if self.has_pilots else (0,)

    def pilot_fault(self, n_p: int) -> str | None:
        """The cause and the cure, if no round can have ``n_p`` pilots."""
        return None

    def span_fault(self, uses: int) -> str | None:
        """The cause and the cure, if no packet may take that many channel uses."""
        if uses > self.most_uses:
            return f"{shown(uses)} is too large; give at most {self.most_uses}"
        return None

    def longest_span(self, deadline: int) -> int:
        """The most channel uses up to the ``deadline`` that a packet may take."""
        if not self.span_fault(deadline):
            return deadline
        return bisect_left(range(1, deadline + 1), True, key=lambda n: bool(self.span_fault(n)))


_Spec = TypeVar("_Spec", bound=type[ChannelSpec])

CHANNELS = Registry(
    "channel", ChannelSpec, "vlnsf_ray.channels", _BUILT_IN, yielding=["pdsch", "pusch"]
)
find_channel = CHANNELS.find


def register_channel(channel: _Spec) -> _Spec:
    """Class decorator that lets studies name ``channel`` by its ``kind``."""
    CHANNELS.register(channel)
    return channel
