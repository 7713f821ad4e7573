"""Sanity checks of a user's decoder on a few noiseless packets.

Without them, a bug in the decoder would look like a poor link.
"""

import numpy as np

from vlnsf_ray.codes._trellis import Bits, Floats
from vlnsf_ray.codes.codec import Codec

_PACKETS = 4
# The magnitude of a noiseless bit's LLR, in nats.
_CLEAN = 12.0
# The number of single-bit changes to a message that are tried to find a nearby codeword.
_NEIGHBOURS = 4
# The largest acceptable slope of the confidence against true log-odds. The search's thresholds go
# up to only about three times the log-odds that the target error rate needs.
_STEEPEST = 3.5


def _messages(codec: Codec) -> Bits:
    messages = np.random.default_rng(0).integers(2, size=(_PACKETS, codec.bits), dtype=np.uint8)
    # Avoid the all-zero message, which a decoder that always returns zeros would get right.
    messages[~messages.any(axis=1), 0] = 1
    return messages


def _decode(codec: Codec, llrs: Floats) -> tuple[Bits, Floats]:
    return codec.decode_whole(llrs, np.inf, -np.inf)


def decoding_fault(codec: Codec) -> str | None:
    """An error text with cause and remedy if the decoder fails noiseless packets, or else None."""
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
    """A warning text if the confidence is badly scaled for the search's thresholds, or else None.

    The thresholds run from ``lowest`` to ``highest``. The test takes a codeword and a nearby one.
    The bits in which they differ get weak LLRs whose magnitudes sum to 1, 2 or 3 nats, and all
    other bits are noiseless. The true log-odds are then at most 1, 2 and 3 nats, and rise by at
    most 1 nat from one case to the next.
    """
    message = _messages(codec)[:1]
    flips = np.linspace(0, codec.bits - 1, _NEIGHBOURS).astype(int)
    word = codec.codewords(message)[0]
    differences = codec.codewords(message ^ np.eye(codec.bits, dtype=np.uint8)[flips]) != word
    doubted = differences[differences.sum(axis=1).argmin()]
    sizes = [np.where(doubted, nats / max(doubted.sum(), 1), _CLEAN) for nats in (1, 2, 3)]
    llrs = np.array([*sizes, np.full(word.size, _CLEAN)]) * (1 - 2.0 * word)
    *close, clean = _decode(codec, llrs)[1]
    # A CRC's pass or fail is ±inf, which has no slope to check.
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
