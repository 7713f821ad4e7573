"""Sizes, DMRS, coded bits and the PUCCH, against the standard's tables and py3gpp."""

import math

import numpy as np
import py3gpp
import pytest
from scipy import optimize

from tests.oracles import grant_links
from tests.oracles.grant_links import study_of
from vlnsf_ray.channels.nr.dmrs import dmrs_positions
from vlnsf_ray.channels.nr.mcs import mcs_table, transport_block
from vlnsf_ray.channels.nr.pucch import format_0_errors
from vlnsf_ray.codes.codec import build_codec
from vlnsf_ray.codes.nr.scrambling import C_INIT, gold_sequence

UPLINK = grant_links.LINKS["uplink"]["channel"]


def test_the_mcs_tables():
    ours = [
        (number, index, each.bits_per_symbol, 1024 * each.rate)
        for number in (1, 2, 3)
        for index, each in enumerate(mcs_table(number))
        if each.rate
    ]
    assert ours == [tuple(map(float, row.values())) for row in grant_links.table("nr-mcs.csv")]
    reserved = [[m.bits_per_symbol for m in mcs_table(k) if not m.rate] for k in (1, 2, 3)]
    assert reserved == [[2, 4, 6], [2, 4, 6, 8], [2, 4, 6]]


def test_the_dmrs_tables():
    rows = grant_links.table("nr-dmrs.csv")
    assert len(rows) > 45
    for row in rows:
        for additional in range(4):
            key = row["channel"] == "PUSCH", row["mapping"], int(row["duration"]), additional
            assert dmrs_positions(*key) == tuple(map(int, row[f"pos{additional}"].split())), key


def random_grants(count, most_prbs, seed):
    """The elements of a PRB, the PRBs and the MCS."""
    rng = np.random.default_rng(seed)
    usual = [each for number in (1, 2, 3) for each in mcs_table(number) if each.rate]
    for _ in range(count):
        prbs = round(math.exp(rng.uniform(0, math.log(most_prbs))))
        yield 6 * int(rng.integers(1, 28)), prbs, usual[rng.integers(len(usual))]


def size_by_the_letter(elements, prbs, mcs):
    """TS 38.214 §5.1.3.2, step by step."""
    info = min(156, elements) * prbs * mcs.rate * mcs.bits_per_symbol
    if info <= 3824:
        n = max(3, math.floor(math.log2(info)) - 6)
        return min(size for size in grant_links.SIZES if size >= max(24, 2**n * (info // 2**n)))
    n = math.floor(math.log2(info - 24)) - 5
    rounded = max(3840, 2**n * math.floor((info - 24) / 2**n + 0.5))
    c = math.ceil((rounded + 24) / (3816 if mcs.rate <= 1 / 4 else 8424))
    c = c if mcs.rate <= 1 / 4 or rounded > 8424 else 1
    return 8 * c * math.ceil((rounded + 24) / (8 * c)) - 24


def test_sizes_and_code_blocks_of_random_grants():
    study = study_of(UPLINK, bits=1)
    codec, most_blocks = build_codec(study.code, 1, study.channel), 0
    for number, (elements, prbs, mcs) in enumerate(random_grants(4000, 273, seed=0)):
        block = transport_block(elements, prbs, mcs)
        assert block.bits == size_by_the_letter(elements, prbs, mcs)
        theirs = py3gpp.nrDLSCHInfo(block.bits, mcs.rate)
        assert (block.base_graph, block.code_blocks) == (theirs["BGN"], theirs["C"])
        most_blocks = max(most_blocks, block.code_blocks)
        if number % 20 == 0:
            assert codec.for_block(block).size == theirs["C"] * (theirs["N"] - theirs["F"])
    assert most_blocks > 20


def coded_by_py3gpp(bits, block, mcs, count, rv, our_codeword):
    info = py3gpp.nrDLSCHInfo(block.bits, mcs.rate)
    with_crc = py3gpp.nrCRCEncode(bits.astype(int), info["CRC"])
    segments = py3gpp.nrCodeBlockSegmentLDPC(with_crc[:, 0], info["BGN"])
    # At this size the words of py3gpp's quick encoder fail its own parity-check matrix.
    encoder = "sionna" if (info["BGN"], info["Zc"]) == (1, 104) else "thangaraj"
    encoded = py3gpp.nrLDPCEncode(segments, info["BGN"], algo=encoder)
    if block.base_graph == 2 and len(with_crc) <= 640:
        # Where K_b < 10, one of py3gpp's encoders raises an error and the other differs. Take our
        # parity bits, which tests/codes/nr checks against the parity-check matrix.
        encoded[8 * info["Zc"] :, 0] = our_codeword[-42 * info["Zc"] :]
    modulation = {2: "QPSK", 4: "16QAM", 6: "64QAM", 8: "256QAM"}[mcs.bits_per_symbol]
    return py3gpp.nrRateMatchLDPC(encoded, count, rv, modulation, 1)


@pytest.mark.parametrize("count", [25, pytest.param(2000, marks=pytest.mark.long)])
def test_coded_bits_of_random_grants(count):
    rng, several = np.random.default_rng(1), 0
    for elements, prbs, mcs in random_grants(count, 150, seed=count):
        block, rv = transport_block(elements, prbs, mcs), int(rng.integers(4))
        study = study_of(UPLINK, bits=1)
        codec = build_codec(study.code, block.bits, study.channel).for_block(block)
        bits, sent = rng.integers(2, size=(1, block.bits), dtype=np.uint8), elements * prbs
        sent *= mcs.bits_per_symbol
        (whole,) = codec.codewords(bits)
        ours = whole[codec.places(sent, 0, rv, mcs.bits_per_symbol)]
        assert np.array_equal(ours, coded_by_py3gpp(bits[0], block, mcs, sent, rv, whole)), block
        several += block.code_blocks > 1
    assert several


def test_the_scrambling_sequence():
    assert np.array_equal(gold_sequence(3000), py3gpp.nrPRBS(C_INIT, 3000))


def test_the_pucch_of_the_downlink():
    """The prototype's values, to their three digits."""
    assert format_0_errors(4, 10**0.3, 12.0) == pytest.approx((1.53e-3, 5.22e-6, 2.289e-3), 4e-3)


@pytest.mark.parametrize("point", grant_links.PUCCH)
def test_the_pucch_conformance_points(point):
    def errors(snr_db):
        branches = point["antennas"] * point["symbols"]
        return format_0_errors(branches, 10 ** (snr_db / 10), point["gamma_f"])

    assert errors(0).p_silence == pytest.approx(0.01, rel=0.01)
    crossing = optimize.brentq(lambda snr_db: errors(snr_db).p_sc - 0.01, -20, 20)
    assert crossing == pytest.approx(point["model_db"], abs=0.02)
