"""The source for rounds that are not independent: whole packets, sampled with weights.

The search keeps a table of each packet's confidence after each round, and any thresholds are a pass
over it. Fresh packets are too many to keep. They are tallied as they are drawn, against the
design's thresholds and fine shifts of them, and tallies from any number of workers add.
"""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from vlnsf_ray.bounds.law import Floats
from vlnsf_ray.bounds.theorem import ForwardTerms
from vlnsf_ray.channels.base import ChannelModel
from vlnsf_ray.evaluation.cache import ByteCache
from vlnsf_ray.evaluation.error_bars import UNSEEN
from vlnsf_ray.evaluation.journal import Stint, current_journal
from vlnsf_ray.evaluation.packets.table import PacketTable, Thresholds
from vlnsf_ray.evaluation.packets.tallies import Tallies, Tally, place_of, tree_sum
from vlnsf_ray.evaluation.performance import gamma_range, shapes_of
from vlnsf_ray.evaluation.source import BATCHES, Allowances, Forward, Shape, Source, TermsTable
from vlnsf_ray.spec.design import Design
from vlnsf_ray.spec.study import Study

# The thresholds at which equal rounds are ranked.
_RANKED_SETS = 64
# Fresh packets are tallied at this many thresholds, or at fewer where there are very many rounds.
_MOST_SETS, _FEWEST_SETS, _MOST_CELLS = 513, 33, 2**16
# Tasks grow to this long, so that one owner can feed hundreds of helpers, while this many remain.
_TASK_SECONDS, _FEWEST_TASKS = 4.0, 1024


