"""The list decoder of 5G's polar code on one core, beside Sionna's."""

import time
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from benchmarks.measure import Reading, best_seconds
from benchmarks.nr_decoder import has_peer
from tests.codes.polar.oracles import SIONNA_POINTS, noisy_llrs, polar_of
from vlnsf_ray.channels.simd import Singles
from vlnsf_ray.codes._trellis import Bits
from vlnsf_ray.codes.polar.codec import PolarCodec

_PACKETS, _TURNS = 1024, 2

_cpu_seconds = partial(best_seconds, clock=time.process_time)


class _NeverEmpty(np.ndarray):
    """Flags of frozen bits, in which Sionna never counts none."""

    def sum(self) -> int:
        return int(np.count_nonzero(self)) or -1


def sionna_list_decoder(
    codec: PolarCodec, *, shortcut: bool = True
) -> tuple[Callable[[Bits], Bits], Callable[[Singles], Bits]]:
    """Sionna's encoder, and its decoder with 8 paths.

    With its ``shortcut``, which has no public switch, it tries only two words in a subtree that has
    no frozen bit.
    """
    import torch
    from sionna.phy.fec.polar import Polar5GDecoder, Polar5GEncoder

    torch.set_num_threads(1)
    encoder = Polar5GEncoder(codec.bits, codec.period, channel_type=codec.construction.link)
    decoder = Polar5GDecoder(encoder, dec_type="SCL", list_size=8)
    if not shortcut:
        inner = decoder._polar_dec
        inner._frozen_ind = inner._frozen_ind.view(_NeverEmpty)
        inner._tape = inner._build_tape()

    def encode(messages: Bits) -> Bits:
        return encoder(torch.from_numpy(messages).float()).numpy().astype(np.uint8)

    def decode(llrs: Singles) -> Bits:
        with torch.no_grad():
            return decoder(torch.from_numpy(-llrs)).numpy()

    return encode, decode


def with_same_noise(codec: PolarCodec, messages: Bits, llrs: Singles, words: Bits) -> Singles:
    """``llrs`` as if ``words`` had been sent. Sionna's downlink CRC gives other words than ours."""
    return np.where(words == codec.encode(messages), llrs, -llrs)


def against_sionna() -> Iterator[Reading]:
    """Both get the LLRs of the coded bits as sent, at a BLER near 1e-2."""
    is_compared = has_peer("sionna")
    for link, bits, count, snr_db, _ in SIONNA_POINTS[:4]:
        codec, name = polar_of(bits, count, link=link), f"{link}, {bits} bits in {count}"
        messages, llrs = noisy_llrs(codec, snr_db, _PACKETS)
        ours = theirs = np.inf
        if is_compared:
            encode, decode = sionna_list_decoder(codec)
            their_work = partial(decode, with_same_noise(codec, messages, llrs, encode(messages)))
        # The two take turns, so that both meet the machine in the same state.
        for _ in range(_TURNS):
            ours = min(ours, _cpu_seconds(partial(codec.decode, llrs)) / _PACKETS)
            if is_compared:
                theirs = min(theirs, _cpu_seconds(their_work, 1) / _PACKETS)
        yield Reading(f"{name}: µs a packet", ours * 1e6)
        if is_compared:
            detail = f"it takes {theirs * 1e3:.2f} ms"
            yield Reading(f"{name}: times Sionna's speed", theirs / ours, detail, 50)


def list_sizes() -> Iterator[Reading]:
    """32 bits in 128 at 0 dB."""
    for list_size in (1, 2, 4, 8, 16, 32):
        codec = polar_of(32, 128, list_size=list_size)
        work = partial(codec.decode, noisy_llrs(codec, 0, _PACKETS)[1])
        yield Reading(f"a list of {list_size}: µs a packet", 1e6 * _cpu_seconds(work) / _PACKETS)
