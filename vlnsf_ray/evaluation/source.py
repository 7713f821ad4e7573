"""The interface between the forward link and everything that is computed from it.

Theorem 1, the searches and the error bars need only three probabilities per HARQ round from the
forward link, called its terms (``ForwardTerms``): that the receiver is still waiting, that it
accepts a wrong codeword in this round, and that the packet is lost if transmission ends here
without an acceptance. A ``Source`` supplies the terms, and its callers do not know how.

A batch's random stream depends only on the seed, the forward channel and the indices that name the
batch. Results therefore do not depend on what is cached or on which worker drew a batch. All
designs see the same fades and noise (common random numbers), so the search's objective is smooth.
"""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from vlnsf_ray.bounds.law import Floats
from vlnsf_ray.bounds.theorem import ForwardTerms
from vlnsf_ray.channels.base import ChannelModel
from vlnsf_ray.channels.layouts import RoundLayout
from vlnsf_ray.evaluation.cache import ByteCache
from vlnsf_ray.spec.code import CodeSpec
from vlnsf_ray.spec.design import AnyDesign
from vlnsf_ray.spec.grant import Missed
from vlnsf_ray.spec.study import Study

# Fresh samples come in this many independent batches, whose scatter gives the error bars.
BATCHES = 16

_Value = TypeVar("_Value")


class Forward(Protocol):
    """The forward link for a fixed sequence of rounds: it maps decoding thresholds to terms."""

    # Whether the latest call of ``terms`` is unreliable: a threshold lay just under a point mass of
    # the metric, or outside the range of thresholds that was tallied.
    on_spike: bool

    @property
    def step(self) -> float:
        """The resolution in nats: thresholds closer than this may give the same terms."""

    def terms(self, gamma_dec: Floats | float) -> ForwardTerms:
        """The terms at ``gamma_dec`` nats: one threshold for all rounds, or one for each."""

    def missing(self, missed: Missed) -> "Forward":
        """The same link if the receiver misses these rounds. Free rounds are never missed."""
        return self


@dataclass
class KnownTerms(Forward):
    """A ``Forward`` whose terms do not depend on the thresholds."""

    known: ForwardTerms
    on_spike: bool = False
    step: float = 1.0

    def terms(self, gamma_dec: Floats | float) -> ForwardTerms:
        return self.known


class Allowances(NamedTuple):
    """Corrections to the confidence limits of ε beyond its standard error, in units of log ε."""

    # Added to the upper limit, for outcomes rarer than any that was drawn. More samples lower it.
    unseen: float = 0.0
    # Added to the upper limit, for lattice or other rounding error. More samples do not lower it.
    rounding: float = 0.0
    # Taken off the lower limit: the part of ε that stands for one failure that was never observed.
    included: float = 0.0


class Method(StrEnum):
    """How a real code's ε is measured, as the column ``method`` names it."""

    AVERAGED = "averaged posteriors"
    COUNTED = "counted errors"
    WEIGHTED = "weighted fades"
    SPLIT = "splitting"


class Sampling(NamedTuple):
    """The size of a fresh sample, and the rule for when to stop drawing.

    ``size`` counts the blocks or packets at this ``level``, and doubles with each level.
    """

    level: int
    size: int
    # The last level that the budget allows.
    highest_level: int
    # The relative standard errors of ε and of the times at which sampling stops.
    precision: float
    time_precision: float
    # The level expected to reach these precisions, if it can be predicted.
    expected_level: int | None = None
    # None for a random code.
    method: Method | None = None
    # Under this ε an upper limit is enough, and the precision is relative to at least this.
    least_of_interest: float = 0.0


# Times are far less noisy than ε, so their standard error is held to this fraction of ε's
# precision.
TIME_SHARE = 0.1


class FreshSamples(Protocol):
    """The forward link of one design, on samples that are independent of the search's.

    ``sampling.size`` is 0 where the terms are computed exactly.
    """

    sampling: Sampling

    @property
    def whole(self) -> Forward:
        """The forward link on all the samples, at the accuracy of a reported result."""

    def for_tuning(self) -> Forward:
        """The forward link on the same samples, in a form that is quick for many thresholds."""

    def without(self, batch: int) -> Forward:
        """The forward link with one of the ``BATCHES`` left out, for the jackknife.

        Only the differences between these results are used, so they may share a bias.
        """

    def allowances(self, log_epsilon: Callable[[Forward], float]) -> Allowances:
        """The allowances of a design. ``log_epsilon`` gives its log ε on any forward link."""

    def errors(self, gamma_dec: Floats) -> int | None:
        """The number of failures drawn at these thresholds. None if failures are not counted."""


