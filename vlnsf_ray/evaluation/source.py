"""The seam between the forward link and everything above it.

Theorem 1, thresholds, searches and error bars need three numbers a round from the forward link,
its ``ForwardTerms``. A ``Source`` supplies them, and nothing above it knows how.

A batch's random stream depends on the seed, the forward channel and the batch's place in the plan,
and on nothing else. Results therefore do not depend on what a cache holds or on who drew a batch,
and all designs see the same fades and noise, which keeps the search landscape smooth.
"""

import hashlib
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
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
    posterior: bool = False


class Block(NamedTuple):
    """A channel's independent unit. Without pilots it is one symbol."""

    n_d: int = 1
    n_p: int = 0
    s: float = 1.0
    posterior: bool = False


def blocks_of(channel: ChannelModel, shape: Shape) -> list[Block]:
    """The fading blocks of a round, in order. The first ones take the uses that are left over."""
    length, longer = divmod(shape.n, channel.blocks)
    return [Block(length + (k < longer) - shape.n_p, *shape[1:]) for k in range(channel.blocks)]


class Forward(Protocol):
    """The forward link over given rounds."""

    # Whether the last thresholds lay so closely under an atom that their terms are in doubt.
    on_spike: bool

    @property
    def step(self) -> float:
        """Thresholds closer than this, in nats, may not be told apart."""

    def terms(self, gamma_dec: Floats | float) -> ForwardTerms:
        """The terms for one threshold, or for one a round."""


class Allowances(NamedTuple):
    """What an upper limit adds to log ε beyond its scatter."""

    # For outcomes rarer than any that was drawn. More samples lower it.
    unseen: float
    # For the lattice or other rounding. More samples leave it as it is.
    rounding: float


class FreshSamples(Protocol):
    """Given rounds on samples that no search has seen."""

    @property
    def whole(self) -> Forward:
        """All of the samples, at the accuracy of a reported figure."""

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


@dataclass(frozen=True)
class Task:
    """``function(source, *arguments)``: pure, so any worker may run it, and more than once."""

    channel: ChannelModel
    seed: int
    coded: Coded | None
    function: Callable[..., Any]
    arguments: tuple[Any, ...]


# Gives the results in order, and may read the tasks as it goes.
Spread = Callable[[Iterable[Task]], Iterable[Any]]


def _timed(source: "Source", function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    started = time.perf_counter()
    return function(source, *arguments), time.perf_counter() - started


class Source(ABC):
    """Draws the samples of one forward channel and seed as they are needed, and keeps them.

    The search's samples choose designs, and fresh ones give their figures. Each ``depth`` of the
    first kind and each ``level`` of the second doubles their number.
    """

    # Whether the terms are known without sampling.
    is_exact = False
    # Whether they jump where γ_dec passes a value that the metric often takes.
    has_atoms = False
    coded: Coded | None = None

    def __init__(self, channel: ChannelModel, seed: int) -> None:
        self.channel = channel
        self.seed = seed
        self.symbols_drawn = 0
        # Set while other workers can take a share of the work.
        self.spread: Spread | None = None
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

    def map(self, function: Callable[..., Any], calls: Sequence[tuple[Any, ...]]) -> list[Any]:
        """The steps of a search, as ``share_out``. Each call begins with the study."""
        return self.share_out(function, calls)

    def share_out(
        self, function: Callable[..., Any], calls: Sequence[tuple[Any, ...]]
    ) -> list[Any]:
        """``function(source, *call)`` for each call, on other workers where there are any."""
        if len(calls) < 2:
            return [function(self, *call) for call in calls]
        return [result for result, _ in self.stream(function, calls)]

    def stream(
        self, function: Callable[..., Any], calls: Iterable[tuple[Any, ...]]
    ) -> Iterator[tuple[Any, float]]:
        """As ``share_out`` for any number of calls: each result, and the seconds that it took."""
        if self.spread is None:
            return (_timed(self, function, *call) for call in calls)
        place = (self.channel, self.seed, self.coded)
        return iter(self.spread(Task(*place, _timed, (function, *call)) for call in calls))

    def generator(self, *place: int) -> np.random.Generator:
        """The random stream of the batch at ``place`` in the plan."""
        stream = np.random.SeedSequence(self.seed, spawn_key=(self._name, *place))
        return np.random.default_rng(stream)

    def precision(self, study: Study) -> float:
        """The relative standard error of ε at which sampling stops."""
        return study.search.precision

    def expected_level(self, study: Study) -> int | None:
        """The level that reaches that precision at the target, where it is known beforehand."""
        return None

    def resolution(self, study: Study) -> float:
        """The least gain in log time that a search should chase, where designs are costly."""
        return 0.0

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

    @abstractmethod
    def fresh_count(self, level: int) -> int:
        """The number of fresh samples at ``level``."""

    @abstractmethod
    def highest_level(self, study: Study, shapes: Sequence[Shape]) -> int:
        """The last level at which sampling ``shapes`` stays within the channel's budget."""

    @abstractmethod
    def depth_for(self, level: int) -> int:
        """The search depth that has a quarter of the fresh samples at ``level``."""
