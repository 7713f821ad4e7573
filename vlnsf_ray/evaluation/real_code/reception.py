"""Packets of a real code, sent and decoded round by round."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vlnsf_ray.channels.coded_bits import BitChannel
from vlnsf_ray.channels.simd import Singles, f32
from vlnsf_ray.codes.codec import Codec
from vlnsf_ray.evaluation.packets.sampler import Transmission
from vlnsf_ray.jit import kernel

Bits = NDArray[np.uint8]
Indices = NDArray[np.int64]
Flags = NDArray[np.bool_]
# (block number, packets, draws) -> [packet, draw]: the N(0, 1) noise of those packets in that
# block.
BlockNoise = Callable[[int, Indices, int], Singles]

# A finite stand-in for the infinite confidence of a CRC or on the BEC, which would break the sums.
CERTAIN = 1e6


class Limits(NamedTuple):
    """Confidence levels that save decoding work in one round, in nats.

    The decoder need not be exact above ``enough`` or under ``floor`` (see ``Codec.confidences``). A
    packet whose confidence reaches ``done`` is not retransmitted.
    """

    enough: float
    floor: float
    done: float


class Decisions(NamedTuple):
    """[round, packet]: the decoder's confidence, and whether its message is the one sent."""

    confidence: Singles
    right: Flags


def decode_rounds(
    codec: Codec,
    carrier: BitChannel,
    sent: Transmission,
    messages: Bits,
    noise: BlockNoise,
    limits: Iterable[Limits | None],
) -> Decisions:
    """Send ``messages`` round by round with soft combining, and decode after each round.

    A round whose ``limits`` entry is None is sent but not decoded. Once a packet's confidence
    reaches ``done``, its last decision is repeated for the later rounds.
    """
    width = carrier.bits_a_symbol
    counts = [width * sum(sent.blocks[number].n_d for number in each) for each in sent.rounds]
    codec = codec.for_first_round(counts[0])
    alive, codewords = np.arange(len(messages)), codec.codewords(messages)
    soft = np.zeros(codewords.shape, f32)
    confidence = np.full((len(counts), alive.size), -CERTAIN, f32)
    right, before = np.zeros(confidence.shape, np.bool_), 0
    for nu, (layout, limit) in enumerate(zip(sent.layouts, limits, strict=False)):
        places = codec.places(counts[nu], before, layout.rv, width)
        before += counts[nu]
        for number in sent.rounds[nu]:
            own, places = np.split(places, [width * sent.blocks[number].n_d])
            gains = sent.gains(number, alive)
            llrs = carrier.llrs(codewords.take(own, axis=1), partial(noise, number, alive), gains)
            _add_llrs(llrs, own, soft)
        if limit is None:
            continue
        decoded, odds = codec.decode_checked(soft, limit.enough, limit.floor)
        confidence[nu, alive] = odds.clip(-CERTAIN, CERTAIN)
        right[nu, alive] = (decoded == messages).all(axis=1)
        confidence[nu + 1 :], right[nu + 1 :] = confidence[nu], right[nu]
        if not (waiting := confidence[nu, alive] < limit.done).all():
            alive, messages = alive[waiting], messages[waiting]
            codewords, soft = codewords[waiting], soft[waiting]
        if not alive.size:
            break
    return Decisions(confidence, right)


@kernel
def _add_llrs(llrs: Singles, places: Indices, soft: Singles) -> None:
    """Soft combining: the LLRs of a bit that is sent twice add."""
    for packet in range(len(llrs)):
        for bit in range(places.size):
            soft[packet, np.uint64(places[bit])] += llrs[packet, bit]
