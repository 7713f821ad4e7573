"""The search's packets on a channel without pilots, where one table serves every design."""

from collections.abc import Callable, Iterable, Sequence
from itertools import repeat
from typing import Any

import numpy as np

from vlnsf_ray.channels.base import ChannelModel
from vlnsf_ray.channels.simd import Singles
from vlnsf_ray.evaluation.cache import ByteCache
from vlnsf_ray.evaluation.packets.table import PacketTable
from vlnsf_ray.evaluation.real_code.length_table import LengthTable, candidate_lengths
from vlnsf_ray.evaluation.real_code.reception import Flags, Limits
from vlnsf_ray.evaluation.real_code.source import RealCode, search_limits
from vlnsf_ray.evaluation.source import BATCHES, Coded, Shape, Source
from vlnsf_ray.spec.study import Study

# The seconds of decoding for each length of a table, unless counting a design's errors takes so
# many packets that the search can afford this share of them.
_LENGTH_SECONDS, _SHARE_OF_NEEDED = 4.0, 1 / 128
# A packet is decoded at about this many lengths before it is done.
_DECODINGS = 30


class DecodedByLength(RealCode):
    """The LLRs do not depend on where rounds end, so each packet is decoded at many lengths."""

    def __init__(self, channel: ChannelModel, seed: int, coded: Coded, random: Source) -> None:
        super().__init__(channel, seed, coded, random)
        self._lengths: ByteCache[LengthTable] = self.new_cache(300e6, lambda t: 2 * t.wrong.nbytes)

    def steps(self, function: Callable[..., Any], calls: list[tuple[Any, ...]]) -> Iterable[Any]:
        """The table goes along with each step, or another worker would draw it anew."""
        table = self.lengths(calls[0][0])
        return super().steps(_over_table, [(table, function, *call) for call in calls])

    def search_table(self, study: Study, shapes: Sequence[Shape]) -> PacketTable:
        table, ends = self.lengths(study), np.cumsum([shape.n for shape in shapes]).tolist()
        confidence, wrong = (
            np.array([table.at(part, n) for n in ends]) for part in (table.confidence, table.wrong)
        )
        return PacketTable(confidence, wrong, np.ones(confidence.shape[1]))

    def search_unseen(self, study: Study, shapes: Sequence[Shape], one_packet: float) -> float:
        if not self.counts_errors:
            return one_packet
        return min(self.lengths(study).rarity(sum(shape.n for shape in shapes)), one_packet)

    def lengths(self, study: Study, known: LengthTable | None = None) -> LengthTable:
        """The study's table, which is drawn unless it is held or ``known``."""
        key = (study.requirement.max_latency, self._count(study), search_limits(study))
        return self._lengths.get(key, lambda: known or self._draw(*key))

    def search_decodings(self, study: Study) -> int:
        return _DECODINGS * self._count(study)

    def _count(self, study: Study) -> int:
        affordable = _LENGTH_SECONDS / self.codec.seconds
        most = max(affordable, _SHARE_OF_NEEDED * self.expected_packets(study))
        return self.search_count(study, most, BATCHES * self.chunk // 2)

    def _draw(self, longest: int, packets: int, limits: Limits) -> LengthTable:
        # A code cannot tell its messages apart in fewer bits, so the table starts just under that.
        shortest = max((self.codec.bits - 1) // self.carrier.bits_a_symbol, 1)
        lengths = candidate_lengths(shortest, longest, 1.06 if self.counts_errors else 1.03)
        drawn = self.draw_chunks(_decode_lengths, (lengths, limits), packets // self.chunk)
        confidence, right = map(np.hstack, zip(*drawn, strict=True))
        failed = (confidence < limits.floor) | (~right & self.counts_errors)
        return LengthTable(lengths, confidence, self.wrong(confidence, failed))


def _over_table(
    source: DecodedByLength, table: LengthTable, function: Callable[..., Any], *call: Any
) -> Any:
    source.lengths(call[0], known=table)
    return function(source, *call)


def _decode_lengths(
    source: RealCode, lengths: Sequence[int], limits: Limits, chunk: int
) -> tuple[Singles, Flags]:
    shapes = [Shape(n) for n in np.diff(lengths, prepend=0).tolist()]
    return source.new_packets(source.generator(0, chunk)).decode_rounds(shapes, repeat(limits))
