"""The source that simulates whole packets, for dependent rounds or a real code.

Fresh packets are too many to store. As they are drawn they are reduced to tallies (weighted sums)
at the design's thresholds and at fine shifts of them. Tallies from any number of workers add up.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from vlnsf_ray.channels.base import ChannelModel
from vlnsf_ray.evaluation.cache import ByteCache
from vlnsf_ray.evaluation.journal import Stint, current_journal
from vlnsf_ray.evaluation.packets.sampler import Aim, Tallied, Transmission
from vlnsf_ray.evaluation.packets.searched import SearchedForward, SearchPackets
from vlnsf_ray.evaluation.packets.table import Thresholds
from vlnsf_ray.evaluation.packets.tallies import Tallies, Tally, place_of, tree_sum
from vlnsf_ray.evaluation.performance import gamma_range, shapes_of
from vlnsf_ray.evaluation.source import (
    Coded,
    Forward,
    FreshSamples,
    SearchCost,
    Shape,
    Source,
    TermsTable,
)
from vlnsf_ray.evaluation.work import share, state_name
from vlnsf_ray.spec.design import Design
from vlnsf_ray.spec.study import Study

# The number of thresholds at which equal rounds are ranked.
_RANKED_SETS = 64
# The number of threshold sets at which fresh packets are tallied. Designs with very many rounds get
# fewer, to keep sets × rounds near ``_MOST_CELLS``.
_MOST_SETS, _FEWEST_SETS, _MOST_CELLS = 513, 33, 2**16
# Tasks start short and then grow, so that the study's worker can keep hundreds of helpers busy.
_SHORTEST_TASK_SECONDS, _LONGEST_TASK_SECONDS = 0.1, 4.0
# Tasks grow only while at least this many would remain.
_FEWEST_TASKS = 1024


class Packets(Source):
    """A source that simulates whole packets.

    ``search`` builds the ``SearchPackets`` that hold the search's samples. Their ``receiver`` also
    receives the fresh packets.
    """

    def __init__(
        self,
        channel: ChannelModel,
        seed: int,
        search: Callable[[Source], SearchPackets],
        coded: Coded | None = None,
    ) -> None:
        super().__init__(channel, seed)
        self.coded, self.is_costly = coded, coded is not None
        self.search = search(self)
        self.receiver, self.screen = self.search.receiver, self.search.screen
        self._aims: ByteCache[Aim] = self.new_cache(1e6, lambda _: 10_000)
        self._drawn: ByteCache[Tallies] = self.new_cache(
            100e6, lambda known: sum(each.sums.nbytes for each in known.batches)
        )

    def search_cost(self, study: Study) -> SearchCost:
        return self.search.cost(study)

    def search_samples(self, study: Study, known: Any = None) -> Any:
        return self.search.samples(study, known)

    def mean_metric(self, study: Study, shape: Shape) -> float:
        return self.search.mean_metric(study, shape)

    def equal_rounds(self, study: Study, shape: Shape, rounds: int, depth: int) -> TermsTable:
        low, high = gamma_range(study, rounds)
        at = Thresholds(np.full(rounds, low), np.ones(rounds, np.bool_))
        if high > low:
            at = at._replace(step=(high - low) / (_RANKED_SETS - 1), sets=_RANKED_SETS)
        shapes = [shape._replace(rv=study.usual_version(nu)) for nu in range(rounds)]
        return TermsTable(at.values()[:, 0], self.search.terms(study, shapes, at))

    def forward(self, study: Study, shapes: Sequence[Shape]) -> Forward:
        return SearchedForward(self.search, study, shapes)

    def fresh(self, study: Study, design: Design, level: int) -> FreshSamples:
        aim = self._aims.get((study.key, design), lambda: self.receiver.aim(self, study, design))
        shapes, at = shapes_of(study, design), _thresholds(design, aim.reach)
        # Studies that differ only in their feedback link can share these packets.
        ends, end = at.values()[[0, -1]].tolist(), aim.packets(level) // aim.chunk
        key = state_name(self, study.requirement, shapes, aim[:3], aim.chunk, ends)
        if (known := self._drawn.get(key, Tallies)).position != end:
            name = state_name(self, key, end)
            known = current_journal().recall(name, Tallies) or known
            known = known if known.position <= end else Tallies()
            known = self._drawn.keep(key, self._extend(known, end, name, study, shapes, aim, at))
        drawn = Tallied(design, aim, level, at, list(known.batches))
        return self.receiver.samples(self, study, drawn)

    def _extend(
        self,
        known: Tallies,
        end: int,
        name: str,
        study: Study,
        shapes: Sequence[Shape],
        aim: Aim,
        at: Thresholds,
    ) -> Tallies:
        """Add the chunks from ``known.position`` up to ``end`` to ``known``, with checkpoints."""
        chunk, sampling = aim.chunk, aim.sampling
        fewest = max(int(_SHORTEST_TASK_SECONDS / self.receiver.seconds(study, shapes) / chunk), 1)
        expected = aim.packets(min(sampling.expected_level or 0, sampling.highest_level))
        stint = Stint(name, known.position * chunk, end * chunk, expected)
        self.symbols_drawn += (end - known.position) * chunk * sum(shape.n for shape in shapes)

        def calls(position: int) -> Iterator[tuple[Any, ...]]:
            while position < end:
                batch, rest = place_of(position)
                timely = int(_LONGEST_TASK_SECONDS / (stint.pace * chunk)) if stint.pace else 0
                size = min(max(min(timely, (end - position) // _FEWEST_TASKS), fewest), len(rest))
                # A task must be a subtree of the summation tree (see ``tallies``): its size is a
                # power of two that divides its position.
                size = math.gcd(1 << size.bit_length() - 1, position)
                yield study, shapes, aim, at, batch, rest[:size]
                position += size

        for (drawn, chunks), seconds in share(self, tally_chunks, calls(known.position)):
            known = known.after(drawn, chunks)
            stint.advance(chunks * chunk, seconds, known)
        return known


def _thresholds(design: Design, reach: float) -> Thresholds:
    """The threshold sets to tally: the design's γ_dec, shifted by up to ±``reach`` nats."""
    gammas = np.array([each.gamma_dec for each in design.schedule])
    shifting = np.array(design.shifting)
    if not reach:
        return Thresholds(gammas, shifting)
    sets = min(max(2 ** int(math.log2(_MOST_CELLS / gammas.size)) + 1, _FEWEST_SETS), _MOST_SETS)
    return Thresholds(gammas - reach * shifting, shifting, 2 * reach / (sets - 1), sets)


def tally_chunks(
    source: Packets,
    study: Study,
    shapes: Sequence[Shape],
    aim: Aim,
    at: Thresholds,
    batch: int,
    chunks: range,
) -> tuple[Tally, int]:
    """Draw, receive and tally ``chunks`` of one fresh batch. Returns the tally and chunk count."""
    # Arrays from another worker are read-only, and numba would compile again for that type.
    at = at._replace(lowest=at.lowest.copy(), shifting=at.shifting.copy())
    receiver, count = source.receiver, min(source.receiver.at_a_time(shapes), aim.chunk)

    def piece(generator: np.random.Generator) -> Tally:
        sent = Transmission.draw(source.channel, shapes, aim.process, generator, count)
        tables = receiver.receive(study, sent, aim.limits, generator)
        return replace(Tally.of(tables, at), margins=receiver.margins(study, tables[0], at))

    def leaf(chunk: int) -> Tally:
        pieces = map(piece, [source.generator(1, batch, chunk)] * (aim.chunk // count))
        return sum(pieces, next(pieces))

    return tree_sum(map(leaf, chunks)), len(chunks)
