"""Block fading with pilots and the scaled nearest-neighbour metric."""

import math
from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from vlnsf_ray.bounds.law import LOG2, Floats, Law, dyadic_step, from_deficits
from vlnsf_ray.channels import simd
from vlnsf_ray.channels._modulation import LEVELS, Modulation
from vlnsf_ray.channels._qpsk_blocks import bin_qpsk_blocks
from vlnsf_ray.channels.base import Draw, Effort
from vlnsf_ray.channels.block_fades import BlockFades, Proposal
from vlnsf_ray.channels.fades import ChannelEstimator, Fades, Indices
from vlnsf_ray.channels.fading_model import FadingModel
from vlnsf_ray.channels.layouts import RoundLayout
from vlnsf_ray.channels.simd import Singles, f32
from vlnsf_ray.channels.symbols import sum_metrics
from vlnsf_ray.jit import kernel
from vlnsf_ray.spec.fields import Integer

# The histogram reaches down to the metric under an estimation error this many times its mean power.
_WORST_ERROR = 40.0
_BLOCKS_AT_A_TIME = 2**14

_Antennas = Annotated[Integer, Field(ge=1, le=256)]


class FadingChannel(FadingModel):
    """Block fading: each block has a new h, or with L diversity branches, fade number j mod L.

    j counts the blocks of a packet over all its rounds.
    """

    effort = Effort(search=2**16, batch=2**16, most_symbols=6e9)
    as_if_absent = (("receive_antennas", 1), ("modulation", "qpsk"))

    blocks_per_round: Annotated[Integer, Field(ge=1, le=1000)] = 1
    receive_antennas: _Antennas | None = None
    feedback_antennas: _Antennas | None = None
    diversity_branches: Annotated[Integer, Field(ge=1, le=64)] | None = None
    modulation: Modulation | None = None

    @property
    def blocks(self) -> int:
        return self.blocks_per_round

    @property
    def fades_last(self) -> bool:
        return self.diversity_branches is not None

    def proposal(self, blocks: int) -> Proposal:
        """The mixture that draws a packet's fades and estimation errors, for ``blocks`` blocks."""
        branches = min(self.diversity_branches or blocks, blocks)
        return Proposal.broad(self.snr, self.line_of_sight, self.antennas, branches, blocks)

    def fading_process(self, rounds: Sequence[RoundLayout]) -> Proposal:
        return self.proposal(len(rounds) * self.blocks)

    def channel_estimator(self, rounds: Sequence[RoundLayout], fades: Fades) -> ChannelEstimator:
        """The maximum-likelihood estimate from the pilots of the block itself."""
        assert isinstance(fades, BlockFades)

        def own_pilots(number: int, packets: Indices | None) -> Singles:
            gains = fades.block(number, rounds[number // self.blocks].n_p)
            return gains if packets is None else gains[:, packets]

        return own_pilots

    def normal_shapes(self, rounds: Sequence[RoundLayout]) -> list[tuple[int, ...]]:
        process = self.fading_process(rounds)
        return [(process.branches, 2 * self.antennas), (process.blocks, 2 * self.antennas)]

    def fades_of(self, rounds: Sequence[RoundLayout], normals: Sequence[Singles]) -> BlockFades:
        return self.fading_process(rounds).fades_of(*normals)

    def packet_size(self, rounds: Sequence[RoundLayout]) -> int:
        return len(rounds) * self.blocks

    def sample(self, generator: np.random.Generator, draw: Draw) -> list[Law]:
        tops = np.array([self._top(n_d, draw) for n_d in draw.lengths])
        depths = tops + [self._depth(n_d, draw) for n_d in draw.lengths]
        steps = np.array([2 * dyadic_step(depth / draw.bins) for depth in depths])
        if (self.antennas, self.alphabet) == (1, "qpsk"):
            counts = bin_qpsk_blocks(generator, self.snr, self.line_of_sight, draw, steps)
        else:
            counts = np.zeros((len(draw.lengths), draw.bins))
            proposal = self.proposal(1)
            for start in range(0, draw.count, _BLOCKS_AT_A_TIME):
                fades = proposal.draw(generator, min(draw.count - start, _BLOCKS_AT_A_TIME))
                blocks = fades.block(0, draw.n_p)
                sums = sum_metrics(
                    generator, blocks, self.alphabet, draw.s, draw.posterior, draw.lengths
                )
                _bin(sums, fades.weights, tops.astype(f32), (1 / steps).astype(f32), counts)
        rows = zip(counts, tops.tolist(), steps.tolist(), strict=True)
        return [from_deficits(*row) for row in rows]

    def _top(self, n_d: int, draw: Draw) -> float:
        """The top of the histogram: the largest metric of ``n_d`` symbols, in nats.

        With Gaussian inputs the metric is unbounded, and the rare block above this is clipped.
        """
        if levels := LEVELS[self.alphabet]:
            return 2 * n_d * LOG2 * math.log2(levels)
        strongest = (self.snr + 1 / draw.n_p) * (2 * self.antennas + 20)
        return LOG2 * math.ceil(
            (n_d * math.log1p(draw.s * strongest) + 6 * math.sqrt(n_d) + 10) / LOG2
        )

    def _depth(self, n_d: int, draw: Draw) -> float:
        """How far below zero the metric of ``n_d`` symbols can plausibly fall, in nats."""
        if draw.posterior:
            return 80.0
        error = (_WORST_ERROR + 2 * (self.antennas - 1)) / draw.n_p
        # Symbols of unequal energy can all be strong ones.
        error *= 1 if self.alphabet == "qpsk" else 1.5
        return draw.s * (n_d * (error + 2 * math.sqrt(error)) + 12 * math.sqrt(n_d * error) + 60)


@kernel
def _bin(sums: Singles, weights: Floats, tops: Singles, per_nat: Singles, counts: Floats) -> None:
    last, bins = f32(counts.shape[1] - 1), np.empty(weights.size, np.uint32)
    for row in range(tops.size):
        metrics, top, scale, histogram = sums[row], tops[row], per_nat[row], counts[row]
        for block in range(weights.size):
            place = simd.greater((top - metrics[block]) * scale + f32(0.5), f32(0))
            bins[block] = simd.truncate(simd.lesser(place, last))
        for block in range(weights.size):
            histogram[bins[block]] += weights[block]
