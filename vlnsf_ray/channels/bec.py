"""The binary erasure channel, with a repetition code on the feedback link."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from vlnsf_ray.bounds.law import LOG2, Floats, Law, trim
from vlnsf_ray.channels.base import ChannelModel
from vlnsf_ray.channels.feedback import FixedLink, Link, ScoreLink
from vlnsf_ray.spec.channel import register_channel
from vlnsf_ray.spec.fields import Finite

_Erasure = Annotated[Finite, Field(ge=0, lt=1)]


@dataclass(frozen=True)
class _ErasureLink(ScoreLink):
    """The score is 0 if an ACK symbol arrives, 1 if all are erased, and 2 if a NACK symbol does."""

    erasure: float

    def scores(self, n_f: int) -> tuple[Floats, Floats]:
        silent = self.erasure**n_f
        after_ack = np.array([1 - silent, silent, 0.0])
        return after_ack, after_ack[::-1]


@register_channel
class Bec(ChannelModel):
    """A symbol's information density is 0 when it is erased, and log 2 otherwise."""

    kind = "bec"

    erasure: _Erasure
    feedback_erasure: _Erasure | None = None

    def exact_law(self) -> Law:
        return trim(Law(0.0, LOG2, np.array([self.erasure, 1 - self.erasure]), exact=True))

    def capacity_bound(self) -> float:
        return (1 - self.erasure) * LOG2

    def parameters(self) -> dict[str, object]:
        default = {"feedback_erasure": self.erasure} if self.feedback_n_f is None else {}
        return {**default, **super().parameters()}

    def _own_link(self) -> Link:
        erasure = self.erasure if self.feedback_erasure is None else self.feedback_erasure
        return _ErasureLink(erasure) if erasure > 0 else FixedLink()
