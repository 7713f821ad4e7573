"""The interface of a channel: the law of its decoding metric over one block, and its feedback link.

A *law* is a probability distribution. A *block* is the unit whose metric is sampled: the symbols
under one fade and one channel estimate, or a single symbol on a memoryless channel.
"""

import math
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from vlnsf_ray.bounds.law import Law
from vlnsf_ray.channels.feedback import FixedLink, Link, ThresholdLink
from vlnsf_ray.channels.free_rounds import FreeRounds
from vlnsf_ray.channels.layouts import RoundLayout, SymbolGroup
from vlnsf_ray.channels.rounds import Rounds
from vlnsf_ray.spec.channel import ChannelSpec, FeedbackSnrDb
from vlnsf_ray.spec.fields import SnrDb


class Effort(NamedTuple):
    """A channel's sampling budget.

    ``search`` blocks are drawn to rank designs. A batch of fresh samples, which confirm a design,
    starts at ``batch`` blocks. All fresh samples together may take ``most_symbols`` symbols.
    """

    search: int
    batch: int
    most_symbols: float


@dataclass(frozen=True)
class Draw:
    """A request to sample ``count`` blocks, with a histogram of the metric at each of ``lengths``.

    ``lengths`` counts data symbols, ``n_p`` is the pilots in a block, and ``s`` scales the metric.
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
    """A channel that the search can use. It implements either ``sample`` or ``exact_law``."""

    effort: ClassVar[Effort]
    # Whether ``sample`` honours ``Draw.posterior``.
    draws_posterior: ClassVar[bool] = False
    # Whether each data symbol has its own gain. If so, the receiver adds the error variance of its
    # channel estimate to the noise variance that it assumes.
    has_symbol_gains: ClassVar[bool] = False

    @property
    def fades_last(self) -> bool:
        """Whether fades outlast a round, so that the rounds of a packet are not independent."""
        return False

    @property
    def coherence_uses(self) -> float:
        """The channel uses in one Doppler period, 1/f_D; inf without a Doppler shift."""
        return math.inf

    def harq_rounds(self) -> Rounds[Any]:
        """What a round is on this channel, and when it happens."""
        return self.free_rounds()

    def free_rounds(self) -> FreeRounds:
        """``harq_rounds``, for a caller that deals only in rounds of free lengths."""
        return FreeRounds(self.free_timing, self.link(), self.coherence_uses < math.inf)

    def data_blocks(self, layout: RoundLayout) -> list[int]:
        """The data symbols in each block of a round. Leftover uses go to the first blocks."""
        length, longer = divmod(layout.n, self.blocks)
        return [length + (k < longer) - layout.n_p for k in range(self.blocks)]

    def symbol_groups(self, layout: RoundLayout) -> list[SymbolGroup]:
        """The groups in which a round is sent, in order."""
        lengths = self.data_blocks(layout)
        return [SymbolGroup(n_d, layout.n_p, layout.s, layout.posterior) for n_d in lengths]

    def sample(self, generator: np.random.Generator, draw: Draw) -> list[Law]:
        """The empirical law of a block's metric, one for each of ``draw.lengths``."""
        raise NotImplementedError

    def exact_law(self) -> Law | None:
        """The law of one symbol's metric, where it is known without sampling."""
        return None

    def capacity_bound(self) -> float:
        """An upper bound on capacity in nats per channel use, with or without feedback; or inf.

        Studies beyond it are declared infeasible without a search, so it must never be too low.
        """
        return math.inf

    @property
    def es_n0(self) -> float | None:
        """The forward Es/N0 on a linear scale. None if the channel has no Gaussian noise."""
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
        """The forward SNR ρ, on a linear scale."""
        return math.pow(10, self.snr_db / 10)

    @property
    def es_n0(self) -> float:
        return self.snr

    @property
    def feedback_snr(self) -> float:
        """The feedback SNR ρ_f, on a linear scale; inf when noiseless."""
        in_db = self.snr_db if self.feedback_snr_db is None else self.feedback_snr_db
        return math.pow(10, in_db / 10)

    def parameters(self) -> dict[str, object]:
        default = {"feedback_snr_db": self.snr_db} if self.feedback_n_f is None else {}
        return {**default, **super().parameters()}
