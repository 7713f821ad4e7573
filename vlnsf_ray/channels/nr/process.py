"""The fading process of a packet of grants: importance sampling from the parts of ``tilts``."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from vlnsf_ray.channels import simd
from vlnsf_ray.channels.fades import Fades
from vlnsf_ray.channels.layouts import Allocation
from vlnsf_ray.channels.mixture import Mixture
from vlnsf_ray.channels.nr.slots import Propagation, packet_of
from vlnsf_ray.channels.nr.tilts import SlotTilts, tilts_of
from vlnsf_ray.channels.simd import Singles, f32


@dataclass(frozen=True, eq=False)
class SlotFades(Fades):
    """``entries`` is the vector x of ``slots``, as [entry, real or imaginary, antenna, packet]."""

    entries: Singles


def fades_of(normals: Sequence[Singles]) -> SlotFades:
    """The packets with these N(0, 1) values, as [packet, j, i, copy] for g and for each w."""
    count = len(normals[0])
    x = np.concatenate([each.reshape(count, -1, each.shape[-1]) for each in normals], axis=1)
    entries = np.multiply(np.moveaxis(x, 0, -1), f32(0.5**0.5), order="C")
    return SlotFades(
        np.ones(count), np.empty((0, count), f32), entries.reshape(x.shape[1], 2, -1, count)
    )


@dataclass(frozen=True)
class SlotProcess(Mixture):
    """A mixture for the ``allocations`` that the receiver hears."""

    propagation: Propagation
    allocations: tuple[Allocation, ...]

    @classmethod
    def broad(cls, propagation: Propagation, allocations: tuple[Allocation, ...]) -> Self:
        return cls((), propagation, allocations).untuned()

    @property
    def parts(self) -> SlotTilts:
        return tilts_of(packet_of(self.propagation, self.allocations))

    def draw(self, generator: np.random.Generator, count: int) -> SlotFades:
        size, antennas = (
            packet_of(self.propagation, self.allocations).size,
            self.propagation.grid.antennas,
        )
        x = simd.normals(simd.seed_lanes(generator), (2 * size * antennas, count))
        x = x.reshape(size, 2, antennas, count) * f32(0.5**0.5)
        self.parts.apply(self.choose_parts(generator, count), x)
        statistics = np.zeros((self.parts.slopes.shape[1], count), f32)
        if len(self.shares) == 1:
            return SlotFades(np.ones(count), statistics, x)
        statistics[: self.rows_needed] = self.parts.statistics(x, self.rows_needed)
        return SlotFades(self.weights_of(Fades(np.ones(count), statistics)), statistics, x)

    def statistics_of(self, fades: Fades) -> Singles:
        assert isinstance(fades, SlotFades)
        return self.parts.statistics(fades.entries, self.parts.slopes.shape[1])
