"""The fading process of a tapped delay line: importance sampling from the parts of ``tilts``."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Self

import numpy as np

from vlnsf_ray.channels import simd
from vlnsf_ray.channels.fades import Fades, SeededFades
from vlnsf_ray.channels.mixture import Mixture
from vlnsf_ray.channels.simd import LANES, Singles, f32
from vlnsf_ray.channels.tdl.grid import Grid, Placed
from vlnsf_ray.channels.tdl.modes import Modes, modes_of
from vlnsf_ray.channels.tdl.tilts import Tilts, tilts_of
from vlnsf_ray.threads import one_numpy_thread


@dataclass(frozen=True, eq=False)
class GridFades(SeededFades):
    """The mode coefficients and pilot noise of packets: the vector x that ``forms`` defines.

    ``entries`` is x, as [mode in frequency, entry, real or imaginary, antenna, packet].
    """

    entries: Singles
    modes: Modes
    # As in ``Forms``. Pilot noise that ``entries`` lacks is drawn from the ``seeds``.
    noise_places: tuple[int, ...]


def normal_shapes(grid: Grid, rounds: tuple[Placed, ...]) -> list[tuple[int, ...]]:
    """The shapes of g and of each round's pilot noise, as [mode in frequency, entry, copy]."""
    modes = modes_of(grid, rounds)
    observed = [len(modes.observation(each).time) for each in rounds if grid.is_estimated]
    return [(modes.shape[0], count, 2 * grid.antennas) for count in (modes.shape[1], *observed)]


def fades_of(grid: Grid, rounds: tuple[Placed, ...], normals: Sequence[Singles]) -> GridFades:
    """The packets with these N(0, 1) values, as [packet, *shape] for the ``normal_shapes``."""
    x, count = np.moveaxis(np.concatenate(normals, axis=2), 0, -1), len(normals[0])
    entries = np.multiply(x, f32(0.5**0.5), order="C").reshape(*x.shape[:2], 2, -1, count)
    places = tuple(accumulate((each.shape[2] for each in normals[1:]), initial=0))
    statistics, seeds = np.empty((0, count), f32), np.zeros((4, count), np.uint32)
    return GridFades(np.ones(count), statistics, seeds, entries, modes_of(grid, rounds), places)


@dataclass(frozen=True)
class GridProcess(Mixture):
    """A mixture for these ``rounds``."""

    grid: Grid
    rounds: tuple[Placed, ...]

    @classmethod
    def broad(cls, grid: Grid, rounds: tuple[Placed, ...]) -> Self:
        return cls((), grid, rounds).untuned()

    @property
    def parts(self) -> Tilts:
        return tilts_of(self.grid, self.rounds)

    @property
    def packet_size(self) -> int:
        """The memory of one packet's fades, in units of four floats."""
        across, size = map(int, tilts_of(self.grid, self.rounds).roots.shape[:2])
        return math.ceil(across * size * self.grid.antennas / 2)

    def draw(self, generator: np.random.Generator, count: int) -> GridFades:
        """Draw ``count`` packets in random order, so that any slice is an unbiased sample.

        In every ``LANES`` packets, each part draws its share to within one packet.
        """
        tilts, state = tilts_of(self.grid, self.rounds), simd.seed_lanes(generator)
        entries = np.empty((*tilts.roots.shape[:2], 2, self.grid.antennas, count), f32)
        statistics = np.zeros((tilts.slopes.shape[1], count), f32)
        is_quick = len(self.shares) <= tilts.quick_parts
        x = simd.aligned_empty((*entries.shape[:-1], LANES))
        with one_numpy_thread():
            for first in range(0, count, LANES):
                parts = self.choose_parts(generator, LANES)
                simd.fill_normals(state, f32(0.5**0.5), x.reshape(-1, LANES))
                tilts.apply(parts, x)
                rows = tilts.forms.statistics(x, only_in_time=is_quick)[:, : count - first]
                statistics[: len(rows), first : first + LANES] = rows
                entries[..., first : first + LANES] = x[..., : count - first]
        seeds = generator.integers(2**32, size=(4, count), dtype=np.uint32)
        layout = tilts.modes, tilts.forms.noise_places
        return GridFades(self._weigh(statistics), statistics, seeds, entries, *layout)

    def statistics_of(self, fades: Fades) -> Singles:
        assert isinstance(fades, GridFades)
        tilts, count, rows = tilts_of(self.grid, self.rounds), fades.weights.size, []
        x = simd.aligned_empty((*tilts.roots.shape[:2], 2, self.grid.antennas, LANES))
        with one_numpy_thread():
            for first in range(0, count, LANES):
                lanes = np.arange(first, first + LANES).clip(max=count - 1)
                x[:] = fades.entries[:, : x.shape[1]].take(lanes, axis=-1)
                rows.append(tilts.forms.statistics(x, only_in_time=False))
        return np.hstack(rows)[:, :count]
