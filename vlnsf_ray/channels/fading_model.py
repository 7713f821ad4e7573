"""The base class of fading channels, for block fading and for the OFDM grid."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from vlnsf_ray.channels._modulation import Modulation, capacity_bound
from vlnsf_ray.channels.base import GaussianChannel
from vlnsf_ray.channels.fades import ChannelEstimator, Fades, FadingProcess
from vlnsf_ray.channels.feedback import FixedLink, Link, OnOffLink
from vlnsf_ray.channels.layouts import RoundLayout
from vlnsf_ray.channels.simd import Singles


class FadingModel(GaussianChannel):
    """y = h·x + CN(0, 1) at each antenna, with E|h|² = 1, and on-off feedback."""

    matched = False
    has_pilots = True
    draws_posterior = True

    # Each subclass declares these fields itself, since field order sets the order of its sweeps.
    if TYPE_CHECKING:
        receive_antennas: int | None = None
        feedback_antennas: int | None = None
        modulation: Modulation | None = None

    @property
    def antennas(self) -> int:
        """R, the number of receive antennas."""
        return self.receive_antennas or 1

    @property
    def alphabet(self) -> Modulation:
        """The modulation, QPSK unless stated."""
        return self.modulation or "qpsk"

    @property
    def line_of_sight(self) -> float:
        """The Rician K factor: the line-of-sight power over the scattered power."""
        return 0.0

    def fading_process(self, rounds: Sequence[RoundLayout]) -> FadingProcess:
        """The process that draws the fades of these rounds, before a tuning run has tuned it."""
        raise NotImplementedError

    def channel_estimator(self, rounds: Sequence[RoundLayout], fades: Fades) -> ChannelEstimator:
        """The receiver's estimator, for ``fades`` that cover these rounds."""
        raise NotImplementedError

    def normal_shapes(self, rounds: Sequence[RoundLayout]) -> list[tuple[int, ...]]:
        """The shapes of the arrays of N(0, 1) values that fix a packet's fades and pilot noise.

        The values along an array's last axis play the same role, as those of the antennas do. A
        higher SNR may lengthen the other axes.
        """
        raise NotImplementedError

    def fades_of(self, rounds: Sequence[RoundLayout], normals: Sequence[Singles]) -> Fades:
        """The fades, all of weight 1, from arrays [packet, *shape] of the ``normal_shapes``."""
        raise NotImplementedError

    def packet_size(self, rounds: Sequence[RoundLayout]) -> int:
        """The memory of one packet's fades, in units of four floats (one fading block)."""
        raise NotImplementedError

    def capacity_bound(self) -> float:
        """log(1 + R·ρ), a bound by Jensen's inequality, capped by the constellation's log M."""
        return capacity_bound(self.alphabet, self.snr * self.antennas)

    def _own_link(self) -> Link:
        if math.isinf(self.feedback_snr):
            return FixedLink()
        antennas = self.feedback_antennas or 1
        return OnOffLink(self.feedback_snr, self.line_of_sight, antennas, self.fades_last)
