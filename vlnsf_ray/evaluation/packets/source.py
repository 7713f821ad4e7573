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
from vlnsf_ray.channels.layouts import RoundLayout
from vlnsf_ray.evaluation.cache import ByteCache
from vlnsf_ray.evaluation.journal import TaskProgress, current_journal
from vlnsf_ray.evaluation.packets.sampler import SamplingPlan, Tallied, Transmission
from vlnsf_ray.evaluation.packets.searched import SearchedForward, SearchPackets
from vlnsf_ray.evaluation.packets.table import Thresholds
from vlnsf_ray.evaluation.packets.tallies import Tallies, Tally, place_of, tree_sum
from vlnsf_ray.evaluation.performance import gamma_range, layouts_of
from vlnsf_ray.evaluation.source import Coded, Forward, FreshSamples, SearchCost, Source, TermsTable
from vlnsf_ray.evaluation.work import run_tasks, state_name
from vlnsf_ray.spec.design import AnyDesign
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
        self._plans: ByteCache[SamplingPlan] = self.new_cache(1e6, lambda _: 10_000)
        self._drawn: ByteCache[Tallies] = self.new_cache(
            100e6, lambda known: sum(each.sums.nbytes for each in known.batches)
        )

    def search_cost(self, study: Study) -> SearchCost:
        return self.search.cost(study)

    def search_samples(self, study: Study, known: Any = None) -> Any:
        return self.search.samples(study, known)

    def mean_metric(self, study: Study, layout: RoundLayout) -> float:
        return self.search.mean_metric(study, layout)

    def equal_rounds(
        self, study: Study, layout: RoundLayout, rounds: int, depth: int
    ) -> TermsTable:
        low, high = gamma_range(study, rounds)
        at = Thresholds(np.full(rounds, low), np.ones(rounds, np.bool_))
        if high > low:
            at = at._replace(step=(high - low) / (_RANKED_SETS - 1), sets=_RANKED_SETS)
        layouts = [layout._replace(rv=study.usual_version(nu)) for nu in range(rounds)]
        return TermsTable(at.values()[:, 0], self.search.terms(study, layouts, at))

    def forward(self, study: Study, layouts: Sequence[RoundLayout]) -> Forward:
        return SearchedForward(self.search, study, layouts)

    def fresh(self, study: Study, design: AnyDesign, level: int) -> FreshSamples:
        plan = self._plans.get((study.key, design), lambda: self.receiver.plan(self, study, design))
        layouts, at = layouts_of(study, design), _thresholds(design, plan.max_threshold_shift)
        # Studies that differ only in their feedback link can share these packets.
        ends, end = at.values()[[0, -1]].tolist(), plan.packets(level) // plan.chunk
        key = state_name(self, study.requirement, layouts, plan[:3], plan.chunk, ends)
        if (known := self._drawn.get(key, Tallies)).position != end:
            name = state_name(self, key, end)
            known = current_journal().recall(name, Tallies) or known
            known = known if known.position <= end else Tallies()
            known = self._drawn.keep(key, self._extend(known, end, name, study, layouts, plan, at))
        drawn = Tallied(design, plan, level, at, list(known.batches))
        return self.receiver.samples(self, study, drawn)

    def _extend(
        self,
        known: Tallies,
        end: int,
        name: str,
        study: Study,
        layouts: Sequence[RoundLayout],
        plan: SamplingPlan,
        at: Thresholds,
    ) -> Tallies:
        """Add the chunks from ``known.position`` up to ``end`` to ``known``, with checkpoints."""
        chunk, sampling = plan.chunk, plan.sampling
        fewest = max(int(_SHORTEST_TASK_SECONDS / self.receiver.seconds(study, layouts) / chunk), 1)
        expected = plan.packets(min(sampling.expected_level or 0, sampling.highest_level))
        progress = TaskProgress(name, known.position * chunk, end * chunk, expected)
        self.symbols_drawn += (end - known.position) * chunk * sum(layout.n for layout in layouts)

        def calls(position: int) -> Iterator[tuple[Any, ...]]:
            while position < end:
                batch, rest = place_of(position)
                timely = (
                    int(_LONGEST_TASK_SECONDS / (progress.pace * chunk)) if progress.pace else 0
                )
                size = min(max(min(timely, (end - position) // _FEWEST_TASKS), fewest), len(rest))
                # A task must be a subtree of the summation tree (see ``tallies``): its size is a
                # power of two that divides its position.
                size = math.gcd(1 << size.bit_length() - 1, position)
                yield study, layouts, plan, at, batch, rest[:size]
                position += size

        for (drawn, chunks), seconds in run_tasks(self, tally_chunks, calls(known.position)):
            known = known.after(drawn, chunks)
            progress.advance(chunks * chunk, seconds, known)
        return known


def _thresholds(design: AnyDesign, max_threshold_shift: float) -> Thresholds:
    """The threshold sets to tally: the design's γ_dec, and its shifts up and down."""
    gammas = np.array(design.gammas)
    shifting = np.array(design.shifting)
    if not max_threshold_shift:
        return Thresholds(gammas, shifting)
    sets = min(max(2 ** int(math.log2(_MOST_CELLS / gammas.size)) + 1, _FEWEST_SETS), _MOST_SETS)
    return Thresholds(
        gammas - max_threshold_shift * shifting,
        shifting,
        2 * max_threshold_shift / (sets - 1),
        sets,
    )


def tally_chunks(
    source: Packets,
    study: Study,
    layouts: Sequence[RoundLayout],
    plan: SamplingPlan,
    at: Thresholds,
    batch: int,
    chunks: range,
) -> tuple[Tally, int]:
    """Draw, receive and tally ``chunks`` of one fresh batch. Returns the tally and chunk count."""
    # Arrays from another worker are read-only, and numba would compile again for that type.
    at = at._replace(lowest=at.lowest.copy(), shifting=at.shifting.copy())
    receiver, count = source.receiver, min(source.receiver.at_a_time(layouts), plan.chunk)

    def piece(generator: np.random.Generator) -> Tally:
        sent = Transmission.draw(source.channel, layouts, plan.process, generator, count)
        tables = receiver.receive(study, sent, plan.limits, generator)
        return replace(Tally.of(tables, at), margins=receiver.margins(study, tables[0], at))

    def leaf(chunk: int) -> Tally:
        pieces = map(piece, [source.generator(1, batch, chunk)] * (plan.chunk // count))
        return sum(pieces, next(pieces))

    return tree_sum(map(leaf, chunks)), len(chunks)
