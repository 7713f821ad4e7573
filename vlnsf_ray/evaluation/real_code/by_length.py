"""The search's packets on a channel without pilots, where one table serves every design."""

from collections.abc import Sequence
from itertools import repeat

import numpy as np

from vlnsf_ray.channels.layouts import RoundLayout
from vlnsf_ray.channels.simd import f32
from vlnsf_ray.evaluation.cache import ByteCache
from vlnsf_ray.evaluation.packets.sampler import NoFading, Transmission
from vlnsf_ray.evaluation.packets.table import PacketTable
from vlnsf_ray.evaluation.real_code.decoding import DecodingReceiver, decoding_receiver
from vlnsf_ray.evaluation.real_code.length_table import LengthTable, candidate_lengths
from vlnsf_ray.evaluation.real_code.reception import Decisions, Limits
from vlnsf_ray.evaluation.real_code.searched import DecodedPackets, search_count, search_limits
from vlnsf_ray.evaluation.source import BATCHES, Source
from vlnsf_ray.evaluation.work import gather
from vlnsf_ray.spec.study import Study

# The budget for the table: this many seconds of decoding per length, or this share of the packets
# that confirming a design needs, whichever gives more packets.
_LENGTH_SECONDS, _SHARE_OF_NEEDED = 4.0, 1 / 128


class DecodedByLength(DecodedPackets):
    """Search packets that are decoded once at many lengths.

    Without pilots the LLRs do not depend on where rounds end, so any design can be looked up.
    """

    def __init__(self, receiver: DecodingReceiver, random: Source, source: Source) -> None:
        super().__init__(receiver, random, source)
        self._lengths: ByteCache[LengthTable] = source.new_cache(
            300e6, lambda t: 2 * t.wrong.nbytes
        )

    def samples(self, study: Study, known: LengthTable | None = None) -> LengthTable:
        key = (study.requirement.max_latency, self._count(study), search_limits(study))
        return self._lengths.get(key, lambda: known or self._draw(*key))

    def table(self, study: Study, layouts: Sequence[RoundLayout]) -> PacketTable:
        table, ends = self.samples(study), np.cumsum([layout.n for layout in layouts]).tolist()
        confidence, wrong = (
            np.array([table.at(part, n) for n in ends]) for part in (table.confidence, table.wrong)
        )
        return PacketTable(confidence, wrong, np.ones(confidence.shape[1]))

    def unseen(self, study: Study, layouts: Sequence[RoundLayout], one_packet: float) -> float:
        if not self.receiver.counts_errors:
            return one_packet
        return min(self.samples(study).rarity(sum(layout.n for layout in layouts)), one_packet)

    def _count(self, study: Study) -> int:
        affordable = _LENGTH_SECONDS / self.receiver.codec.seconds
        most = max(affordable, _SHARE_OF_NEEDED * self.receiver.expected_packets(study))
        return search_count(study, most, BATCHES * self.receiver.chunk // 2)

    def _draw(self, longest: int, packets: int, limits: Limits) -> LengthTable:
        receiver = self.receiver
        # Decoding needs at least as many coded bits as message bits, so start just under that.
        shortest = max((receiver.codec.bits - 1) // receiver.carrier.bits_a_symbol, 1)
        lengths = candidate_lengths(shortest, longest, 1.06 if receiver.counts_errors else 1.03)
        layouts = [RoundLayout(n) for n in np.diff(lengths, prepend=0).tolist()]
        calls = [(layouts, limits, chunk) for chunk in range(packets // receiver.chunk)]
        drawn = gather(self.source, decode_at_lengths, calls, receiver.chunk)
        confidence, right = map(np.hstack, zip(*drawn, strict=True))
        failed = (confidence < limits.floor) | (~right & receiver.counts_errors)
        wrong = np.where(failed, f32(1), receiver.claimed_errors(confidence, layouts))
        return LengthTable(lengths, confidence, wrong)


def decode_at_lengths(
    source: Source, layouts: Sequence[RoundLayout], limits: Limits, chunk: int
) -> Decisions:
    """Decode one chunk of the search's packets. Each round ends at one length of the table."""
    receiver, generator = decoding_receiver(source), source.generator(0, chunk)
    sent = Transmission.draw(source.channel, layouts, NoFading(), generator, receiver.chunk)
    return receiver.decide(sent, repeat(limits), generator)
