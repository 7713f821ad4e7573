"""One study: a channel, a requirement and how to search."""

import hashlib
import json
import math
from functools import cached_property
from typing import Annotated, Any, Literal

from pydantic import Field, InstanceOf

from vlnsf_ray.spec.channel import ChannelSpec
from vlnsf_ray.spec.code import CodeSpec
from vlnsf_ray.spec.command import RUN, Command
from vlnsf_ray.spec.design import Design
from vlnsf_ray.spec.fields import (
    MAX_CARRIER_USES,
    Finite,
    Frozen,
    Integer,
    MetricScale,
    Uses,
    UsesOrNone,
)

Objective = Literal["service_time", "receiver_latency", "airtime", "delivery_time"]


class Requirement(Frozen):
    """The ``[requirement]`` table: deliver ``bits`` within ``max_latency`` channel uses."""

    bits: Annotated[Integer, Field(ge=1)]
    max_latency: Annotated[Integer, Field(ge=2, le=MAX_CARRIER_USES)]
    epsilon: Annotated[Finite, Field(ge=1e-12, lt=1)]
    objective: Objective = "service_time"
    bound: Literal["theorem1", "tight"] = "theorem1"
    # With grants: the time between two packets of one device.
    period_ms: Annotated[Finite, Field(ge=0.01, le=1e8)] | None = None

    @property
    def unit_doubts(self) -> list[str]:
        """As ``ChannelSpec.unit_doubts``."""
        if self.epsilon < 0.9:
            return []
        meant = f"{1 - self.epsilon:.6g}"
        return [
            f"epsilon = {self.epsilon:.12g} loses most packets. If it is a reliability, give "
            f"{meant}."
        ]

    @property
    def log_wrong_words(self) -> float:
        """log(M − 1) in nats, M = 2^bits: the wrong codewords that the union bound counts."""
        return self.bits * math.log(2) + math.log1p(-(2.0**-self.bits))


class Search(Frozen):
    """The ``[search]`` table, with numbers and ranges expanded to sorted tuples."""

    n_tot: Literal["any", "divisors"] | tuple[Uses, ...] = "any"
    n_f: Literal["any"] | tuple[UsesOrNone, ...] = "any"
    n_p: Literal["any"] | tuple[Uses, ...] = "any"
    # Searched only under the tight bound on a channel with pilots; Theorem 1 fixes s = 1.
    s: Literal["any"] | tuple[MetricScale, ...] = "any"
    strategy: Literal["nested", "joint", "grid"] = "nested"
    # The points that Optuna draws under "joint", or with a sampler of the user's.
    trials: Annotated[Integer, Field(ge=1, le=100_000)] = 400
    rounds: Literal["uniform", "variable"] = "uniform"
    max_rounds: Uses | None = None
    # The forward part of every round is a multiple of this, as whole OFDM symbols are.
    multiple_of: Uses = 1
    # The relative standard error of epsilon at which sampling stops.
    precision: Annotated[Finite, Field(ge=1e-4, le=0.1)] = 0.005
    # The most packets of a real code that confirm one design.
    max_packets: Annotated[Integer, Field(ge=256, le=10**12)] | None = None

    # On an OFDM grid: the forward part of a round, and its feedback, in symbols.
    symbols: Literal["any"] | tuple[Uses, ...] = "any"
    feedback_symbols: Literal["any"] | tuple[UsesOrNone, ...] = "any"

    # The candidates for the other fields of a grant.
    prbs: Literal["any"] | tuple[Annotated[Integer, Field(ge=1, le=275)], ...] = "any"
    mcs: Literal["any"] | tuple[Annotated[Integer, Field(ge=0, le=31)], ...] = "any"
    repetitions: Literal["any"] | tuple[Annotated[Integer, Field(ge=1, le=8)], ...] = "any"
    cdm_groups: Literal["any"] | tuple[Annotated[Integer, Field(ge=1, le=2)], ...] = "any"

    def round_unit(self, channel: ChannelSpec) -> int:
        """``multiple_of``, in whole units of the channel's own."""
        return math.lcm(self.multiple_of, channel.round_unit)


