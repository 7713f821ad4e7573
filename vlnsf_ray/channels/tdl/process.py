"""The fading process of a tapped delay line: importance sampling from a mixture of Gaussians.

``tilts`` builds the parts (components) of the mixture. This module sets their shares, which are
the fractions of the packets that they draw, and draws the packets.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate
from typing import Self

import numpy as np

from vlnsf_ray.bounds.law import Floats
from vlnsf_ray.channels import simd
from vlnsf_ray.channels.fades import Fades, SeededFades, best_shares, judged, weights_under
from vlnsf_ray.channels.simd import LANES, Singles, f32
from vlnsf_ray.channels.tdl.grid import Grid, Placed
from vlnsf_ray.channels.tdl.modes import Modes, modes_of
from vlnsf_ray.channels.tdl.tilts import tilts_of
from vlnsf_ray.threads import one_numpy_thread

# Shares that tuning cannot take away. ``_NATURAL`` goes to the true distribution, so that no weight
# exceeds four. ``_PLAIN`` goes to the parts that only weaken whole rounds, which the probabilities
# of the retransmissions rely on. ``_EVERY_PART`` is split among all, for what a tuning run missed.
_NATURAL, _PLAIN, _EVERY_PART = 0.25, 0.1, 0.1
# The fraction of a tuned share that is averaged over ``Tilts.peers``, and the steps of the tuning.
_POOLED, _STEPS = 0.7, 24
# The parts that are slow to draw are kept only if they cut the packets needed by the factor
# ``_WORTH_IT``, or if fewer than ``_FEWEST_SEEN`` packets of the tuning run contributed.
_WORTH_IT, _FEWEST_SEEN = 1.3, 100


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
class GridProcess:
    """A mixture of the first ``len(shares)`` parts of ``tilts_of(grid, rounds)``."""

    grid: Grid
    rounds: tuple[Placed, ...]
    shares: tuple[float, ...]

    @classmethod
    def broad(cls, grid: Grid, rounds: tuple[Placed, ...]) -> Self:
        """The untuned mixture, which covers failures from the common to the very rare."""
        tilts = tilts_of(grid, rounds)
        return cls(grid, rounds, ())._sharing(1 / np.bincount(tilts.peers)[tilts.peers])

    @property
    def packet_size(self) -> int:
        """The memory of one packet's fades, in units of four floats."""
        across, size = map(int, tilts_of(self.grid, self.rounds).roots.shape[:2])
        return math.ceil(across * size * self.grid.antennas / 2)

    @property
    def heaviest(self) -> float:
        return 1 / self.shares[0]

    def natural(self) -> Self:
        """Plain sampling, in which every weight is 1."""
        return replace(self, shares=(1.0,))

    def tuned_for(self, tuning_run: Fades, importance: Floats) -> Self:
        """The mixture with shares tuned on a ``tuning_run``, to estimate the mean ``importance``.

        Parts with frequency-selective fades or misleading estimates take most of the time to draw.
        They are dropped if the tuning run shows that they add little, as for codes of low rate.
        """
        if not (chosen := judged(tuning_run, importance)).size:
            return self
        tilts, count = tilts_of(self.grid, self.rounds), len(self.shares)
        with one_numpy_thread():
            densities = tilts.slopes[:count] @ tuning_run.statistics[:, chosen]
        densities += tilts.offsets[:count, None]
        squares = importance[chosen] ** 2 * tuning_run.weights[chosen]

        def best_of(parts: int) -> tuple["GridProcess", float]:
            """The tuned mixture of the first ``parts`` parts, and its estimate's second moment."""
            shares = best_shares(np.array(self.shares[:parts]), densities[:parts], squares, _STEPS)
            # A tuning run sees a fade at only a few of the positions in time or frequency where it
            # can occur, so parts that differ only in that position pool their shares.
            peers = tilts.peers[:parts]
            pooled = np.bincount(peers, shares)[peers] / np.bincount(peers)[peers]
            best = self._sharing(_POOLED * pooled + (1 - _POOLED) * shares)
            return best, float(squares @ best.weights_of(tuning_run.summary().at(chosen)))

        (whole, moment), (quick, quicks) = best_of(count), best_of(min(tilts.quick_parts, count))
        is_enough = chosen.size >= _FEWEST_SEEN and quicks < _WORTH_IT * moment
        return replace(self, shares=(quick if is_enough else whole).shares)

    def _sharing(self, aimed: Floats) -> Self:
        plain = tilts_of(self.grid, self.rounds).is_plain[: aimed.size]
        shares = _EVERY_PART / plain.size + _PLAIN * plain / max(plain.sum(), 1)
        shares[0] += _NATURAL
        shares += (1 - shares.sum()) * aimed / aimed.sum()
        return replace(self, shares=tuple(shares.tolist()))

    def draw(self, generator: np.random.Generator, count: int) -> GridFades:
        """Draw ``count`` packets in random order, so that any slice is an unbiased sample.

        In every ``LANES`` packets, each part draws its share to within one packet.
        """
        tilts, state = tilts_of(self.grid, self.rounds), simd.seed_lanes(generator)
        ends = np.cumsum(self.shares)[:-1]
        entries = np.empty((*tilts.roots.shape[:2], 2, self.grid.antennas, count), f32)
        statistics = np.zeros((tilts.slopes.shape[1], count), f32)
        is_quick = len(self.shares) <= tilts.quick_parts
        x = simd.aligned_empty((*entries.shape[:-1], LANES))
        with one_numpy_thread():
            for first in range(0, count, LANES):
                places = (generator.permutation(LANES) + generator.random()) / LANES
                simd.fill_normals(state, f32(0.5**0.5), x.reshape(-1, LANES))
                tilts.apply(np.searchsorted(ends, places, side="right"), x)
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

    def weights_of(self, fades: Fades) -> Floats:
        """The weights of ``fades`` under these shares.

        The process that drew them must have had all the parts of this one.
        """
        return self._weigh(fades.statistics)

    def _weigh(self, statistics: Singles) -> Floats:
        slopes, offsets = self._exponents
        return weights_under(np.ascontiguousarray(statistics[: slopes.shape[1]]), slopes, offsets)

    @cached_property
    def _exponents(self) -> tuple[Singles, Singles]:
        """Each part's term in the mixture's density is exp(``slopes``·statistics + ``offsets``)."""
        tilts, count = tilts_of(self.grid, self.rounds), len(self.shares)
        offsets = tilts.offsets[:count] + np.log(self.shares)
        rows = len(tilts.forms.in_time) if count <= tilts.quick_parts else None
        return tilts.slopes[:count, :rows].astype(f32), offsets.astype(f32)
