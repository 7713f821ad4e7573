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
    alive = np.arange(len(messages))
    symbols = [sum(sent.groups[number].n_d for number in each) for each in sent.rounds]
    carriers = [carrier.for_round(layout) for layout in sent.layouts]
    first_count = carriers[0].bits_a_symbol * symbols[0]
    buffer = codec.for_layout(sent.layouts[0], first_count).soft_buffer(messages)
    confidence = np.full((len(symbols), alive.size), -CERTAIN, f32)
    right = np.zeros(confidence.shape, np.bool_)
    for nu, (layout, limit) in enumerate(zip(sent.layouts, limits, strict=False)):
        width = carriers[nu].bits_a_symbol
        buffer.begin_round(layout, width * symbols[nu], width)
        for number in sent.rounds[nu]:
            draws, gains = partial(noise, number, alive), sent.gains(number, alive)
            channel = partial(carriers[nu].llrs, noise=draws, block=gains)
            buffer.transmit(width * sent.groups[number].n_d, channel)
        if limit is None:
            continue
        odds, right[nu, alive] = buffer.decode(limit.enough, limit.floor)
        confidence[nu, alive] = odds.clip(-CERTAIN, CERTAIN)
        confidence[nu + 1 :], right[nu + 1 :] = confidence[nu], right[nu]
        if not (waiting := confidence[nu, alive] < limit.done).all():
            alive = alive[waiting]
            buffer.keep(waiting)
        if not alive.size:
            break
    return Decisions(confidence, right)