class Study(Frozen):
    """One point of a campaign. It gives one result row."""

    channel: InstanceOf[ChannelSpec]
    requirement: Requirement
    search: Search = Search()
    seed: Annotated[Integer, Field(ge=0, lt=2**63)] = 0
    # None for a random code.
    code: InstanceOf[CodeSpec] | None = None
    # The user's Optuna sampler, pickled.
    sampler: bytes | None = None
    # What stands for the sampler in the key, where its pickle differs between processes.
    sampler_key: str | None = None
    # Set by a store that holds results of another version of the user's channel, code or sampler.
    revision: str | None = None
    # None to search for the best design.
    command: InstanceOf[Command] | None = None
    # Whether the command finds the SNR. That of the channel then only stands in.
    finds_snr: bool = False
    # What the row should say about how the input was read. It is no part of the key.
    notice: str | None = None

    @property
    def warnings(self) -> list[str]:
        """What every row of this study says, whatever its design."""
        own = [*self.channel.unit_doubts, *self.requirement.unit_doubts]
        return list(filter(None, [self.notice, *own, self.channel.warning]))

    @property
    def command_name(self) -> str:
        return self.command.name if self.command else RUN

    @cached_property
    def key(self) -> str:
        """A hash of all that decides the result.

        Defaults are left out, so that a key outlives the options that later releases add.
        """
        content = [
            self.channel.kind,
            self.channel.parameters(),
            self.requirement.model_dump(exclude_defaults=True),
            self.search.model_dump(exclude_defaults=True),
            self.seed,
            *([self.code.kind, self.code.parameters()] if self.code else []),
            *(
                [self.sampler_key or hashlib.sha256(self.sampler).hexdigest()]
                if self.sampler
                else []
            ),
        ]
        if self.command is not None:
            content.append({self.command.name: self.command.model_dump(exclude_defaults=True)})
        if self.finds_snr:
            content.append("required")
        text = json.dumps(content, sort_keys=True, default=str)
        plain = hashlib.sha256(text.encode()).hexdigest()[:20]
        return f"{plain}-{self.revision}" if self.revision else plain

    def changed(self, **fields: Any) -> "Study":
        """Another study. A copy would keep this one's ``key``."""
        return Study(**{name: getattr(self, name) for name in Study.model_fields} | fields)

    def requiring(self, **fields: Any) -> "Study":
        """Another study, with these fields of its requirement changed."""
        return self.changed(requirement=self.requirement.model_copy(update=fields))

    @property
    def has_threshold(self) -> bool:
        """False if the decoder answers only yes or no. Every γ_dec is then 0."""
        return self.code is None or self.code.has_threshold

    @property
    def may_drop(self) -> bool:
        """Whether a search may drop packets. That cannot make the others arrive sooner."""
        return self.requirement.objective != "delivery_time" and not self.channel.has_grants

    @property
    def has_versions(self) -> bool:
        """Whether each round starts at the place of its redundancy version."""
        return self.code is not None and self.code.has_versions

    def stated_version(self, round_number: int) -> int | None:
        """The version that the ``[code]`` table gives a round. None if it leaves that open."""
        return self.code.version_of(round_number) if self.code else 0

    def versions_of(self, design: Design) -> list[int]:
        """The redundancy version of each round: its own, or else as ``usual_version``."""
        rounds = enumerate(design.schedule)
        return [self.usual_version(nu) if each.rv is None else each.rv for nu, each in rounds]

    def usual_version(self, round_number: int) -> int:
        """The stated version of a round, or else 0, 2, 3, 1, repeating."""
        stated = self.stated_version(round_number)
        return (0, 2, 3, 1)[round_number % 4] if stated is None else stated

    @property
    def even_odds(self) -> float:
        """The γ_dec at which the receiver is as likely wrong as right, in nats."""
        return 0.0 if self.code else self.requirement.log_wrong_words

    @property
    def least_log_odds(self) -> float:
        """A real code's likeliest codeword has at least these, so such a γ_dec accepts anything."""
        return -self.requirement.log_wrong_words

    @property
    def accept_anything(self) -> float:
        """A γ_dec for a real code that stays under ``least_log_odds`` when it is rounded."""
        return self.least_log_odds - 3 if self.has_threshold else 0.0

    @property
    def round_unit(self) -> int:
        """The forward part of every round is a multiple of this many channel uses."""
        return self.search.round_unit(self.channel)

    def equal_rounds_of(self, n_tot: int) -> int:
        """ℓ_m, the number of equal rounds of ``n_tot`` channel uses that the study allows."""
        fitting = self.channel.free_timing.rounds_within(self.requirement.max_latency, n_tot)
        return min(fitting, self.search.max_rounds or fitting)
