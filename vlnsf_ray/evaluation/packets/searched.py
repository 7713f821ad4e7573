"""The packets on which a search ranks designs. Unlike fresh packets, they are few enough to store.

One pass over a table of each packet's confidence after each round gives the terms at any
thresholds.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from vlnsf_ray.bounds.law import Floats
from vlnsf_ray.bounds.theorem import ForwardTerms
from vlnsf_ray.channels.layouts import RoundLayout
from vlnsf_ray.evaluation.packets.sampler import Receiver
from vlnsf_ray.evaluation.packets.table import PacketTable, Thresholds
from vlnsf_ray.evaluation.packets.tallies import Tally
from vlnsf_ray.evaluation.source import Forward, SearchCost, Source
from vlnsf_ray.spec.study import Study


class SearchPackets(ABC):
    """The search's stored packets. Designs see the same fades and noise, and share cached work."""

    receiver: Receiver
    # As ``Source.screen``.
    screen: Source | None = None

    @abstractmethod
    def tables(
        self, study: Study, layouts: Sequence[RoundLayout], at: Thresholds
    ) -> list[PacketTable]:
        """The packets' tables, as from ``Receiver.receive``, valid for the thresholds ``at``."""

    @abstractmethod
    def mean_metric(self, study: Study, layout: RoundLayout) -> float:
        """As ``Source.mean_metric``."""

    def cost(self, study: Study) -> SearchCost:
        """As ``Source.search_cost``."""
        return SearchCost()

    def samples(self, study: Study, known: Any) -> Any:
        """As ``Source.search_samples``."""
        return None

    def unseen(self, study: Study, layouts: Sequence[RoundLayout], one_packet: float) -> float:
        """The probability to add for failures that were never drawn.

        By default it is ``one_packet``, the worst packet's share of the total weight.
        """
        return one_packet

    def terms(self, study: Study, layouts: Sequence[RoundLayout], at: Thresholds) -> ForwardTerms:
        """The terms [set, round] at the thresholds ``at``."""
        total = Tally.of(self.tables(study, layouts, at), at)
        means = total.sums.swapaxes(2, 3) / total.weight
        unseen = np.full((at.sets, 1), self.unseen(study, layouts, total.worst[1] / total.weight))
        return self.receiver.terms_of(study, layouts, means, at.values(), unseen)


class SearchedForward(Forward):
    """A ``Forward`` on the search's packets. A search keeps many, so it stores no table itself."""

    on_spike, step = False, 1 / 64

    def __init__(
        self, packets: SearchPackets, study: Study, layouts: Sequence[RoundLayout]
    ) -> None:
        self._packets, self._study, self._layouts = packets, study, tuple(layouts)

    def terms(self, gamma_dec: Floats | float) -> ForwardTerms:
        rounds = len(self._layouts)
        at = Thresholds(gamma_dec + np.zeros(rounds), np.ones(rounds, np.bool_))
        table = self._packets.terms(self._study, self._layouts, at)
        return ForwardTerms(*(part[0] for part in table))
