"""Importance sampling of the block fades and channel estimation errors of whole packets.

Noise is isotropic, so a fade matters only through its power G, and an estimation error only through
its component along the fade and the power of the rest. Both are drawn in units of their own
variance, so that one draw serves every number of pilots.

At small ε, packets fail through outages and through misleading channel estimates. Each packet is
therefore drawn from one part (component) of a mixture. A part can

- weaken every fade, by multiplying its density by exp(−λG);
- also raise the variance of every estimation error;
- give one block, the *victim*, a much larger error, or one that points against its fade;
- be *scattered*: leave random fades unweakened, and bias the estimates of random blocks. With
  several diversity branches, a packet also fails when a misleading block cancels a strong one.

A packet's weight is its true density over that of the whole mixture. The natural part draws from
the true distribution, often enough that no weight exceeds four.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple, Self

import numpy as np

from vlnsf_ray.bounds.law import Floats
from vlnsf_ray.channels import simd
from vlnsf_ray.channels._fade_kernels import draw_vectors, estimate, sum_log_mixtures
from vlnsf_ray.channels.fades import RAREST, STRIDE, Fades, best_shares, judged, weights_under
from vlnsf_ray.channels.simd import LANES, Singles, f32

# Fades are not weakened below this received SNR, since a decoder gets next to nothing from any.
_WEAKEST = 0.003
_NATURAL_LANES = 176
# The mean of a biased estimation error, in standard deviations of the true error.
_SHIFT = 2.8


class _Part(NamedTuple):
    """One mixture component: the variances of the fades and errors, relative to the true ones.

    The block numbered ``victim`` has variances of its own, for its fade and for its error.
    """

    fade: float = 1.0
    error: float = 1.0
    victim: int = 0
    victims_fade: float = 1.0
    victims_error: float = 1.0
    # The mean of the victim's estimation error, in the direction opposite to its fade.
    victims_shift: float = 0.0
    scattered: bool = False


@dataclass(frozen=True, eq=False)
class BlockFades(Fades):
    """The fades and estimation errors of packets under block fading.

    ``amplitudes[branch, packet]`` is ‖a‖. ``errors[block, row, packet]`` has unit variance at each
    antenna. Its rows are the real and imaginary component along the fade, and the rest's power.
    """

    amplitudes: Singles
    errors: Singles

    def block(self, number: int, n_p: int) -> Singles:
        """[row, packet]: the gains Re t, Im t and b of block ``number``, with ``n_p`` pilots."""
        amplitudes = self.amplitudes[number % len(self.amplitudes)]
        return estimate(amplitudes, self.errors[number], f32(1 / n_p))


@dataclass(frozen=True, eq=False)
class Proposal:
    """The importance-sampling mixture of block fading.

    Of every ``LANES`` packets, ``lanes[k]`` are drawn from ``parts[k]``.
    """

    snr: float
    k_factor: float
    antennas: int
    branches: int
    blocks: int
    parts: tuple[_Part, ...]
    lanes: tuple[int, ...]

    @staticmethod
    @lru_cache(maxsize=256)
    def broad(snr: float, k_factor: float, antennas: int, branches: int, blocks: int) -> "Proposal":
        """The untuned mixture, which covers failures from the common to the very rare."""
        fades = _weakenings(snr, k_factor, antennas, branches)
        errors = [math.exp(k * STRIDE / math.sqrt(antennas * blocks)) for k in range(3)]
        parts = [_Part(fade, error, 0, fade, error) for error in errors for fade in fades]
        # An estimate misleads most where the fade is about as strong as its error.
        comparable = min(2 / snr, 1.0)
        for victim in _victims(blocks):
            for fade in fades[:: 1 if branches == 1 else 2]:
                for own in (fade,) if branches == 1 else (fade, comparable):
                    parts.append(_Part(fade, 1.0, victim, own, 1 + 7 / math.sqrt(antennas)))
                    parts.append(_Part(fade, 1.0, victim, own, 1 + 1 / antennas, _SHIFT))
        if branches > 1:
            parts += [_Part(fade, 1.0, 0, fade, scattered=True) for fade in fades[1:]]
        distinct = tuple(dict.fromkeys(parts))
        even = Proposal(snr, k_factor, antennas, branches, blocks, distinct, ())
        return even._sharing(np.ones(len(distinct)))

    @property
    def heaviest(self) -> float:
        return LANES / self.lanes[0]

    def natural(self) -> Self:
        """Plain sampling, in which every weight is 1."""
        return replace(self, parts=self.parts[:1], lanes=(LANES,))

    def tuned_for(self, tuning_run: Fades, importance: Floats) -> Self:
        """The mixture, tuned on a ``tuning_run``, to estimate the mean ``importance``."""
        if not (chosen := judged(tuning_run, importance)).size:
            return self
        slopes, offsets = self._log_densities
        terms = slopes[:, :, None] * tuning_run.statistics[:, chosen]
        densities = terms.sum(axis=1) + offsets[:, None]
        squares = importance[chosen] ** 2 * tuning_run.weights[chosen]
        return self._sharing(
            best_shares(np.array(self.lanes) / LANES, densities, squares, steps=12)
        )

    def _sharing(self, shares: Floats) -> Self:
        """The mixture with its lanes divided by ``shares``, after a minimum for each part.

        Parts that only weaken the fades have a larger minimum. Tuning looks at the packet's final
        outcome, and the probabilities of needing each retransmission rely on these parts.
        """
        least = np.array([6 if part[1:6] == (1, 0, part.fade, 1, 0) else 1 for part in self.parts])
        least[0] = _NATURAL_LANES
        ends = np.round(np.cumsum(shares) / shares.sum() * (LANES - least.sum())).astype(int)
        return replace(self, lanes=tuple((least + np.diff(ends, prepend=0)).tolist()))

    @property
    def _chances(self) -> tuple[float, float]:
        """A scattered part's probabilities of not weakening a fade, and of biasing an estimate.

        They are set so that a packet has about one such fade and one such block.
        """
        return min(1 / self.branches, 0.3), min(1 / self.blocks, 0.3)

    def _log_scale(self, fade: float) -> float:
        """The constant c in log(weakened density / true density) = c + (1 − 1/``fade``)·G."""
        return self.antennas * (self.k_factor * (1 - fade) - math.log(fade))

    @cached_property
    def _log_densities(self) -> tuple[Floats, Floats]:
        """(slopes, offsets): log(part's density / true density) = slopes·statistics + offsets."""
        r, victims = self.antennas, _victims(self.blocks)
        slopes, offsets = np.zeros((len(self.parts), 2 + 3 * len(victims))), []
        for row, part in zip(slopes, self.parts, strict=True):
            fade, error, victim, own_fade, own_error, shift, _ = part
            row[:2] = 1 - 1 / fade, 1 - 1 / error
            first = 2 + 3 * victims.index(victim)
            row[first : first + 2] = 1 / fade - 1 / own_fade, 1 / error - 1 / own_error
            row[first + 2] = -2 * shift / own_error
            of_errors = r * ((self.blocks - 1) * math.log(error) + math.log(own_error))
            of_fades = (self.branches - 1) * self._log_scale(fade) + self._log_scale(own_fade)
            offsets.append(of_fades - of_errors - shift**2 / own_error)
        # A scattered part's log density is not linear in the statistics, so it is stored as one.
        scattered = np.array([part.scattered for part in self.parts])
        slopes[scattered] = 0
        own = np.eye(len(self.parts))[:, scattered]
        return np.hstack([slopes, own]), np.where(scattered, 0, offsets)

    def _scattered_densities(
        self, powers: Singles, energies: Singles, errors: Singles
    ) -> list[Singles]:
        """For each scattered part, log(its density / true density) of each packet."""
        fades = [part.fade for part in self.parts if part.scattered]
        if not fades:
            return []
        (spared, misled), variance = self._chances, 1 + 1 / self.antennas
        offset = -self.antennas * math.log(variance) - _SHIFT**2 / variance
        exponents = f32(1 - 1 / variance) * energies - f32(2 * _SHIFT / variance) * errors[:, 0]
        of_errors = sum_log_mixtures(exponents, f32(1), f32(offset), f32(misled))
        return [
            of_errors
            + sum_log_mixtures(
                powers, f32(1 - 1 / fade), f32(self._log_scale(fade)), f32(1 - spared)
            )
            for fade in fades
        ]

    def draw(self, generator: np.random.Generator, count: int) -> BlockFades:
        """Draw ``count`` packets: a multiple of ``LANES``, or a smaller power of two.

        The lanes are sorted by part, the natural one first, so the first few lanes would be a
        biased sample. A smaller count therefore takes evenly spaced lanes from a random start.
        """
        if count < LANES:
            stride = LANES // count
            lanes = np.arange(generator.integers(stride), LANES, stride)
            return self.draw(generator, LANES).at(lanes)
        by_lane: Floats = np.repeat(np.array(self.parts, np.float64), self.lanes, axis=0)
        fade, error, victim, own_fade, own_error, shift, scattered = (
            by_lane[:, k] for k in range(7)
        )
        spared, misled = (np.asarray(chance * scattered, f32) for chance in self._chances)
        r, sight = self.antennas, math.sqrt(self.antennas * self.k_factor)
        # Fades and errors have separate random streams, so that packets with different numbers of
        # blocks still share their first fades and errors.
        of_fades, of_errors = simd.seed_lanes(generator), simd.seed_lanes(generator)
        powers, vector = np.empty((self.branches, count), f32), np.empty((3, count), f32)
        for branch, power in enumerate(powers):
            variance = np.where(victim % self.branches == branch, own_fade, fade)
            laws = np.array([variance, sight * variance, spared], f32)
            draw_vectors(of_fades, laws, f32(1), f32(sight), r, vector, power)
        errors, energies = (
            np.empty((self.blocks, 3, count), f32),
            np.empty((self.blocks, count), f32),
        )
        for block in range(self.blocks):
            variance = np.where(victim == block, own_error, error)
            laws = np.array([variance, np.where(victim == block, -shift, 0), misled], f32)
            draw_vectors(
                of_errors, laws, f32(1 + 1 / r), f32(-_SHIFT), r, errors[block], energies[block]
            )

        statistics = self._statistics(powers, energies, errors)
        amplitudes = np.sqrt(powers * self._power_unit)
        return BlockFades(self._weigh(statistics), statistics, amplitudes, errors)

    @property
    def _power_unit(self) -> np.float32:
        """The SNR of the scattered part of a fade, which is the unit of its power G."""
        return f32(self.snr / (self.k_factor + 1))

    def fades_of(self, fades: Singles, errors: Singles) -> BlockFades:
        """The packets with the N(0, 1) values ``fades`` and ``errors``, without ``statistics``.

        Their axes are [packet, branch or block, real or imaginary part at an antenna].
        """
        fades, errors = fades * f32(0.5**0.5), errors.transpose(1, 2, 0) * f32(0.5**0.5)
        fades[:, :, 0] += math.sqrt(self.antennas * self.k_factor)
        amplitudes = np.sqrt(np.square(fades).sum(axis=2).T * self._power_unit, order="C")
        rest = np.square(errors[:, 2:]).sum(axis=1, keepdims=True)
        errors = np.ascontiguousarray(np.concatenate([errors[:, :2], rest], axis=1))
        return BlockFades(np.ones(len(fades)), np.empty((0, len(fades)), f32), amplitudes, errors)

    def statistics_of(self, fades: Fades) -> Singles:
        assert isinstance(fades, BlockFades)
        errors = fades.errors
        energies = errors[:, 0] ** 2 + errors[:, 1] ** 2 + errors[:, 2]
        return self._statistics(fades.amplitudes**2 / self._power_unit, energies, errors)

    def _statistics(self, powers: Singles, energies: Singles, errors: Singles) -> Singles:
        rows = [powers.sum(axis=0), energies.sum(axis=0)]
        for block in _victims(self.blocks):
            rows += [powers[block % self.branches], energies[block], errors[block, 0]]
        return np.array(rows + self._scattered_densities(powers, energies, errors))

    def weights_of(self, fades: Fades) -> Floats:
        """The weights of ``fades`` under these shares."""
        return self._weigh(fades.statistics)

    def _weigh(self, statistics: Singles) -> Floats:
        (slopes, offsets), log_shares = self._log_densities, np.log(np.array(self.lanes) / LANES)
        return weights_under(statistics, slopes.astype(f32), (offsets + log_shares).astype(f32))


def _victims(blocks: int) -> list[int]:
    """The blocks that a part may single out: the first, the second and the last.

    A bad early block lowers the metric of all later rounds, and the last is often the longest.
    """
    return sorted({0, min(1, blocks - 1), blocks - 1})


def _weakenings(snr: float, k_factor: float, antennas: int, branches: int) -> list[float]:
    """The factors 1/(1 + λ) on a fade's variance, from 1 down, ``STRIDE`` deviations apart."""
    gains, factors = antennas * branches, [1.0]
    while True:
        fade = factors[-1]
        fade *= math.exp(-STRIDE / math.sqrt(gains * (1 + 2 * k_factor * fade)))
        divergence = gains * (fade - 1 - math.log(fade) + k_factor * (1 - fade) ** 2)
        power = snr * antennas * fade * (1 + k_factor * fade) / (k_factor + 1)
        if divergence > RAREST or power < _WEAKEST * min(snr, 1.0):
            return factors
        factors.append(fade)