class TermsTable(NamedTuple):
    """The ``terms`` [threshold, round] at each of the ascending thresholds ``gamma_dec``."""

    gamma_dec: Floats
    terms: ForwardTerms


class Coded(NamedTuple):
    """A real code, and its payload in bits."""

    code: CodeSpec
    bits: int
    # True to select the ``screen`` of the code's source, instead of that source itself.
    is_screen: bool = False


class SearchCost(NamedTuple):
    """Hints for the search, from a source on which each design is slow to evaluate."""

    # The smallest improvement in log(time) that justifies trying more designs.
    resolution: float = 0.0
    # Whether the packets of a single design are enough work to keep several workers busy.
    divides_designs: bool = False


class Source(ABC):
    """A supplier of forward terms for one channel and seed. It draws and caches samples on demand.

    There are two independent sets of samples. The search's samples rank designs, and double with
    each ``depth``. Fresh samples give the reported results, free of the search's selection bias,
    and double with each ``level``.
    """

    # Whether the metric has point masses (atoms), so that the terms jump as γ_dec passes one.
    has_atoms = False
    # Whether confirming a design can take far longer than the whole search.
    is_costly = False
    coded: Coded | None = None
    # Where designs are slow to evaluate, a quick approximate source that shortlists them.
    screen: "Source | None" = None

    def __init__(self, channel: ChannelModel, seed: int) -> None:
        self.channel = channel
        self.seed = seed
        self.symbols_drawn = 0
        self._caches: list[ByteCache[Any]] = []
        self._name = int.from_bytes(hashlib.sha256(channel.forward_key().encode()).digest()[:16])

    @property
    def is_screen(self) -> bool:
        return self.coded is not None and self.coded.is_screen

    def new_cache(self, limit: float, size: Callable[[_Value], int]) -> ByteCache[_Value]:
        """A new cache of at most ``limit`` bytes, which ``forget`` will empty."""
        self._caches.append(cache := ByteCache(limit, size))
        return cache

    def forget(self) -> None:
        """Free the cached samples now, since reference cycles may keep the source itself alive."""
        for cache in self._caches:
            cache.clear()

    def generator(self, *place: int) -> np.random.Generator:
        """The random stream of the batch with the indices ``place``.

        By convention the first index is 0 for the search's samples and positive for all others.
        """
        stream = np.random.SeedSequence(self.seed, spawn_key=(self._name, *place))
        return np.random.default_rng(stream)

    def search_cost(self, study: Study) -> SearchCost:
        """Hints on the cost of evaluating a design on the search's samples."""
        return SearchCost()

    def search_samples(self, study: Study, known: Any = None) -> Any:
        """The search's samples for copying to another worker, or None if it should draw its own.

        The receiving worker passes the copy as ``known``, which puts it in that worker's cache.
        """
        return None

    def depth_for(self, level: int) -> int:
        """The search depth with at most a quarter as many samples as the fresh ``level`` has.

        It is 0 for a source whose search samples cannot grow.
        """
        return 0

    @abstractmethod
    def equal_rounds(
        self, study: Study, layout: RoundLayout, rounds: int, depth: int
    ) -> TermsTable:
        """The terms of equal rounds at every γ_dec worth trying, on the search's samples."""

    @abstractmethod
    def forward(self, study: Study, layouts: Sequence[RoundLayout]) -> Forward:
        """The forward link over ``layouts``, on the search's samples."""

    @abstractmethod
    def fresh(self, study: Study, design: AnyDesign, level: int) -> FreshSamples:
        """Fresh samples of the rounds of ``design``, valid at its γ_dec and at shifts of them.

        A shift adds the same amount to every threshold that ``Design.shifting`` marks.
        """

    @abstractmethod
    def mean_metric(self, study: Study, layout: RoundLayout) -> float:
        """The typical increase, in nats, of the sent codeword's metric over one round."""
