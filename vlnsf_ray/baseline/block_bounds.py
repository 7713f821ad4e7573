"""The RCUs bound, E[min(1, (M − 1)·exp(−S))], of codes over whole blocks of a sampled channel.

Such a code is a design of one round whose threshold is never crossed. The receiver then decides by
maximum likelihood, and the tight bound of that design is the RCUs bound.
"""

from collections.abc import Callable
from contextlib import nullcontext
from functools import cache, cached_property, partial
from typing import NamedTuple, Protocol

import numpy as np

from vlnsf_ray.baseline.rcus import BlockCodes
from vlnsf_ray.baseline.scaled_metric import scalable_source
from vlnsf_ray.bounds.law import SMALLEST, Floats, Law
from vlnsf_ray.bounds.theorem import ForwardTerms
from vlnsf_ray.channels.fading import FadingChannel
from vlnsf_ray.channels.layouts import RoundLayout
from vlnsf_ray.evaluation.error_bars import UNSEEN, Estimate, Fresh, confirm
from vlnsf_ray.evaluation.packets.metric import NEVER_CROSSED
from vlnsf_ray.evaluation.performance import model_of
from vlnsf_ray.evaluation.recursion import COARSE, FINE, Recursion
from vlnsf_ray.evaluation.source import (
    BATCHES,
    Allowances,
    Forward,
    FreshSamples,
    KnownTerms,
    Sampling,
    Source,
)
from vlnsf_ray.evaluation.sources import random_code_source
from vlnsf_ray.evaluation.tails import Tail, is_trusted
from vlnsf_ray.evaluation.work import helped_by
from vlnsf_ray.spec.design import Design, Round
from vlnsf_ray.spec.study import Study

# A baseline gets at most 2^4 times the first batch of samples.
_HIGHEST_LEVEL = 4


class BlockLayout(NamedTuple):
    """``blocks`` blocks of ``length`` channel uses, ``n_p`` of them pilots."""

    length: int
    n_p: int
    s: float
    blocks: int

    @property
    def blocklength(self) -> int:
        """All of its channel uses."""
        return self.length * self.blocks

    @property
    def shape(self) -> RoundLayout:
        """One block, as a channel of one block a round names it."""
        return RoundLayout(self.length, self.n_p, self.s)

    def as_one_round(self, study: Study, gamma_dec: float) -> tuple[Study, Design]:
        """The study of this code, sent once with no header, and its design."""
        changes: dict[str, object] = {"header_uses": None}
        if isinstance(study.channel, FadingChannel):
            changes["blocks_per_round"] = self.blocks
        # A baseline's length is not held to the limits of a study's rounds.
        only = Round.model_construct(n=self.blocklength, n_f=0, n_p=self.n_p, gamma_dec=gamma_dec)
        channel = study.channel.model_copy(update=changes)
        return study.changed(channel=channel), Design(schedule=(only,), s=self.s)


class BlockFamily(Protocol):
    """Codes of any number of equal blocks, on the search's samples."""

    @property
    def mean(self) -> float:
        """The typical metric of one block, in nats."""

    def epsilon(self, blocks: int) -> float:
        """The bound of the code with this many."""


