"""The interfaces of fading processes and channel estimators, and their shared importance sampling.

With a = √ρ·h and its estimate â, the metric exp(−s‖y − âx‖²/σ²) depends on the antennas' outputs
only through the maximum-ratio combiner's z = âᴴy/‖â‖. Each data symbol thus sees a scalar channel

    z = t·x + CN(0, 1),    q(x, z) = exp(−s·|z − b·x|²/σ²),    t = âᴴa/‖â‖,    b = ‖â‖,

where t is the true gain, b the gain that the receiver assumes, and σ² the noise variance that it
assumes. *Gains* means the three numbers Re t, Im t and b.

Packets are importance-sampled from a mixture. A *part* is one component of the mixture, and its
*share* is the fraction of the packets that it draws. The *natural* part is the true distribution.
A packet's *weight* is its likelihood ratio: its true density over that of the whole mixture. The
shares are tuned on a *tuning run*, a small trial simulation that has nothing to do with pilots.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from vlnsf_ray.bounds.law import Floats
from vlnsf_ray.channels._fade_kernels import weigh
from vlnsf_ray.channels.simd import LANES, Singles, Words

Indices = NDArray[np.int64]

# Neighbouring parts of a mixture are this many standard deviations apart, so that they overlap.
STRIDE = 1.6
# The largest KL divergence of a part from the true distribution, in nats. The parts therefore reach
# events down to a probability of about exp(−30).
RAREST = 30.0
_PACKETS_JUDGED = 2000


@dataclass(frozen=True, eq=False)
class Fades:
    """A batch of weighted packets. The last axis of every array is the packet.

    Each fading process has a subclass that adds the arrays of the fades themselves.
    """

    weights: Floats
    # [statistic, packet]: enough to compute a packet's likelihood ratio under every part.
    statistics: Singles

    @property
    def _arrays(self) -> dict[str, NDArray[np.generic]]:
        return {name: part for name, part in vars(self).items() if isinstance(part, np.ndarray)}

    @property
    def nbytes(self) -> int:
        """The memory that the arrays take, in bytes."""
        return sum(part.nbytes for part in self._arrays.values())

    def at(self, places: Indices, weights: Floats | None = None) -> Self:
        """The packets at the indices ``places``, with their own weights unless others are given."""
        chosen = {name: part.take(places, axis=-1) for name, part in self._arrays.items()}
        return replace(self, **chosen | ({} if weights is None else {"weights": weights}))  # type: ignore[arg-type]

    def summary(self) -> "Fades":
        """Only the weights and statistics: all that ``tuned_for`` and ``weights_of`` read."""
        return Fades(self.weights, self.statistics)

    @staticmethod
    def joined(parts: Sequence["Fades"]) -> "Fades":
        """The summaries of several batches, concatenated. One process must have drawn them all."""
        weights, statistics = zip(*((part.weights, part.statistics) for part in parts), strict=True)
        return Fades(np.hstack(weights), np.hstack(statistics))


@dataclass(frozen=True, eq=False)
class SeededFades(Fades):
    """Fades with ``seeds[word, packet]``, from which the rest of each packet's noise is drawn.

    A packet's noise then does not depend on which other packets are still being sent.
    """

    seeds: Words


class FadingProcess(Protocol):
    """Draws the fades of a design's packets, and may favour bad ones by importance sampling."""

    @property
    def heaviest(self) -> float:
        """A bound on every weight: one over the natural part's share."""

    def draw(self, generator: np.random.Generator, count: int) -> Fades:
        """An unbiased sample of ``count`` packets, a power of two. The expected weight is 1."""

    def natural(self) -> Self:
        """The same process without importance sampling, so that every weight is 1."""

    def tuned_for(self, tuning_run: Fades, importance: Floats) -> Self:
        """The process with its shares tuned to estimate the mean of ``importance`` most precisely.

        ``importance`` has one value for each packet of the ``tuning_run``.
        """

    def weights_of(self, fades: Fades) -> Floats:
        """The weights that ``fades`` would have had, if this process had drawn them."""

    def statistics_of(self, fades: Fades) -> Singles:
        """The ``statistics`` of fades from ``FadingModel.fades_of``, which come without them."""


class SymbolGains(NamedTuple):
    """The gains of a block in which each data symbol has its own."""

    # [symbol, row, packet], with the rows Re t, Im t and b. Spare columns may follow the packets.
    rows: Singles
    # [symbol]: 1/σ², the inverse of the noise variance that the receiver assumes.
    trust: Singles


# If all symbols of a block share their gains, these are [row, packet] as above, and σ² is 1.
Gains = Singles | SymbolGains


class ChannelEstimator(Protocol):
    """Turns the fades of some packets into gains, for the rounds of one design."""

    def __call__(self, number: int, packets: Indices | None) -> Gains:
        """The gains of block ``number``, counted over all rounds. ``packets`` is None for all."""


def weights_under(statistics: Singles, slopes: Singles, offsets: Singles) -> Floats:
    """[packet]: 1/Σ exp(slopes·statistics + offsets), summed over the parts of a mixture."""
    count = statistics.shape[1]
    if count % LANES:
        statistics = np.pad(statistics, ((0, 0), (0, -count % LANES)))
    return weigh(statistics, slopes, offsets)[:count]


def judged(tuning_run: Fades, importance: Floats) -> Indices:
    """The indices of the tuning run's packets on which to tune the shares.

    They are the packets that add noticeably to the weighted mean of ``importance``, thinned evenly
    to at most ``_PACKETS_JUDGED``.
    """
    contributions = importance * tuning_run.weights
    chosen = np.flatnonzero(contributions > 1e-4 * contributions.max())
    return chosen[:: -(-chosen.size // _PACKETS_JUDGED) | 1]


def best_shares(shares: Floats, log_densities: Floats, squares: Floats, steps: int) -> Floats:
    """The mixture shares that minimise an estimate's variance, by ``steps`` steps from ``shares``.

    ``log_densities[part, packet]`` is the log of a part's density over the true density.
    ``squares[packet]`` is the packet's weight in the tuning run times the square of its value.
    """
    densities = np.exp(np.clip(log_densities, -80, 80))
    # The variance is convex in the shares, and each multiplicative update lowers it.
    for _ in range(steps):
        mixture = (shares[:, None] * densities).sum(axis=0)
        shares = shares * np.sqrt((densities * (squares / mixture**2)).sum(axis=1))
        shares = np.maximum(shares / shares.sum(), 1e-9)
    return shares
