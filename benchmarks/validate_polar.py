"""The long checks of 5G's polar code: sections of `make validate`."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

import vlnsf_ray
from benchmarks.measure import Reading
from benchmarks.nr_decoder import has_peer
from benchmarks.polar_decoder import sionna_list_decoder
from tests.codes.polar.oracles import (
    SIONNA_POINTS,
    Standard,
    count_failures,
    noisy_llrs,
    polar_of,
    sizes,
)


def coded_bits() -> Iterator[Reading]:
    """Against Sionna's encoder, which has no parity-check bits and no leading ones in its CRC.

    Those ones add the same word to every codeword, so ours are compared less that of zeros. In some
    punctured codes Sionna freezes other bits than §5.4.1.1 does, and those are counted apart.
    """
    if not has_peer("sionna"):
        return
    import torch
    from sionna.phy.fec.polar import Polar5GEncoder

    rng = np.random.default_rng(0)
    for link, fewest, longest in (("uplink", 20, 1088), ("downlink", 12, 576)):
        equal, other_frozen, differing = Counter[str](), Counter[str](), 0
        for bits, count in sorted(
            {each for each in sizes(link, 600, fewest) if each[1] <= longest}
        ):
            codec, standard = polar_of(bits, count, link=link), Standard(link, bits, count)
            messages = rng.integers(2, size=(4, bits), dtype=np.uint8)
            encoder = Polar5GEncoder(bits, count, channel_type=link)
            ours = codec.encode(messages) ^ codec.encode(np.zeros(bits))
            if (ours == encoder(torch.from_numpy(messages).float()).numpy()).all():
                equal[standard.mode] += 1
            elif standard.mode == "puncturing" and set(encoder.info_pos) != set(standard.Q_I):
                other_frozen[standard.mode] += 1
            else:
                differing += 1
        yield Reading(f"{link}: sizes equal to Sionna's", equal.total(), str(dict(equal)), 200)
        yield Reading(f"{link}: punctured, and Sionna freezes other bits", other_frozen.total())
        yield Reading(f"{link}: other sizes that differ", differing, at_most=0)


def error_rates() -> Iterator[Reading]:
    """Against the values counted with Sionna, each from about 2,000 failures.

    The last is off because of Sionna's shortcut, as ``shortcut`` shows, and so has no target.
    """
    for point in SIONNA_POINTS:
        link, bits, count, snr_db, known = point
        packets = round(2000 / known)
        found = sum(count_failures(polar_of(bits, count, link=link), snr_db, packets)) / packets
        name, detail = f"{link}, {bits} bits in {count}", f"per cent off: {found:.3g}, not {known}"
        limits = (None, None) if point is SIONNA_POINTS[-1] else (-30, 30)
        yield Reading(f"{name}, {snr_db} dB", 100 * (found / known - 1), detail, *limits)


def shortcut() -> Iterator[Reading]:
    """The same packets at a high rate, through our decoder, and Sionna's in two forms."""
    if not has_peer("sionna"):
        return
    link, bits, count, snr_db, _ = SIONNA_POINTS[-1]
    codec = polar_of(bits, count, link=link)
    messages, llrs = noisy_llrs(codec, snr_db, 2**17)
    ours = (codec.decode(llrs)[0] != messages).any(axis=1).sum()
    yield Reading(f"our wrong messages, of {len(llrs):,}", ours)
    for name, is_on in (("with", True), ("without", False)):
        decode = sionna_list_decoder(codec, shortcut=is_on)[1]
        decoded = np.vstack([decode(part) for part in np.split(llrs, 128)])
        yield Reading(f"Sionna's, {name} its shortcut", (decoded != messages).any(axis=1).sum())


def wrong_acceptances() -> Iterator[Reading]:
    """How far the share of failures that pass the CRC lies above L·2^−c, with L = 8."""
    for bits, count, snr_db, packets in (
        (32, 128, -2, 2e5),
        (100, 256, 1, 2e6),
        (16, 60, 0, 2e5),
        (16, 60, 1.5, 2e6),
    ):
        codec = polar_of(bits, count)
        refused, wrong = count_failures(codec, snr_db, int(packets))
        ratio = wrong / (refused + wrong) * 2**codec.construction.crc_bits / 8
        detail = f"{wrong} of {refused + wrong:,} failures in {packets:.0e} packets"
        yield Reading(f"{bits} bits in {count}, {snr_db} dB: times L·2^-c", ratio, detail)


def split_acceptances() -> Iterator[Reading]:
    """The wrong acceptances of a first round, by splitting and by a plain count."""
    packets = 20_000_000
    wrong = count_failures(polar_of(16, 60), 2.5, packets)[1]
    (row,) = vlnsf_ray.evaluate(
        channel={"kind": "biawgn", "snr_db": 2.5, "feedback_snr_db": np.inf},
        requirement={"bits": 16, "max_latency": 200, "epsilon": 1e-5},
        code={"kind": "polar"},
        schedule=[{"n": 60, "n_f": 1}, {"n": 120, "n_f": 0}],
    ).to_pylist()
    found, counted = row["epsilon_undetected"], wrong / packets
    detail = f"{found:.3g} by {row['method']}, against {counted:.3g} from {wrong} errors"
    yield Reading(
        "16 bits in 60, 2.5 dB: per cent off", 100 * (found / counted - 1), detail, -35, 35
    )


SECTIONS = {
    "polar-sionna": coded_bits,
    "polar-rates": error_rates,
    "polar-shortcut": shortcut,
    "polar-wrong": wrong_acceptances,
    "polar-splitting": split_acceptances,
}
