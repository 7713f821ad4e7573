"""The long checks of 5G's code: sections of `make validate`."""

import math
import warnings
from collections.abc import Iterator

import numpy as np

from benchmarks.measure import Reading
from benchmarks.nr_decoder import has_peer
from tests.codes.nr.oracles import (
    LINKS,
    count_failures,
    faded_buffers,
    nr_of,
    plain_decoder,
    soft_buffers,
)
from tests.oracles.two_versions import SMALL_LINKS, exhaustive, small_study
from vlnsf_ray.engine.worker import Worker

# Each side of every change in K_b and in the base graph, and sizes from all eight lifting sets.
_PAYLOADS = (
    *(8, 16, 24, 32, 40, 48, 56, 64, 72, 100, 128, 176, 177, 200, 256, 292, 293, 400, 544, 545),
    *(624, 625, 800, 1000, 1300, 1600, 2000, 2400, 2800, 3200, 3500, 3824),
)


def against_sionna() -> Iterator[Reading]:
    """CRC, encoder, rate matching and interleaver, for each graph, version and modulation."""
    if not has_peer("sionna"):
        return
    import torch
    from sionna.phy.fec.crc import CRCEncoder
    from sionna.phy.fec.ldpc import LDPC5GEncoder

    warnings.filterwarnings("ignore", module="sionna")
    rng, crc, rounds, differing, graphs = np.random.default_rng(0), CRCEncoder("CRC16"), 0, 0, set()
    for bits in _PAYLOADS:
        messages = rng.integers(2, size=(4, bits), dtype=np.uint8)
        blocks = crc(torch.from_numpy(messages).float())
        # Sionna takes no rate under 1/3 on graph 1, nor under 1/5 on graph 2.
        for base_graph, stretch in ((1, 2.9), (2, 4.5)):
            codec, count = nr_of(bits, base_graph), int(stretch * (bits + 16)) // 24 * 24
            graphs.add((base_graph, codec.graph.lifting_size))
            for width in (1, 2, 4, 6, 8):
                encoder = LDPC5GEncoder(bits + 16, count, width, f"bg{base_graph}")
                for rv, theirs in enumerate(encoder(blocks, rv=[0, 1, 2, 3]).unbind(1)):
                    rounds += 1
                    differing += (codec.encode(messages, count, rv, width) != theirs.numpy()).any()
    detail = f"{len(_PAYLOADS)} payloads, {len(graphs)} pairs of graph and lifting size"
    yield Reading(f"rounds unlike Sionna's, of {rounds}", differing, detail, at_most=0)


def error_rates() -> Iterator[Reading]:
    """Against the reference values, each from about 5,000 failures."""
    for link in LINKS:
        snr_db, _, _, bits, uses, versions, known = link
        refused, wrong = count_failures(link, packets := round(5000 / known))
        found, name = refused / packets, f"{bits} bits in {uses}, rv {versions}, {snr_db} dB"
        detail = f"per cent off: {found:.3g} against {known:.3g}; {wrong} wrongly accepted"
        yield Reading(name, 100 * (found / known - 1), detail, -15, 15)


def _snr_for_one_per_cent(link: tuple, rule: str) -> float:
    """Steps of 0.2 dB upward, and a straight line in log error rate across the last one."""
    packets, snr_db, before = 50_000, link[0] - 0.2, None
    while (rate := count_failures((snr_db, *link[1:]), packets, decoder=rule)[0] / packets) > 0.01:
        snr_db, before = snr_db + 0.2, rate
    assert before is not None
    return snr_db - 0.2 * math.log(0.01 / rate) / math.log(before / rate)


def min_sum_gap() -> Iterator[Reading]:
    for link in LINKS[:4]:
        exact, least = (_snr_for_one_per_cent(link, rule) for rule in ("sum-product", "min-sum"))
        name = f"{link[3]} bits in {link[4][0] * link[1]}: dB behind at 1% of packets lost"
        yield Reading(name, least - exact, f"sum-product needs {exact:.2f} dB", 0, 1)


def wrong_acceptances() -> Iterator[Reading]:
    """Where a quarter or more of the packets fail. Short blocks have the weakest checks."""
    for bits, count, snr_db, packets in (
        (8, 40, 3, 1e7),
        (32, 72, 2.5, 1e7),
        (32, 144, -1.8, 4e6),
        (256, 400, 3.2, 1e6),
    ):
        for rule in ("sum-product", "min-sum"):
            link = (snr_db, 1, 2, bits, [count], [0], None)
            refused, wrong = count_failures(link, int(packets), decoder=rule)
            name = f"{bits} bits in {count}, {snr_db} dB, {rule}: wrong, per 10⁶ failed"
            detail = f"{wrong} among {refused + wrong:,} failures in {packets:.0e} packets"
            # CRC16 alone would let 15 in a million through.
            yield Reading(name, 1e6 * wrong / (refused + wrong), detail, at_most=1e6 / 2**16)


def saturation() -> Iterator[Reading]:
    """Packets lost by the decoder, less those lost by a plain one in double precision."""
    codec, short, packets = nr_of(256), nr_of(100), 4000
    strong, weak = (soft_buffers(short, snr_db, 400, packets)[1] for snr_db in (16, -15))
    scattered = np.where(np.random.default_rng(1).random(weak.shape) < 0.35, strong, weak)
    for name, each, soft, most in (
        ("bi-AWGN, -1.5 dB", codec, soft_buffers(codec, -1.5, 864, packets)[1], 0.5),
        ("4 fading blocks, 10 dB", codec, faded_buffers(codec, 10, 480, packets)[1], 0.5),
        ("4 fading blocks, 20 dB", codec, faded_buffers(codec, 20, 480, packets)[1], 0.5),
        ("24 fading blocks, 20 dB", codec, faded_buffers(codec, 20, 480, packets, 24)[1], None),
        ("each bit at 16 or -15 dB", short, scattered, None),
    ):
        theirs = sum((plain_decoder(each, part)[1] == 0).sum() for part in np.split(soft, 20))
        ours = (~each.decoder.decode(soft).accepted).sum()
        detail = f"{ours} against {theirs} of {packets}"
        yield Reading(
            f"{name}: per cent more lost", 100 * (ours / theirs - 1), detail, at_most=most
        )


def against_every_version() -> Iterator[Reading]:
    """The search's two rounds against all lengths, four uses apart, and all pairs of versions."""
    for name in SMALL_LINKS:
        studies = [small_study(name, 0.01, precision=0.001, seed=seed) for seed in range(3)]
        times = [Worker().optimize(study).row["service_time"] for study in studies]
        best, rounds = exhaustive(studies[0], 2**15, 4, 1.01 * max(times))
        detail = f"{', '.join(f'{each:.2f}' for each in times)} against {best:.2f} with {rounds}"
        yield Reading(f"{name}: per cent slower", 100 * (max(times) / best - 1), detail, at_most=1)


SECTIONS = {
    "nr-search": against_every_version,
    "nr-sionna": against_sionna,
    "nr-rates": error_rates,
    "nr-min-sum": min_sum_gap,
    "nr-wrong": wrong_acceptances,
    "nr-saturation": saturation,
}
