"""The long checks of the convolutional codes: sections of `make validate`."""

import math
import time
from collections.abc import Iterator

import numpy as np
from scipy.special import expit

from benchmarks.measure import Reading
from tests.codes.oracles import MEMORY_8, REFERENCE, biawgn_packets, codec_of, frame_errors
from tests.oracles.coded_exact import reference_code_row
from vlnsf_ray.codes.choose import choose_codes
from vlnsf_ray.codes.codec import Codec
from vlnsf_ray.codes.convolutional import Convolutional

# The paper's link at 30 bits: the bits sent by the end of each round, and the feedback slot.
_LENGTHS, _SLOT = np.array([90, 105, 120, 145, 366]), 9
_UNDETECTED = 7e-6


def frame_error_rates() -> Iterator[Reading]:
    """`vlnsf fixed-length` against the reference values, and averaging against counting."""
    for place, (generators, termination, bits, length, snr_db, known) in enumerate(REFERENCE):
        codec = codec_of(generators, bits, termination)
        name = f"({length}, {bits}) {termination}, {snr_db} dB"
        row, _ = reference_code_row(place, precision=0.015)
        found = row["epsilon"]
        detail = f"{found:.3g} against {known:.3g}, from {row['samples']:,} packets"
        yield Reading(f"{name}: per cent off", 100 * abs(found / known - 1), detail, at_most=8)
        averaged, counted, scatter = frame_errors(codec, snr_db, length, round(2000 / known))
        gap = abs(counted - averaged) / scatter
        yield Reading(f"{name}: σ from the count", gap, f"counted {counted:.3g}", at_most=3.5)


def _channel_uses(codec: Codec, packets: int) -> tuple[float, float]:
    """Mean channel uses and their standard error, at the threshold that gives ``_UNDETECTED``.

    The feedback slots take time, but are taken to be free of errors.
    """
    parts = []
    for seed in range(packets // 10_000):
        messages, llrs = biawgn_packets(codec, 0, _LENGTHS[-1], 10_000, seed)
        parts.append(codec.confidences(llrs, _LENGTHS, messages, 18, 8)[0])
    log_odds = np.vstack(parts)
    for threshold in np.arange(8, 12, 0.005):
        stops = np.c_[log_odds[:, :-1] >= threshold, np.ones(packets)].argmax(axis=1)
        if expit(-log_odds[np.arange(packets), stops]).mean() <= _UNDETECTED:
            break
    uses = (_LENGTHS + _SLOT * np.arange(1, len(_LENGTHS) + 1))[stops]
    return uses.mean(), uses.std() / math.sqrt(packets)


def chosen() -> Iterator[Reading]:
    """The search's first choice against good generators of memory 8 that had no search."""
    packets = 60_000
    plain, error = _channel_uses(codec_of(MEMORY_8, 30), packets)
    yield Reading("memory 8 without a search: channel uses", plain, f"± {error:.2f}")
    for memory, seconds in ((8, 20), (10, 90)):
        start = time.process_time()
        best = choose_codes(Convolutional(memory=memory), 30, _LENGTHS.tolist(), math.exp(-0.5))[0]
        spent = time.process_time() - start
        yield Reading(f"memory {memory}: CPU seconds to choose", spent, at_most=seconds)
        uses, error = _channel_uses(best.build(30), packets)
        detail = f"± {error:.2f}; {' '.join(best.generators)}"
        yield Reading(
            f"memory {memory}, chosen: channel uses", uses, detail, at_most=round(plain, 2)
        )
