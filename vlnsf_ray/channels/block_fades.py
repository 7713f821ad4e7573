"""The block fades and estimation errors of whole packets, importance-sampled.

Noise is isotropic, so a fade matters only through its power G, and an estimation error through its
part along the fade and the power of the rest. Both are drawn in units of their own variance, which
makes one draw serve every number of pilots.

Small ε comes from outages and from misleading estimates. A packet is therefore drawn from one part
of a mixture. A part weakens every fade by the factor exp(−λG), strengthens every error, or singles
out one block whose estimate is far off. Over several branches a packet also fails when a misleading
block undoes a strong one, so a scattered part spares fades and misleads blocks at random. The
packet's weight is its true density over that of the whole mixture. Some packets are natural, so no
weight exceeds four.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple, Self

import numpy as np

from vlnsf_ray.bounds.law import Floats
from vlnsf_ray.channels import simd
from vlnsf_ray.channels._fade_kernels import draw_vectors, estimate, sum_log_mixtures, weigh
from vlnsf_ray.channels.fades import RAREST, STRIDE, Fades, best_shares, judged
from vlnsf_ray.channels.simd import LANES, Singles, f32

# Fades weaker than this SNR are all alike to a decoder.
_WEAKEST = 0.003
_NATURAL_LANES = 176
# The mean of a misleading error, in its own standard deviations.
_SHIFT = 2.8


class _Part(NamedTuple):
    """Variances relative to the true ones. The ``victim`` block and its fade have their own."""

    fade: float = 1.0
    error: float = 1.0
    victim: int = 0
    victims_fade: float = 1.0
    victims_error: float = 1.0
    # The mean of the victim's error, against the fade.
    victims_shift: float = 0.0
    scattered: bool = False


@dataclass(frozen=True, eq=False)
class BlockFades(Fades):
    """``amplitudes[branch]`` is ‖a‖, and ``errors[block]`` has three rows."""

    amplitudes: Singles
    errors: Singles

    def block(self, number: int, n_p: int) -> Singles:
        """The rows Re t, Im t and b of the scalar channel that block ``number`` amounts to."""
        amplitudes = self.amplitudes[number % len(self.amplitudes)]
        return estimate(amplitudes, self.errors[number], f32(1 / n_p))


@dataclass(frozen=True, eq=False)
class Proposal:
    """A mixture, in which ``lanes`` says how many of every ``LANES`` packets each part draws."""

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
        """A mixture for events of any rarity."""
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

    def natural(self) -> Self:
        """Plain sampling, in which every weight is 1."""
        return replace(self, parts=self.parts[:1], lanes=(LANES,))

    def aimed_at(self, pilot: Fades, importance: Floats) -> Self:
        """The shares that estimate the mean of ``importance`` best, judged by a ``pilot`` run."""
        if not (chosen := judged(pilot, importance)).size:
            return self
        slopes, offsets = self._log_densities
        terms = slopes[:, :, None] * pilot.statistics[:, chosen]
        densities = terms.sum(axis=1) + offsets[:, None]
        squares = importance[chosen] ** 2 * pilot.weights[chosen]
        return self._sharing(
            best_shares(np.array(self.lanes) / LANES, densities, squares, steps=12)
        )

    def _sharing(self, shares: Floats) -> Self:
        """Every part keeps a few lanes, and weak fades more, for the rounds before the last."""
        least = np.array([6 if part[1:6] == (1, 0, part.fade, 1, 0) else 1 for part in self.parts])
        least[0] = _NATURAL_LANES
        ends = np.round(np.cumsum(shares) / shares.sum() * (LANES - least.sum())).astype(int)
        return replace(self, lanes=tuple((least + np.diff(ends, prepend=0)).tolist()))

    @property
    def _chances(self) -> tuple[float, float]:
        """That a scattered part spares a fade, and that it misleads a block: about one of each."""
        return min(1 / self.branches, 0.3), min(1 / self.blocks, 0.3)

    def _log_scale(self, fade: float) -> float:
        """A weakened fade's log density over the true one is this, plus (1 − 1/fade)·G."""
        return self.antennas * (self.k_factor * (1 - fade) - math.log(fade))

    @cached_property
    def _log_densities(self) -> tuple[Floats, Floats]:
        """Each part's log density over the true one is ``slopes``·statistics + ``offsets``."""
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
        # A scattered part's log density is not linear, and is a statistic of its own.
        scattered = np.array([part.scattered for part in self.parts])
        slopes[scattered] = 0
        own = np.eye(len(self.parts))[:, scattered]
        return np.hstack([slopes, own]), np.where(scattered, 0, offsets)

    def _scattered_densities(
        self, powers: Singles, energies: Singles, errors: Singles
    ) -> list[Singles]:
        """The log density of each scattered part over the true one."""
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
        """``count`` packets: a multiple of ``LANES``, or a power of two under it.

        The lanes are sorted by part, the natural one first, so only all of them together are a
        fair sample of the mixture. Fewer packets take evenly spaced lanes from a random start.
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
        # With a stream each, packets of other lengths share their first fades and errors.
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

        rows = [powers.sum(axis=0), energies.sum(axis=0)]
        for block in _victims(self.blocks):
            rows += [powers[block % self.branches], energies[block], errors[block, 0]]
        rows += self._scattered_densities(powers, energies, errors)
        amplitudes = np.sqrt(powers * f32(self.snr / (self.k_factor + 1)))
        statistics = np.array(rows)
        return BlockFades(self._weigh(statistics), statistics, amplitudes, errors)

    def weights_of(self, fades: Fades) -> Floats:
        """The weights that a multiple of ``LANES`` packets would have had under these shares."""
        return self._weigh(fades.statistics)

    def _weigh(self, statistics: Singles) -> Floats:
        (slopes, offsets), log_shares = self._log_densities, np.log(np.array(self.lanes) / LANES)
        return weigh(statistics, slopes.astype(f32), (offsets + log_shares).astype(f32))


def _victims(blocks: int) -> list[int]:
    """A bad early block holds back all later rounds, and the last block is often the longest."""
    return sorted({0, min(1, blocks - 1), blocks - 1})


def _weakenings(snr: float, k_factor: float, antennas: int, branches: int) -> list[float]:
    """The factors 1/(1 + λ) on a fade's variance, from 1 down, a stride apart."""
    gains, factors = antennas * branches, [1.0]
    while True:
        fade = factors[-1]
        fade *= math.exp(-STRIDE / math.sqrt(gains * (1 + 2 * k_factor * fade)))
        divergence = gains * (fade - 1 - math.log(fade) + k_factor * (1 - fade) ** 2)
        power = snr * antennas * fade * (1 + k_factor * fade) / (k_factor + 1)
        if divergence > RAREST or power < _WEAKEST * min(snr, 1.0):
            return factors
        factors.append(fade)
