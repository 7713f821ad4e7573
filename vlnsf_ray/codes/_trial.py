"""A few noiseless packets through a user's decoder, whose faults would pass for a weak link."""

import numpy as np

from vlnsf_ray.codes._trellis import Bits, Floats
from vlnsf_ray.codes.codec import Codec

_PACKETS = 4
# The LLR of a bit that has arrived cleanly, in nats.
_CLEAN = 12.0
# How many messages that differ in one bit are encoded, to find a near codeword.
_NEIGHBOURS = 4
# The search's thresholds reach about three times the log-odds that a target needs.
_STEEPEST = 3.5


def _messages(codec: Codec) -> Bits:
    messages = np.random.default_rng(0).integers(2, size=(_PACKETS, codec.bits), dtype=np.uint8)
    # Even a decoder that returns zeros whatever it gets would be right about zeros.
    messages[~messages.any(axis=1), 0] = 1
    return messages


def _decode(codec: Codec, llrs: Floats) -> tuple[Bits, Floats]:
    return codec.decode_whole(llrs, np.inf, -np.inf)


def decoding_fault(codec: Codec) -> str | None:
    """The cause and the cure, if no noiseless packet is decoded rightly."""
    messages = _messages(codec)
    llrs = _CLEAN * (1 - 2.0 * codec.codewords(messages))
    decoded = _decode(codec, llrs)[0]
    if (decoded == messages).all():
        return None
    if (_decode(codec, -llrs)[0] == messages).all():
        return (
            "decode has the opposite sign convention: it decodes noiseless packets only when "
            "their LLRs are negated. An LLR here is log P[0]/P[1], so pass -llrs to your decoder"
        )
    if (decoded[:, ::-1] == messages).all():
        return "decode gives the bits of noiseless packets in reverse order; return message[::-1]"
    if (decoded == messages).all(axis=1).any():
        return None
    return (
        f"decode got none of {_PACKETS} noiseless packets of {codec.bits} bits right; it must undo "
        "encode, from LLRs log P[0]/P[1] that are in the order of encode's bits"
    )


def confidence_fault(codec: Codec, lowest: float, highest: float) -> str | None:
    """The cause and the cure, if thresholds from ``lowest`` to ``highest`` do not suit the decoder.

    The places in which a codeword differs from a near one share 1, 2 or 3 nats, and all others
    are clean. True log-odds are then at most that, and rise by at most 1 at each step.
    """
    message = _messages(codec)[:1]
    flips = np.linspace(0, codec.bits - 1, _NEIGHBOURS).astype(int)
    word = codec.codewords(message)[0]
    differences = codec.codewords(message ^ np.eye(codec.bits, dtype=np.uint8)[flips]) != word
    doubted = differences[differences.sum(axis=1).argmin()]
    sizes = [np.where(doubted, nats / max(doubted.sum(), 1), _CLEAN) for nats in (1, 2, 3)]
    llrs = np.array([*sizes, np.full(word.size, _CLEAN)]) * (1 - 2.0 * word)
    *close, clean = _decode(codec, llrs)[1]
    # A CRC's verdict has no scale.
    rises = np.diff(close) if np.isfinite(close).all() else np.zeros(2)
    tried = f"the search tries thresholds from {lowest:.3g} to {highest:.3g} only"
    if rises.max() < 0 and clean < close[0]:
        return "its confidence falls as a message gets safer; return one that rises, like log-odds"
    if clean < lowest:
        return (
            f"a noiseless packet gets the confidence {clean:.3g}, and {tried}; "
            "return True or a large number for a safe message"
        )
    if rises.min() > _STEEPEST:
        return (
            f"its confidence rises about {rises.min():.3g} times as fast as log-odds in nats, and "
            f"{tried}, so wrong messages may pass them all; divide it by {rises.min():.3g}"
        )
    if rises.min() > 0 and close[0] > highest:
        return (
            f"a message with log-odds of at most 1 nat gets the confidence {close[0]:.3g}, and "
            f"{tried}; subtract the score of the next best message"
        )
    return None
