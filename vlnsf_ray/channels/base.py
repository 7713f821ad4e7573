"""What a channel provides: the law of its metric over one block, and its feedback link."""

import math
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from vlnsf_ray.bounds.law import Law
from vlnsf_ray.channels.feedback import FixedLink, Link, ThresholdLink
from vlnsf_ray.spec.channel import ChannelSpec, FeedbackSnrDb
from vlnsf_ray.spec.fields import SnrDb


class Effort(NamedTuple):
    """How many blocks to draw for the search and for a first batch, and the cap in symbols."""

    search: int
    batch: int
    most_symbols: float


@dataclass(frozen=True)
class Draw:
    """A request for ``count`` blocks, binned after each of ``lengths`` data symbols.

    ``posterior`` asks for the metric of a codeword drawn from the decoder's own posterior instead
    of the one sent. Channels without pilots have blocks of one symbol and read only ``count``.
    """

    count: int
    lengths: range = range(1, 2)
    n_p: int = 0
    s: float = 1.0
    posterior: bool = False
    bins: int = 2**15


class ChannelModel(ChannelSpec):
    """A channel that the search can use. It either is sampled or has an exact law."""

    effort: ClassVar[Effort]
    # Whether ``sample`` honours ``Draw.posterior``.
    draws_posterior: ClassVar[bool] = False
    # Whether each data symbol has its own gain. The receiver then allows for its estimate's error.
    has_symbol_gains: ClassVar[bool] = False

    @property
    def fades_last(self) -> bool:
        """Whether the rounds of a packet depend on each other."""
        return False

    def pause(self, n_f: int) -> int:
        """``Shape.pause`` after a feedback slot of ``n_f`` uses; 0 where time does not matter."""
        return 0

    def data_blocks(self, n: int, n_p: int) -> list[int]:
        """The data symbols in each block of a round. The first take the uses that are left over."""
        length, longer = divmod(n, self.blocks)
        return [length + (k < longer) - n_p for k in range(self.blocks)]

    def sample(self, generator: np.random.Generator, draw: Draw) -> list[Law]:
        """The empirical law of a block's metric, one for each of ``draw.lengths``."""
        raise NotImplementedError

    def exact_law(self) -> Law | None:
        """The law of one symbol's metric, where it is known without sampling."""
        return None

    def capacity_bound(self) -> float:
        """No code carries more nats a channel use than this, feedback or not; inf if unknown.

        Studies beyond it are declared infeasible without a search, so it must never be too low.
        """
        return math.inf

    @property
    def es_n0(self) -> float | None:
        """The energy of a forward symbol over the noise density, where the channel has one."""
        return None

    def link(self) -> Link:
        """The feedback link."""
        if self.feedback_n_f is not None:
            return FixedLink(self.feedback_p_sc or 0.0, self.feedback_p_cs or 0.0)
        return self._own_link()

    def _own_link(self) -> Link:
        return FixedLink()

    @property
    def needs_gamma_f(self) -> bool:
        return isinstance(self.link(), ThresholdLink)


class GaussianChannel(ChannelModel):
    """A channel with unit-variance Gaussian noise each way. SNRs are per symbol, not per bit."""

    snr_db: SnrDb
    feedback_snr_db: FeedbackSnrDb | None = None

    @property
    def snr(self) -> float:
        """The paper's ρ, on a linear scale."""
        return math.pow(10, self.snr_db / 10)

    @property
    def es_n0(self) -> float:
        return self.snr

    @property
    def feedback_snr(self) -> float:
        """The paper's ρ_f, on a linear scale; inf when noiseless."""
        in_db = self.snr_db if self.feedback_snr_db is None else self.feedback_snr_db
        return math.pow(10, in_db / 10)

    def parameters(self) -> dict[str, object]:
        default = {"feedback_snr_db": self.snr_db} if self.feedback_n_f is None else {}
        return {**default, **super().parameters()}
