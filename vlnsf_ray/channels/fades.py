"""What all fading processes share: weighted packets, and the gains that an estimator makes of them.

With a = √ρ·h and its estimate â, all that the metric exp(−s‖y − âx‖²/σ²) sees of any number of
antennas is z = âᴴy/‖â‖. Each data symbol therefore meets a scalar channel

    z = t·x + CN(0, 1),    q(x, z) = exp(−s·|z − b·x|²/σ²),    t = âᴴa/‖â‖,    b = ‖â‖,

where σ² is the noise variance that the receiver assumes.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from vlnsf_ray.bounds.law import Floats
from vlnsf_ray.channels.simd import Singles, Words

Indices = NDArray[np.int64]

# Neighbouring parts of a mixture are this many standard deviations apart, so that they overlap.
STRIDE = 1.6
# No part is rarer than exp(−30).
RAREST = 30.0
_PACKETS_JUDGED = 2000


class RoundLayout(Protocol):
    """What a channel needs to know of a round. ``Shape`` is one."""

    @property
    def n(self) -> int:
        """Its forward channel uses, less any header."""

    @property
    def n_p(self) -> int:
        """Its pilots."""

    @property
    def pause(self) -> int:
        """The channel uses between the previous round's ``n`` and its own."""


@dataclass(frozen=True, eq=False)
class Fades:
    """Packets, one on each place of the last axis. A process adds the fades themselves."""

    weights: Floats
    # All that the mixture's density depends on.
    statistics: Singles

    @property
    def _arrays(self) -> dict[str, NDArray[np.generic]]:
        return {name: part for name, part in vars(self).items() if isinstance(part, np.ndarray)}

    @property
    def nbytes(self) -> int:
        """The memory that they take."""
        return sum(part.nbytes for part in self._arrays.values())

    def at(self, places: Indices, weights: Floats | None = None) -> Self:
        """Some of the packets, with their own weights unless others are given."""
        chosen = {name: part.take(places, axis=-1) for name, part in self._arrays.items()}
        return replace(self, **chosen | ({} if weights is None else {"weights": weights}))  # type: ignore[arg-type]

    def summary(self) -> "Fades":
        """Only what ``FadingProcess.aimed_at`` and ``FadingProcess.weights_of`` read."""
        return Fades(self.weights, self.statistics)

    @staticmethod
    def joined(parts: Sequence["Fades"]) -> "Fades":
        """The summary of all ``parts``, which one process must have drawn."""
        weights, statistics = zip(*((part.weights, part.statistics) for part in parts), strict=True)
        return Fades(np.hstack(weights), np.hstack(statistics))


@dataclass(frozen=True, eq=False)
class SeededFades(Fades):
    """Each packet's other noise comes from its own ``seeds[word, packet]``.

    It then does not depend on which other packets are still being sent.
    """

    seeds: Words


class FadingProcess(Protocol):
    """A way to draw the fades of a design's packets, which may favour the bad ones."""

    def draw(self, generator: np.random.Generator, count: int) -> Fades:
        """A fair sample of ``count`` packets, a power of two. Their weights average to 1."""

    def natural(self) -> Self:
        """The same fades without importance sampling, so that every weight is 1."""

    def aimed_at(self, pilot: Fades, importance: Floats) -> Self:
        """The process that estimates the mean of ``importance`` best, judged by a ``pilot`` run."""

    def weights_of(self, fades: Fades) -> Floats:
        """The weights that ``fades`` would have had, if this process had drawn them."""


class SymbolGains(NamedTuple):
    """The gains of a block in which each data symbol has its own."""

    # [symbol, row, packet], with the rows Re t, Im t and b. Spare columns may follow the packets.
    rows: Singles
    # [symbol]: 1/σ².
    trust: Singles


# Where a whole block has one gain, its rows Re t, Im t and b are [row, packet], and σ² is 1.
Gains = Singles | SymbolGains


class ChannelEstimator(Protocol):
    """Turns the fades of some packets into gains, for the rounds of one design."""

    def __call__(self, number: int, packets: Indices | None) -> Gains:
        """Of the block with this number, for these packets or all."""


def judged(pilot: Fades, importance: Floats) -> Indices:
    """Enough of the pilot run's packets to stand for those that add to the mean ``importance``."""
    contributions = importance * pilot.weights
    chosen = np.flatnonzero(contributions > 1e-4 * contributions.max())
    return chosen[:: -(-chosen.size // _PACKETS_JUDGED) | 1]


def best_shares(shares: Floats, log_densities: Floats, squares: Floats, steps: int) -> Floats:
    """The shares of a mixture under which an estimate varies least, starting from ``shares``.

    ``log_densities[part, packet]`` are relative to the true density. ``squares`` is each packet's
    weight in the pilot run, times the square of what it adds to the estimate.
    """
    densities = np.exp(np.clip(log_densities, -80, 80))
    # The variance is convex in the shares, and this multiplicative step descends it.
    for _ in range(steps):
        mixture = (shares[:, None] * densities).sum(axis=0)
        shares = shares * np.sqrt((densities * (squares / mixture**2)).sum(axis=1))
        shares = np.maximum(shares / shares.sum(), 1e-9)
    return shares