class Packets(Source):
    """A subclass draws the packets, and says what their sums bound."""

    def __init__(self, channel: ChannelModel, seed: int) -> None:
        super().__init__(channel, seed)
        self._drawn: ByteCache[Tallies] = self.new_cache(
            100e6, lambda known: sum(each.sums.nbytes for each in known.batches)
        )

    @abstractmethod
    def search_tables(self, study: Study, shapes: Sequence[Shape]) -> list[PacketTable]:
        """The search's packets. The first table is that of the codeword sent."""

    @abstractmethod
    def aim(self, study: Study, design: Design) -> Any:
        """Whatever ``fresh_tables`` should know of ``design`` beyond its shapes."""

    @abstractmethod
    def fresh_tables(
        self, study: Study, shapes: Sequence[Shape], aim: Any, generator: np.random.Generator
    ) -> Iterable[list[PacketTable]]:
        """One chunk of fresh packets, as ``search_tables``, in any number of pieces."""

    @abstractmethod
    def terms_of(
        self, study: Study, shapes: Sequence[Shape], means: Floats, gammas: Floats, unseen: float
    ) -> ForwardTerms:
        """The terms [set, round] from ``means[table, sum, set, round]``.

        ``unseen`` is the probability to allow for packets worse than any that was drawn.
        """

    @abstractmethod
    def chunks_a_task(self, study: Study, shapes: Sequence[Shape]) -> int:
        """A power of two that makes a task take a fraction of a second."""

    def reach(self, study: Study) -> float:
        """How far either way fresh packets may move a threshold, in nats."""
        return 4.0

    def search_unseen(self, study: Study, shapes: Sequence[Shape], one_packet: float) -> float:
        """What the search allows for packets worse than any of its own: one like the worst."""
        return one_packet

    def expected_packets(self, study: Study) -> int:
        """Those that confirming a design should draw, within the limit. Averaging needs few."""
        return self.fresh_count(min(self.expected_level(study) or 0, self.highest_level(study, ())))

    def depth_for(self, level: int) -> int:
        """A table of more packets would outgrow memory."""
        return 0

    def search_terms(
        self, study: Study, shapes: Sequence[Shape], tables: list[PacketTable], at: Thresholds
    ) -> ForwardTerms:
        """The terms [set, round] of the search's ``tables``."""
        total = Tally.of(tables, at)
        means = total.sums.swapaxes(2, 3) / total.weight
        unseen = self.search_unseen(study, shapes, total.worst[1] / total.weight)
        return self.terms_of(study, shapes, means, at.values(), unseen)

    def equal_rounds(self, study: Study, shape: Shape, rounds: int, depth: int) -> TermsTable:
        (low, high), shapes = gamma_range(study, rounds), [shape] * rounds
        step = (high - low) / (_RANKED_SETS - 1)
        at = Thresholds(np.full(rounds, low), np.ones(rounds, np.bool_), step, _RANKED_SETS)
        terms = self.search_terms(study, shapes, self.search_tables(study, shapes), at)
        return TermsTable(at.values()[:, 0], terms)

    def forward(self, study: Study, shapes: Sequence[Shape]) -> Forward:
        return _SearchPackets(self, study, shapes)

    def fresh(self, study: Study, design: Design, level: int) -> "_FreshPackets":
        shapes, gammas = shapes_of(study, design), [each.gamma_dec for each in design.schedule]
        sets = min(
            max(2 ** int(math.log2(_MOST_CELLS / len(shapes))) + 1, _FEWEST_SETS), _MOST_SETS
        )
        shifting, reach = np.array(design.shifting), self.reach(study)
        at = Thresholds(gammas - reach * shifting, shifting, 2 * reach / (sets - 1), sets)
        key = (study.requirement, *shapes, *gammas, design.is_uniform)
        known, end = self._drawn.get(key, Tallies), BATCHES << level
        if known.position != end:
            name = (self.channel.forward_key(), self.seed, self.coded, key, level)
            if kept := current_journal().recall(name):
                known = Tallies.of(kept)
            known = known if known.position <= end else Tallies()
            if known.position < end:
                known = self._extend(known, end, name, (study, shapes, self.aim(study, design), at))
            self._drawn.keep(key, known)
        batches = list(known.batches)
        return _FreshPackets(lambda *given: self.terms_of(study, shapes, *given), at, batches)

    def _extend(self, known: Tallies, end: int, name: object, job: tuple[Any, ...]) -> Tallies:
        """Draw the chunks from ``known.position`` to ``end``."""
        chunk, fewest = self.fresh_count(0) // BATCHES, self.chunks_a_task(*job[:2])
        stint = Stint(name, known.position * chunk, end * chunk, self.expected_packets(job[0]))
        self.symbols_drawn += (end - known.position) * chunk * sum(shape.n for shape in job[1])

        def calls(position: int) -> Iterator[tuple[Any, ...]]:
            while position < end:
                batch, rest = place_of(position)
                timely = int(_TASK_SECONDS / (stint.pace * chunk)) if stint.pace else 0
                size = min(max(min(timely, (end - position) // _FEWEST_TASKS), fewest), len(rest))
                # A subtree: a power of two, at a multiple of itself.
                size = math.gcd(1 << size.bit_length() - 1, position)
                yield *job, batch, rest[:size]
                position += size

        for (drawn, chunks), seconds in self.stream(_draw, calls(known.position)):
            known = known.after(drawn, chunks)
            stint.advance(chunks * chunk, seconds, known.arrays)
        return known

    def draw_chunks(self, function: Callable[..., Any], given: Any, chunks: int) -> list[Any]:
        """``function(source, *given, chunk)``, a pair of arrays, for each of the first chunks."""
        name = (self.channel.forward_key(), self.seed, self.coded, function.__name__, given, chunks)
        arrays, size = current_journal().recall(name) or [], self.fresh_count(0) // BATCHES
        calls = [(*given, chunk) for chunk in range(len(arrays) // 2, chunks)]
        stint = Stint(name, (chunks - len(calls)) * size, chunks * size)
        for pair, seconds in self.stream(function, calls):
            arrays = [*arrays, *pair]
            stint.advance(size, seconds, arrays.copy)
        return list(zip(arrays[::2], arrays[1::2], strict=True))


def _draw(
    source: Packets,
    study: Study,
    shapes: Sequence[Shape],
    aim: Any,
    at: Thresholds,
    batch: int,
    chunks: range,
) -> tuple[Tally, int]:
    # Arrays from another worker are read-only, and numba would compile again for that type.
    at = at._replace(lowest=at.lowest.copy(), shifting=at.shifting.copy())

    def leaf(chunk: int) -> Tally:
        pieces = source.fresh_tables(study, shapes, aim, source.generator(1, batch, chunk))
        tallies = (Tally.of(tables, at) for tables in pieces)
        return sum(tallies, next(tallies))

    return tree_sum(map(leaf, chunks)), len(chunks)


class _SearchPackets:
    """A ``Forward`` over the search's packets. It holds no table, as many of it are kept."""

    on_spike, step = False, 1 / 64

    def __init__(self, source: Packets, study: Study, shapes: Sequence[Shape]) -> None:
        self._source, self._study, self._shapes = source, study, tuple(shapes)

    def terms(self, gamma_dec: Floats | float) -> ForwardTerms:
        source, study, shapes = self._source, self._study, self._shapes
        at = Thresholds(gamma_dec + np.zeros(len(shapes)), np.ones(len(shapes), np.bool_))
        table = source.search_terms(study, shapes, source.search_tables(study, shapes), at)
        return ForwardTerms(*(part[0] for part in table))


class _Tallied:
    """A ``Forward`` that knows only the shifts that were tallied, and is safe between them."""

    def __init__(self, table: ForwardTerms, at: Thresholds) -> None:
        self._table, self._at = table, at
        self.on_spike, self.step = False, at.step

    def terms(self, gamma_dec: Floats | float) -> ForwardTerms:
        at, (waiting, undetected, unresolved) = self._at, self._table
        place = round(float((gamma_dec - at.lowest)[0]) / at.step, 6)
        self.on_spike = not 0 <= place <= at.sets - 1
        place = min(max(place, 0), at.sets - 1)
        lower, upper = math.floor(place), math.ceil(place)
        wrong = np.maximum(undetected[lower], undetected[upper])
        return ForwardTerms(waiting[upper], wrong, unresolved[upper])


class _FreshPackets:
    """``FreshSamples`` from one tally a batch.

    A packet worse than any drawn would weigh about as much as the worst of a batch. The figures
    allow for one such packet, so that none is falsely zero, and the upper limit for more.
    """

    def __init__(
        self,
        terms_of: Callable[[Floats, Floats, float], ForwardTerms],
        at: Thresholds,
        batches: list[Tally],
    ) -> None:
        self._terms_of, self._at, self._batches = terms_of, at, batches
        worst = float(np.median([each.worst[1] for each in batches]))
        self._one_packet = worst / sum(each.weight for each in batches)
        self.whole = self._forward(batches, 1.0)
        self._without: dict[int, Forward] = {}

    def _forward(self, batches: list[Tally], unseen: float) -> Forward:
        total = sum(batches[1:], batches[0])
        means = total.sums.swapaxes(2, 3) / total.weight
        return _Tallied(
            self._terms_of(means, self._at.values(), unseen * self._one_packet), self._at
        )

    def for_tuning(self) -> Forward:
        return self.whole

    def without(self, batch: int) -> Forward:
        if batch not in self._without:
            others = self._batches[:batch] + self._batches[batch + 1 :]
            self._without[batch] = self._forward(others, 1.0)
        return self._without[batch]

    def allowances(self, log_epsilon: Callable[[Forward], float]) -> Allowances:
        guarded = log_epsilon(self._forward(self._batches, UNSEEN))
        return Allowances(max(guarded - log_epsilon(self.whole), 0.0), 0.0)
