"""The fading process of a tapped delay line: packets from a mixture of tilted Gaussians."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from vlnsf_ray.bounds.law import Floats
from vlnsf_ray.channels import simd
from vlnsf_ray.channels._fade_kernels import weigh
from vlnsf_ray.channels.fades import Fades, SeededFades, best_shares, judged
from vlnsf_ray.channels.simd import LANES, Singles, f32
from vlnsf_ray.channels.tdl import _draw_kernels as kernels
from vlnsf_ray.channels.tdl.grid import Grid, Placed
from vlnsf_ray.channels.tdl.tilts import Tilts, tilts_of

# Whatever the aim, this share of the packets is natural, so that no weight exceeds four. Weak fades
# keep a share for the rounds before the last, and all parts one for what a pilot run has missed.
_NATURAL, _PLAIN, _EVERY_PART = 0.25, 0.1, 0.1


@dataclass(frozen=True, eq=False)
class GridFades(SeededFades):
    """``entries[mode in frequency, entry, real or imaginary, antenna, packet]`` is x."""

    entries: Singles
    tilts: Tilts


@dataclass(frozen=True)
class GridProcess:
    """``shares`` are those of the parts of ``tilts_of(grid, rounds)``."""

    grid: Grid
    rounds: tuple[Placed, ...]
    shares: tuple[float, ...]

    @classmethod
    def broad(cls, grid: Grid, rounds: tuple[Placed, ...]) -> Self:
        """A mixture for events of any rarity."""
        tilts = tilts_of(grid, rounds)
        return cls(grid, rounds, ())._sharing(np.ones(tilts.forms.size))

    @property
    def packet_size(self) -> int:
        """As ``FadingModel.packet_size``."""
        across, size = map(int, tilts_of(self.grid, self.rounds).roots.shape[:2])
        return math.ceil(across * size * self.grid.antennas / 2)

    def natural(self) -> Self:
        """Plain sampling, in which every weight is 1."""
        return replace(self, shares=(1.0,))

    def aimed_at(self, pilot: Fades, importance: Floats) -> Self:
        """The shares that estimate the mean of ``importance`` best, judged by a ``pilot`` run."""
        if not (chosen := judged(pilot, importance)).size:
            return self
        tilts = tilts_of(self.grid, self.rounds)
        energies = pilot.statistics[:, chosen][tilts.forms]
        densities = tilts.offsets[:, None] - tilts.thetas[:, None] * energies
        squares = importance[chosen] ** 2 * pilot.weights[chosen]
        return self._sharing(best_shares(np.array(self.shares), densities, squares, steps=24))

    def _sharing(self, aimed: Floats) -> Self:
        plain = tilts_of(self.grid, self.rounds).is_plain
        shares = _EVERY_PART / plain.size + _PLAIN * plain / max(plain.sum(), 1)
        shares[0] += _NATURAL
        shares += (1 - shares.sum()) * aimed / aimed.sum()
        return replace(self, shares=tuple(shares.tolist()))

    def draw(self, generator: np.random.Generator, count: int) -> GridFades:
        """``count`` packets in random order, so that any slice of them is a fair sample.

        Every ``LANES`` of them have each part's share to within one packet.
        """
        tilts, state = tilts_of(self.grid, self.rounds), simd.seed_lanes(generator)
        across, size = tilts.roots.shape[:2]
        ends, total = np.cumsum(self.shares)[:-1], count + -count % LANES
        entries = np.empty((across, size, 2, self.grid.antennas, count), f32)
        statistics = np.empty((tilts.rotations.shape[-1], total), f32)
        has_bands = tilts.band_forms.shape[-1] > 0
        for first in range(0, count, LANES):
            places = (generator.permutation(LANES) + generator.random()) / LANES
            parts = np.searchsorted(ends, places, side="right")
            x = np.empty((*entries.shape[:-1], LANES), f32)
            simd.fill_normals(state, f32(0.5**0.5), x.reshape(-1, LANES))
            if has_bands:
                kernels.rotate(tilts.rotations, tilts.forms[parts], tilts.time_powers.size, True, x)
            kernels.colour(tilts.roots, parts, x.reshape(across, size, -1, LANES))
            if has_bands:
                kernels.rotate(
                    tilts.rotations, tilts.forms[parts], tilts.time_powers.size, False, x
                )
            statistics[:, first : first + LANES] = np.vstack(
                [
                    kernels.time_energies(tilts.time_forms, x.reshape(across, size, -1, LANES)),
                    kernels.band_energies(tilts.band_forms, tilts.time_powers, x),
                ]
            )
            entries[..., first : first + LANES] = x[..., : count - first]
        seeds = generator.integers(2**32, size=(4, count), dtype=np.uint32)
        statistics = statistics[:, :count]
        return GridFades(self._weigh(statistics), statistics, seeds, entries, tilts)

    def weights_of(self, fades: Fades) -> Floats:
        """The weights that these packets would have had under these shares."""
        return self._weigh(fades.statistics)

    def _weigh(self, statistics: Singles) -> Floats:
        count = statistics.shape[1]
        return weigh(np.pad(statistics, ((0, 0), (0, -count % LANES))), *self._exponents)[:count]

    @cached_property
    def _exponents(self) -> tuple[Singles, Singles]:
        """Each part's term in the mixture's density is exp(``slopes``·statistics + ``offsets``)."""
        tilts, parts = tilts_of(self.grid, self.rounds), np.arange(len(self.shares))
        slopes = np.zeros((parts.size, tilts.rotations.shape[-1]), f32)
        slopes[parts, tilts.forms[parts]] = -tilts.thetas[parts]
        return slopes, (tilts.offsets[parts] + np.log(self.shares)).astype(f32)
