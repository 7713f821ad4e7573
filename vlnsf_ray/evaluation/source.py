"""The seam between the forward link and everything above it.

Theorem 1, thresholds, searches and error bars need three numbers a round from the forward link,
its ``ForwardTerms``. A ``Source`` supplies them, and nothing above it knows how.

A batch's random stream depends on the seed, the forward channel and the batch's place in the plan,
and on nothing else. Results therefore do not depend on what a cache holds or on who drew a batch,
and all designs see the same fades and noise, which keeps the search landscape smooth.
"""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from vlnsf_ray.bounds.law import Floats
from vlnsf_ray.bounds.theorem import ForwardTerms
from vlnsf_ray.channels.base import ChannelModel
from vlnsf_ray.evaluation.cache import ByteCache
from vlnsf_ray.spec.code import CodeSpec
from vlnsf_ray.spec.design import Design
from vlnsf_ray.spec.study import Study

# Fresh samples come in this many independent batches, whose scatter gives the error bars.
BATCHES = 16

_Value = TypeVar("_Value")


class Shape(NamedTuple):
    """The forward part of a round, less its header: ``n`` uses, ``n_p`` pilots a block."""

    n: int
    n_p: int = 0
    s: float = 1.0
    # Whether the metric is that of a codeword drawn from the decoder's posterior.
    posterior: bool = False
    # The redundancy version, where the code has them.
    rv: int = 0
    # The channel uses between the previous round's ``n`` and this one's, as ``ChannelModel.pause``
    # gives them. They fix when the round starts. That of a first round is not read.
    pause: int = 0


class Block(NamedTuple):
    """Data symbols that are sent together: a fading block, or a piece of a grid.

    For a channel without memory it is the independent unit, which without pilots is one symbol.
    """

    n_d: int = 1
    n_p: int = 0
    s: float = 1.0
    posterior: bool = False


def blocks_of(channel: ChannelModel, shape: Shape) -> list[Block]:
    """The blocks of a round, in order."""
    rest = shape.n_p, shape.s, shape.posterior
    return [Block(n_d, *rest) for n_d in channel.data_blocks(shape.n, shape.n_p)]


class Forward(Protocol):
    """The forward link over given rounds."""

    # Whether the last thresholds lay so closely under an atom that their terms are in doubt.
    on_spike: bool

    @property
    def step(self) -> float:
        """Thresholds closer than this, in nats, may not be told apart."""

    def terms(self, gamma_dec: Floats | float) -> ForwardTerms:
        """The terms for one threshold, or for one a round."""


@dataclass
class KnownTerms:
    """A ``Forward`` whose terms do not depend on the thresholds."""

    known: ForwardTerms
    on_spike: bool = False
    step: float = 1.0

    def terms(self, gamma_dec: Floats | float) -> ForwardTerms:
        return self.known


class Allowances(NamedTuple):
    """What the confidence limits allow for beyond the scatter of ε, as differences in log ε."""

    # The upper limit adds this for outcomes rarer than any that was drawn. More samples lower it.
    unseen: float = 0.0
    # It adds this for the lattice or other rounding. More samples leave it as it is.
    rounding: float = 0.0
    # ε itself includes this for one unseen outcome, which is no evidence for the lower limit.
    included: float = 0.0


class Sampling(NamedTuple):
    """How many fresh samples there are, and when there are enough. Each level doubles them."""

    level: int
    size: int
    # The last level that the budget allows.
    highest_level: int
    # The relative standard errors of ε and of the times at which sampling stops.
    precision: float
    time_precision: float
    # The level that should reach them, where it is known beforehand.
    expected_level: int | None = None
    # Whether the samples are packets with unequal weights.
    is_weighted: bool = False
    # Whether each is decoded, and so too slow to draw for no more than a smaller error bar.
    is_decoded: bool = False


# Times are far less noisy than ε, and are held to this share of its precision.
TIME_SHARE = 0.1


