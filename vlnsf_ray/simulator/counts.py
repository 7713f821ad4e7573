"""What the simulator counts."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Self

import numpy as np

from vlnsf_ray.simulator.decoder import Indices


class Fate(IntEnum):
    """How a packet ends."""

    DELIVERED = 0
    UNDETECTED = 1
    FALSE_ACK = 2
    TIMEOUT = 3
    DROPPED = 4


@dataclass(frozen=True)
class Counts:
    """Counts of packets: by ``Fate``, and by the rounds τ_tx and τ_rx, 0 for one never sent.

    ``delivered`` counts the delivered packets by the last round that their receiver took in.
    """

    fates: Indices
    tau_tx: Indices
    tau_rx: Indices
    delivered: Indices

    @property
    def packets(self) -> int:
        return int(self.fates.sum())

    def __add__(self, other: Self) -> Self:
        return type(self)(*(mine + vars(other)[name] for name, mine in vars(self).items()))

    @classmethod
    def of(
        cls, rounds: int, fate: Indices, tau_tx: Indices, tau_rx: Indices, heard: Indices
    ) -> Self:
        """The counts of these packets. ``heard`` is the last round that each receiver took in."""
        return cls(
            np.bincount(fate, minlength=len(Fate)),
            np.bincount(tau_tx, minlength=rounds + 1),
            np.bincount(tau_rx, minlength=rounds + 1),
            np.bincount(heard[fate == Fate.DELIVERED], minlength=rounds + 1),
        )
