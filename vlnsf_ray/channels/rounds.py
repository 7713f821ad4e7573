"""The part of a channel that knows what a round is, and when it happens."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, Generic, NamedTuple

import numpy as np

from vlnsf_ray.bounds.law import Floats
from vlnsf_ray.bounds.theorem import FeedbackErrors
from vlnsf_ray.channels.layouts import RoundLayout
from vlnsf_ray.spec.design import DesignT
from vlnsf_ray.spec.grant import Missed
from vlnsf_ray.spec.study import Study
from vlnsf_ray.spec.timeline import Timeline


class Case(NamedTuple):
    """A pattern of rounds that the receiver hears or misses, with its feedback errors.

    It hears nothing after its first ``listens`` rounds, and of those not the ``missed`` ones.
    Cases that differ only in ``listens`` are measured on the same packets.
    """

    probability: float
    feedback: FeedbackErrors
    listens: int
    missed: Missed = ()


class Heard(NamedTuple):
    """How a design fares in its first ``Case``, in which every round is heard."""

    # [round]: the probability that the receiver has not yet accepted a message.
    waiting: Floats
    # That case's part of ε, without its false ACKs.
    undecoded: float


class Rounds(ABC, Generic[DesignT]):
    """Reads a design, and says how it is sent."""

    @abstractmethod
    def read(self, study: Study, given: Mapping[str, Any]) -> DesignT:
        """The design that the arguments of ``evaluate`` state, or an InputError."""

    @abstractmethod
    def timeline(self, design: DesignT) -> Timeline:
        """When each round happens."""

    @abstractmethod
    def layouts(self, study: Study, design: DesignT) -> list[RoundLayout]:
        """The forward part of each round."""

    @abstractmethod
    def cases(self, design: DesignT) -> list[Case]:
        """Their probabilities add up to 1. In the first, every round is heard."""

    @abstractmethod
    def columns(self, study: Study, design: DesignT) -> dict[str, Any]:
        """The columns of a result row that state the design."""

    def error_columns(self, heard: Heard, undecoded: float) -> dict[str, Any]:
        """Any columns that divide the ``undecoded`` part of ε between the cases."""
        return {}

    def forward_load(self, design: DesignT, period_ms: float) -> tuple[float, list[int]]:
        """The channel uses in the data's direction: those of a period, and those of each round."""
        raise NotImplementedError

    def warnings(self, design: DesignT) -> list[str]:
        """What a row should say, where the design strains the model."""
        return []


def durations_of(timeline: Timeline) -> Floats:
    """[part, round]: the ``timeline`` as the durations that Theorem 1 sums."""
    _, decoded, known, occupied, forward = np.array(timeline, dtype=np.float64).T
    elapsed = known.copy()
    elapsed[1:] -= known[:-1]
    return np.array([elapsed, occupied, forward, known - decoded])