class FreshSamples(Protocol):
    """Given rounds on samples that no search has seen. Exact terms have a size of 0."""

    sampling: Sampling

    @property
    def whole(self) -> Forward:
        """All of the samples, at the accuracy of a reported result."""

    def for_tuning(self) -> Forward:
        """The same samples, in a form that is quick to ask about many thresholds."""

    def without(self, batch: int) -> Forward:
        """All but one of the ``BATCHES``, for a jackknife. Only their differences are used."""

    def allowances(self, log_epsilon: Callable[[Forward], float]) -> Allowances:
        """The allowances for the design whose log ε ``log_epsilon`` computes."""


class TermsTable(NamedTuple):
    """``terms`` has a row for each threshold in ``gamma_dec``, which rises."""

    gamma_dec: Floats
    terms: ForwardTerms


class Coded(NamedTuple):
    """A real code, and the payload that it carries."""

    code: CodeSpec
    bits: int
    # Whether this names the ``screen`` of the code's source.
    is_screen: bool = False


class SearchCost(NamedTuple):
    """What a search should know of designs that are slow to try."""

    # The least gain in log time that is worth trying more designs for.
    resolution: float = 0.0
    # Whether one design is enough work to keep several workers busy.
    divides_designs: bool = False


class Source(ABC):
    """Draws the samples of one forward channel and seed as they are needed, and keeps them.

    The search's samples choose designs, and fresh ones give their results. Each ``depth`` of the
    first kind and each ``level`` of the second doubles their number.
    """

    # Whether the terms jump where γ_dec passes a value that the metric often takes.
    has_atoms = False
    # Whether confirming a design can take far longer than the whole search.
    is_costly = False
    coded: Coded | None = None
    # Where designs are slow to try, a rough and quick source that finds the promising ones.
    screen: "Source | None" = None

    def __init__(self, channel: ChannelModel, seed: int) -> None:
        self.channel = channel
        self.seed = seed
        self.symbols_drawn = 0
        self._caches: list[ByteCache[Any]] = []
        self._name = int.from_bytes(hashlib.sha256(channel.forward_key().encode()).digest()[:16])

    def new_cache(self, limit: float, size: Callable[[_Value], int]) -> ByteCache[_Value]:
        """A cache of ``limit`` bytes that ``forget`` empties."""
        self._caches.append(cache := ByteCache(limit, size))
        return cache

    def forget(self) -> None:
        """Free the samples now, since references in a circle may keep the source a while."""
        for cache in self._caches:
            cache.clear()

    def generator(self, *place: int) -> np.random.Generator:
        """The random stream of the batch at ``place`` in the plan."""
        stream = np.random.SeedSequence(self.seed, spawn_key=(self._name, *place))
        return np.random.default_rng(stream)

    def search_cost(self, study: Study) -> SearchCost:
        """What it takes to try a design on the search's samples."""
        return SearchCost()

    def search_samples(self, study: Study, known: Any = None) -> Any:
        """The search's samples, if copying them to another worker is quicker than drawing them.

        That worker passes them in as ``known``.
        """
        return None

    def depth_for(self, level: int) -> int:
        """The search depth with a quarter of the fresh samples at ``level``, if memory allows."""
        return 0

    @abstractmethod
    def equal_rounds(self, study: Study, shape: Shape, rounds: int, depth: int) -> TermsTable:
        """The terms of equal rounds at every γ_dec worth trying, on the search's samples."""

    @abstractmethod
    def forward(self, study: Study, shapes: Sequence[Shape]) -> Forward:
        """The forward link over ``shapes``, on the search's samples."""

    @abstractmethod
    def fresh(self, study: Study, design: Design, level: int) -> FreshSamples:
        """The rounds of ``design`` on fresh samples, for its γ_dec and any shift of them.

        A shift moves the thresholds that ``Design.shifting`` names, by the same amount.
        """

    @abstractmethod
    def mean_metric(self, study: Study, shape: Shape) -> float:
        """What one round adds to the metric of the codeword sent, typically, in nats."""
