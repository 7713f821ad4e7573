"""The packets on which a search ranks designs. They are few enough to keep.

A table of each packet's confidence after each round serves any thresholds, in one pass over it.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from vlnsf_ray.bounds.law import Floats
from vlnsf_ray.bounds.theorem import ForwardTerms
from vlnsf_ray.evaluation.packets.sampler import Receiver
from vlnsf_ray.evaluation.packets.table import PacketTable, Thresholds
from vlnsf_ray.evaluation.packets.tallies import Tally
from vlnsf_ray.evaluation.source import SearchCost, Shape, Source
from vlnsf_ray.spec.study import Study


class SearchPackets(ABC):
    """All designs meet the same fades and noise, and share what work they can."""

    receiver: Receiver
    # As ``Source.screen``.
    screen: Source | None = None

    @abstractmethod
    def tables(self, study: Study, shapes: Sequence[Shape], at: Thresholds) -> list[PacketTable]:
        """As ``Receiver.receive`` gives them, for the thresholds ``at``."""

    @abstractmethod
    def mean_metric(self, study: Study, shape: Shape) -> float:
        """As ``Source.mean_metric``."""

    def cost(self, study: Study) -> SearchCost:
        """As ``Source.search_cost``."""
        return SearchCost()

    def samples(self, study: Study, known: Any) -> Any:
        """As ``Source.search_samples``."""
        return None

    def unseen(self, study: Study, shapes: Sequence[Shape], one_packet: float) -> float:
        """The allowance for failures that were never drawn: the weight of the worst packet."""
        return one_packet

    def terms(self, study: Study, shapes: Sequence[Shape], at: Thresholds) -> ForwardTerms:
        """The terms [set, round] at the thresholds ``at``."""
        total = Tally.of(self.tables(study, shapes, at), at)
        means = total.sums.swapaxes(2, 3) / total.weight
        unseen = np.full(at.sets, self.unseen(study, shapes, total.worst[1] / total.weight))
        return self.receiver.terms_of(study, shapes, means, at.values(), unseen)


class SearchedForward:
    """A ``Forward`` over the search's packets. It holds no table, as a search keeps many of it."""

    on_spike, step = False, 1 / 64

    def __init__(self, packets: SearchPackets, study: Study, shapes: Sequence[Shape]) -> None:
        self._packets, self._study, self._shapes = packets, study, tuple(shapes)

    def terms(self, gamma_dec: Floats | float) -> ForwardTerms:
        rounds = len(self._shapes)
        at = Thresholds(gamma_dec + np.zeros(rounds), np.ones(rounds, np.bool_))
        table = self._packets.terms(self._study, self._shapes, at)
        return ForwardTerms(*(part[0] for part in table))