class BlockBounds:
    """The bound on one channel, for one payload.

    A code may end after any block, so its unit is a block even where a round has several.
    """

    def __init__(self, study: Study, source: Source) -> None:
        if (channel := source.channel).blocks > 1:
            one_block = channel.model_copy(update={"blocks_per_round": 1})
            source = random_code_source(one_block, source.seed)
        scalable = scalable_source(source)
        # Whether a block's metric heeds its s.
        self.has_scale = scalable is not None or channel.has_pilots
        self._is_local = scalable is not None
        self.source, self._log_wrong_words = scalable or source, study.requirement.log_wrong_words
        self.study = study.requiring(bound="tight")

    def family(self, block: RoundLayout, negligible: float) -> BlockFamily:
        """Probabilities under ``negligible`` may be counted as errors."""
        if isinstance(self.source, Recursion):
            law = self.source.laws.search_law(block)
            return BlockCodes(law, self._log_wrong_words, COARSE, negligible)
        return _LastingFamily(self.study, self.source, block)

    def confirm(
        self, layout: BlockLayout, shortfall: Callable[[Estimate[Design]], float]
    ) -> Estimate[Design]:
        """The bound of one code, on fresh samples until there is no ``shortfall``."""
        study, design = layout.as_one_round(self.study, NEVER_CROSSED)
        if isinstance(self.source, Recursion):
            fresh: Fresh[Design] = partial(self._fresh_blocks, self.source, layout)
        else:
            fresh = random_code_source(model_of(study), study.seed).fresh
        # Other workers hold the user's channel, and would drop its samples for the scaled one.
        with helped_by(None) if self._is_local else nullcontext():
            return confirm(study, design, fresh, shortfall=shortfall, highest=_HIGHEST_LEVEL)

    def _fresh_blocks(
        self, source: Recursion, layout: BlockLayout, study: Study, design: Design, level: int
    ) -> FreshSamples:
        law_of = partial(source.laws.fresh_law, layout.shape, level)
        sampling = source.sampling(study, [layout.shape], level)
        return _FreshBlocks(
            sampling, law_of, self._log_wrong_words, layout.blocks, source.channel.has_pilots
        )


class _LastingFamily:
    def __init__(self, study: Study, source: Source, block: RoundLayout) -> None:
        self._study, self._source, self._block = study, source, block
        self.epsilon = cache(self._epsilon)

    @cached_property
    def mean(self) -> float:
        return self._source.mean_metric(self._study, self._block)

    def _epsilon(self, blocks: int) -> float:
        terms = self._source.forward(self._study, [self._block] * blocks).terms(NEVER_CROSSED)
        return min(max(float(terms.unresolved[-1]), SMALLEST), 1.0)


def _undecided(epsilon: float) -> Forward:
    """One round, after which the decision is wrong with chance ``epsilon``."""
    return KnownTerms(ForwardTerms(np.ones(1), np.zeros(1), np.array([epsilon])))


class _FreshBlocks:
    """``FreshSamples`` of independent blocks, on a fine lattice and for errors a coarse one."""

    def __init__(
        self,
        sampling: Sampling,
        law_of: Callable[..., Law],
        log_wrong_words: float,
        blocks: int,
        is_weighted: bool,
    ) -> None:
        self.sampling, self._law_of = sampling, law_of
        self._log_wrong_words, self._blocks, self._is_weighted = (
            log_wrong_words,
            blocks,
            is_weighted,
        )
        self._without = cache(partial(self._forward, COARSE))

    def _forward(self, resolution: int, without: int | None = None, unseen: float = 0) -> Forward:
        law = self._law_of(resolution, without=without, unseen=unseen)
        return _undecided(BlockCodes(law, self._log_wrong_words, resolution).epsilon(self._blocks))

    @cached_property
    def whole(self) -> Forward:
        return self._forward(FINE)

    def for_tuning(self) -> Forward:
        return self.whole

    def without(self, batch: int) -> Forward:
        return self._without(batch)

    def allowances(self, log_epsilon: Callable[[Forward], float]) -> Allowances:
        guarded, plain = (log_epsilon(self._forward(COARSE, unseen=each)) for each in (UNSEEN, 0))
        risks = np.array([self.without(batch).terms(0).unresolved for batch in range(BATCHES)])
        if self._is_weighted and not is_trusted(risks):
            laws = [self._law_of(COARSE, without=batch) for batch in range(BATCHES)]

            def with_more_words(margin: float) -> Floats:
                codes = (BlockCodes(law, self._log_wrong_words + margin, COARSE) for law in laws)
                return np.array([each.epsilon(self._blocks) for each in codes])

            limit = float(Tail.of(with_more_words).limit(0.0, is_tight=False))
            guarded = max(guarded, log_epsilon(_undecided(limit)))
        return Allowances(max(guarded - plain, 0.0))

    def errors(self, gamma_dec: Floats) -> None:
        return None
