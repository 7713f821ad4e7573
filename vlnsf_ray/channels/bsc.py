"""The binary symmetric channel, with a repetition code on the feedback link."""

import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field
from scipy import special

from vlnsf_ray.bounds.law import LOG2, Floats, Law
from vlnsf_ray.channels.base import ChannelModel
from vlnsf_ray.channels.feedback import FixedLink, Link, ScoreLink
from vlnsf_ray.spec.channel import register_channel
from vlnsf_ray.spec.fields import Finite

_Crossover = Annotated[Finite, Field(ge=0, lt=0.5)]


@dataclass(frozen=True)
class _VoteLink(ScoreLink):
    """The score is the number of symbols that arrive as NACK."""

    crossover: float

    def scores(self, n_f: int) -> tuple[Floats, Floats]:
        flips = np.arange(n_f + 1)
        ways = -math.log(n_f + 1) - special.betaln(flips + 1, n_f - flips + 1)
        chance = flips * math.log(self.crossover) + (n_f - flips) * math.log1p(-self.crossover)
        binomial = np.exp(ways + chance)
        return binomial, binomial[::-1]


@register_channel
class Bsc(ChannelModel):
    """A symbol's information density is log 2p when it flips, and log 2(1 − p) otherwise."""

    kind = "bsc"

    crossover: _Crossover
    feedback_crossover: _Crossover | None = None

    def exact_law(self) -> Law:
        p = self.crossover
        if p == 0:
            return Law(LOG2, LOG2, np.ones(1), exact=True)
        step = math.log1p(-p) - math.log(p)
        return Law(math.log(2 * p), step, np.array([p, 1 - p]), exact=True)

    def capacity_bound(self) -> float:
        """log 2 − h(p), written so that nothing cancels near p = ½."""
        bias = 1 - 2 * self.crossover
        if bias > 0.5:
            return LOG2 - float(special.entr([self.crossover, 1 - self.crossover]).sum())
        return bias * math.atanh(bias) + math.log1p(-bias * bias) / 2

    def parameters(self) -> dict[str, object]:
        default = {"feedback_crossover": self.crossover} if self.feedback_n_f is None else {}
        return {**default, **super().parameters()}

    def _own_link(self) -> Link:
        crossover = self.crossover if self.feedback_crossover is None else self.feedback_crossover
        return _VoteLink(crossover) if crossover > 0 else FixedLink()
