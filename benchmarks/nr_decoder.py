"""The decoders of 5G's code on one core, beside Sionna's and that of the `ldpc` package."""

import importlib.util
import time
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from scipy import sparse
from scipy.special import expit

from benchmarks.measure import Reading, best_seconds
from tests.codes.nr.oracles import checks_of, nr_of, soft_buffers, whole
from vlnsf_ray.codes._trellis import Bits, Floats
from vlnsf_ray.codes.nr.codec import NrCodec

# On QPSK each bit sees bi-AWGN at the same Es/N0.
_BITS, _COUNT, _SNR_DB = 256, 864, -0.5
_PACKETS, _PEER_PACKETS, _TURNS = 2048, 128, 5

_cpu_seconds = partial(best_seconds, clock=time.process_time)
# Decodes some soft buffers, and gives the messages and the CPU seconds that count.
Peer = Callable[[Floats], tuple[Bits, float]]


def has_peer(module: str) -> bool:
    if not (found := importlib.util.find_spec(module) is not None):
        print(f"  NOT COMPARED: {module} is missing. Run: .venv/bin/pip install -e '.[peers]'")
    return found


def _used_checks(codec: NrCodec, count: int) -> sparse.csr_matrix:
    """The parity-check matrix without filler bits, and without the checks of unsent bits."""
    size = codec.graph.lifting_size
    rows = checks_of(codec.graph.base_graph, size)
    sent = whole(codec, np.ones((1, 2 * size)), np.arange(codec.size)[None] < count, 0)[0] > 0
    checks = [bits[sent[bits]] for row in rows for bits in row if sent[bits[-1]]]
    bounds = np.cumsum([0, *map(len, checks)])
    matrix = sparse.csr_matrix((np.ones(bounds[-1], np.uint8), np.concatenate(checks), bounds))
    return matrix[:, np.flatnonzero(sent)]


def sionna_decoder(codec: NrCodec, count: int = _COUNT) -> Peer:
    import torch
    from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder

    torch.set_num_threads(1)
    decoder = LDPC5GDecoder(LDPC5GEncoder(codec.graph.block_bits, count), num_iter=20)

    def decode(soft: Floats) -> tuple[Bits, float]:
        logits, start = torch.from_numpy(-soft[:, :count]), time.process_time()
        with torch.no_grad():
            blocks = decoder(logits)
        return blocks.numpy()[:, :_BITS], time.process_time() - start

    return decode


def _ldpc(codec: NrCodec) -> Peer:
    from ldpc import BpDecoder

    checks = _used_checks(codec, _COUNT)
    settings = {"bp_method": "minimum_sum", "ms_scaling_factor": 0.75, "schedule": "serial"}
    decoder = BpDecoder(checks, error_rate=0.1, max_iter=20, **settings)

    def decode(soft: Floats) -> tuple[Bits, float]:
        """It finds the errors from a syndrome. Only that is timed, not handing it the LLRs."""
        messages, seconds = [], 0.0
        for llrs in np.pad(soft[:, :_COUNT], [(0, 0), (2 * codec.graph.lifting_size, 0)]):
            hard = (llrs < 0).astype(np.uint8)
            decoder.update_channel_probs(expit(-abs(llrs)).tolist())
            syndrome, start = checks @ hard % 2, time.process_time()
            errors = decoder.decode(syndrome)
            seconds += time.process_time() - start
            messages.append((hard ^ errors)[:_BITS])
        return np.array(messages), seconds

    return decode


def against_peers() -> Iterator[Reading]:
    """256 bits in 864 at an Es/N0 of −0.5 dB on QPSK, with at most 20 iterations."""
    for rule, module, make_peer, remark, least in (
        ("sum-product", "sionna", sionna_decoder, "it floods, and never stops early", 200),
        ("min-sum", "ldpc", _ldpc, "serial min-sum, which stops early", 50),
    ):
        codec = nr_of(_BITS, decoder=rule)
        messages, soft = soft_buffers(codec, _SNR_DB, _COUNT, _PACKETS)
        decoded = codec.decoder.decode(soft)
        peer = make_peer(codec) if has_peer(module) else None
        ours, theirs, their_errors = np.inf, np.inf, 0
        # The two take turns, so that both meet the machine in the same state.
        for first in range(0, _TURNS * _PEER_PACKETS, _PEER_PACKETS):
            ours = min(ours, _cpu_seconds(partial(codec.decode_whole, soft, 0, 0), 3) / _PACKETS)
            if peer:
                rows = slice(first, first + _PEER_PACKETS)
                found, seconds = peer(soft[rows])
                their_errors += (found != messages[rows]).any(axis=1).sum()
                theirs = min(theirs, seconds / _PEER_PACKETS)
        iterations, edges = decoded.iterations.mean(), _used_checks(codec, _COUNT).nnz
        yield Reading(f"{rule}: µs a packet", ours * 1e6, f"{iterations:.2f} iterations")
        each = ours / edges / iterations
        yield Reading(f"{rule}: ns an edge and iteration", each * 1e9, f"of {edges} edges")
        if peer:
            detail = f"it takes {theirs * 1e3:.2f} ms; {remark}"
            yield Reading(f"{rule}: times {module}'s speed", theirs / ours, detail, least)
            compared = _TURNS * _PEER_PACKETS
            lost, detail = (~decoded.accepted[:compared]).sum(), f"{module} loses {their_errors}"
            yield Reading(f"{rule}: packets lost, of {compared}", lost, detail)


def sizes() -> Iterator[Reading]:
    """Other payloads, a round that cannot be decoded, and small batches, on bi-AWGN."""
    for bits, count, snr_db, packets in (
        (32, 144, 0, 512),
        (256, 864, -0.5, 512),
        (256, 864, -0.5, 8),
        (256, 400, 0.5, 512),
        (3824, 8000, 2, 128),
    ):
        name = f"{bits} bits in {count}, {snr_db} dB, {packets} at a time"
        messages, soft = soft_buffers(nr_of(bits), snr_db, count, packets)
        works = [partial(nr_of(bits).codewords, messages)] + [
            partial(nr_of(bits, decoder=rule).decode_whole, soft, 0, 0)
            for rule in ("sum-product", "min-sum")
        ]
        encoder, exact, least = (1e6 * _cpu_seconds(work, 9) / packets for work in works)
        yield Reading(name, exact, f"µs a packet; min-sum {least:.2f}, encoder {encoder:.2f}")
