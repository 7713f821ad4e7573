"""The base class for a real code's search packets, decoded either by length or by rounds.

These packets are too few to show errors at a small target ε. A decision therefore also counts as
wrong with the probability that its log-odds imply, and fresh packets correct the thresholds later.
"""

import math
from abc import abstractmethod
from collections.abc import Sequence

from vlnsf_ray.channels.layouts import RoundLayout
from vlnsf_ray.evaluation.cache import ByteCache
from vlnsf_ray.evaluation.packets.searched import SearchPackets
from vlnsf_ray.evaluation.packets.table import PacketTable, Thresholds
from vlnsf_ray.evaluation.performance import gamma_range
from vlnsf_ray.evaluation.real_code.decoding import DecodingReceiver
from vlnsf_ray.evaluation.real_code.reception import Limits
from vlnsf_ray.evaluation.source import Source
from vlnsf_ray.spec.study import Study

_MOST_PACKETS = 2**15


def search_limits(study: Study) -> Limits:
    """Decoder limits that are valid for every threshold that the search may try."""
    low, high = gamma_range(study, 1)
    enough = math.ceil(max(high, 7 - math.log(study.requirement.epsilon))) + 1
    return Limits(enough, low, enough)


def search_count(study: Study, most: float, fewest: int) -> int:
    """The number of search packets: ``most``, capped and rounded down to a power of two.

    It is never under ``fewest``.
    """
    most = min(most, study.search.max_packets or math.inf, _MOST_PACKETS)
    return max(1 << int(most).bit_length() >> 1, fewest)


class DecodedPackets(SearchPackets):
    """A real code's search packets. ``random`` is a random code's source on the same channel."""

    receiver: DecodingReceiver

    def __init__(self, receiver: DecodingReceiver, random: Source, source: Source) -> None:
        self.receiver, self.random, self.source = receiver, random, source
        # Tuning thresholds asks for the same rounds many times over.
        self._tables: ByteCache[PacketTable] = source.new_cache(20e6, lambda t: 4 * t.wrong.nbytes)

    @abstractmethod
    def table(self, study: Study, layouts: Sequence[RoundLayout]) -> PacketTable:
        """The packets' confidences and error probabilities after each round of ``layouts``."""

    def tables(
        self, study: Study, layouts: Sequence[RoundLayout], at: Thresholds
    ) -> list[PacketTable]:
        return [self.kept_table(study, layouts)]

    def kept_table(self, study: Study, layouts: Sequence[RoundLayout]) -> PacketTable:
        """As ``table``, from a cache."""
        key = (study.requirement, study.search.max_packets, study.search.precision, *layouts)
        return self._tables.get(key, lambda: self.table(study, layouts))

    def mean_metric(self, study: Study, layout: RoundLayout) -> float:
        return self.random.mean_metric(study, layout)
