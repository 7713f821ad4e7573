"""The built-in forward links, round by round: fades, pilots, and the outputs of data symbols."""

import itertools
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from vlnsf_ray.channels.awgn import Awgn
from vlnsf_ray.channels.bec import Bec
from vlnsf_ray.channels.biawgn import BiAwgn
from vlnsf_ray.channels.bsc import Bsc
from vlnsf_ray.channels.fading import FadingChannel
from vlnsf_ray.channels.fading_model import FadingModel
from vlnsf_ray.channels.tdl.channel import Tdl
from vlnsf_ray.errors import InputError
from vlnsf_ray.simulator import symbols
from vlnsf_ray.simulator.decoder import Floats, Indices
from vlnsf_ray.simulator.grid import GridLink
from vlnsf_ray.spec.channel import ChannelSpec
from vlnsf_ray.spec.design import Round

_LETTER_BITS = {"qpsk": 2, "16qam": 4, "64qam": 6, "256qam": 8}

# Sends letters[packet, symbol], and gives the metric of every letter at each output.
Scores = Callable[[symbols.Letters], Floats]


class FadedBlock(NamedTuple):
    """``uses`` data symbols, under the gains ``h[packet, antenna]`` and their ``estimate``."""

    uses: int
    h: symbols.Complexes
    estimate: symbols.Complexes
    # The noise variance that the receiver assumes.
    noise: float = 1.0


def letter_bits(channel: ChannelSpec) -> int:
    """The bits that name one input. Gaussian inputs, which have no letters, count as QPSK."""
    return _LETTER_BITS.get(channel.alphabet, 2) if isinstance(channel, FadingModel | Awgn) else 1


class ForwardLink:
    """The channel of ``count`` packets. ``constellation(bits, snr)`` has a point a letter."""

    def __init__(
        self,
        channel: ChannelSpec,
        rng: Generator,
        count: int,
        constellation: Callable[[int, float], symbols.Complexes],
    ) -> None:
        self._channel, self._rng, self._count = channel, rng, count
        self._constellation, self.letter_bits = constellation, letter_bits(channel)
        # The fades that last, drawn when a branch is first used, and the blocks sent so far.
        self._fades: dict[int, symbols.Complexes] = {}
        self._numbers = itertools.count()
        self._grid = GridLink(channel, rng, count) if isinstance(channel, Tdl) else None

    def blocks(self, packets: Indices, each: Round) -> Iterator[FadedBlock]:
        """The blocks of a round, each after its pilots. Without fading there is one.

        On a grid, each resource element with data is a block.
        """
        if self._grid is not None:
            yield from (FadedBlock(1, *gains) for gains in self._grid.elements(packets, each))
            return
        channel, rng, n = self._channel, self._rng, each.n - self._channel.header_length
        if not isinstance(channel, FadingChannel):
            ones = np.ones((packets.size, 1), np.complex128)
            yield FadedBlock(n, ones, ones)
            return
        length, longer = divmod(n, channel.blocks)
        for block in range(channel.blocks):
            if channel.diversity_branches is None:
                h = symbols.fades(rng, (packets.size, channel.antennas), channel.line_of_sight)
            else:
                branch = next(self._numbers) % channel.diversity_branches
                if branch not in self._fades:
                    shape = (self._count, channel.antennas)
                    self._fades[branch] = symbols.fades(rng, shape, channel.line_of_sight)
                h = self._fades[branch][packets]
            estimate = symbols.estimate_fades(rng, h, channel.snr, each.n_p)
            yield FadedBlock(length + (block < longer) - each.n_p, h, estimate)

    def scores(self, block: FadedBlock, s: float) -> Scores:
        """The channel within ``block``, with ``s`` the scale of a fading channel's metric."""
        channel, rng = self._channel, self._rng
        if isinstance(channel, FadingModel | Awgn):
            inputs = self._constellation(self.letter_bits, channel.snr)
            s /= block.noise
            return partial(
                symbols.fading_scores, rng, inputs=inputs, s=s, h=block.h, estimate=block.estimate
            )
        if isinstance(channel, BiAwgn):
            return partial(symbols.biawgn_scores, rng, snr=channel.snr)
        if isinstance(channel, Bsc):
            return partial(symbols.bsc_scores, rng, crossover=channel.crossover)
        if isinstance(channel, Bec):
            return partial(symbols.bec_scores, rng, erasure=channel.erasure)
        raise InputError(
            f'channel "{channel.kind}" cannot be simulated; subclass vlnsf_ray.Channel'
        )
