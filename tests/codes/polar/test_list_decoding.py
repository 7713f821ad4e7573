"""The list decoder, against a plain one, maximum likelihood, and Sionna's error rates."""

import itertools
import os
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest

from tests.codes.polar.oracles import (
    SIONNA_POINTS,
    Standard,
    count_failures,
    crc,
    generator_matrix,
    noisy_llrs,
    polar_of,
    sizes,
)
from tests.marks import only
from vlnsf_ray.codes.polar.decoder import decode
from vlnsf_ray.codes.polar.tree import tree_of


@pytest.mark.slow
@pytest.mark.parametrize(
    ("link", "bits", "count", "snr_db", "list_size"),
    [
        ("uplink", 12, 60, -2, 8),
        ("uplink", 15, 215, -8, 4),
        ("uplink", 20, 50, 2, 32),
        ("uplink", 32, 100, 0, 5),
        ("uplink", 32, 140, -1.5, 1),
        ("downlink", 20, 108, -0.5, 16),
    ],
)
def test_it_equals_a_plain_list_decoder(link, bits, count, snr_db, list_size):
    codec = polar_of(bits, count, link=link, list_size=list_size)
    _, llrs = noisy_llrs(codec, snr_db, 45)
    decoded, confidence = codec.decode(llrs)
    standard = Standard(link, bits, count)
    theirs = [standard.list_decode(each, list_size) for each in llrs]
    assert list(zip(decoded.tolist(), confidence > 0, strict=True)) == theirs
    assert 0 < (confidence > 0).sum() < len(llrs)


def _tiny_code(places):
    """Payload and CRC6 on ``places`` of 32. The standard has no code this small."""
    empty, bits = np.empty(0, np.int64), len(places) - 6
    return SimpleNamespace(
        link="uplink", size=32, bits=bits, crc_bits=6, block_bits=len(places),
        block_places=np.array(places), parity_checks=empty, shortened=empty,
    )  # fmt: skip


def _likeliest(llrs, places, blocks):
    words = np.array(blocks) @ generator_matrix(32)[places] % 2
    return np.array(blocks)[np.argmin(llrs @ words.T, axis=1)]


def test_a_list_of_every_path_is_maximum_likelihood():
    """Five free bits, so that 32 paths are all there are."""
    places, llrs = [11, 15, 21, 26, 29], np.random.default_rng(0).normal(size=(2000, 32))
    tree = tree_of(_tiny_code([*places, 30, 31]))
    kinds = np.where(np.isin(tree.bounds[1:] - 1, places), tree.kinds, 0)
    # Without a CRC every path passes.
    tree = tree._replace(kinds=kinds, words=0 * tree.words, block_bits=np.arange(5))
    best = _likeliest(llrs, places, list(itertools.product((0, 1), repeat=5)))
    assert (decode(tree, 32, llrs).blocks == best).all()
    assert (decode(tree, 2, llrs).blocks != best).any()


def test_a_message_that_is_accepted_is_nearly_always_the_likeliest():
    """Here the CRC takes part, and so the list holds only 32 of the 256 paths."""
    places = [15, 23, 26, 27, 28, 29, 30, 31]
    llrs = np.random.default_rng(0).normal(0.5, size=(2000, 32))
    blocks = [[*each, *crc(each, 6)] for each in itertools.product((0, 1), repeat=2)]
    found, accepted = decode(tree_of(_tiny_code(places)), 32, llrs)
    assert accepted.mean() > 0.9
    assert (found == _likeliest(llrs, places, blocks))[accepted].all(axis=1).mean() > 0.995


@pytest.mark.slow
@pytest.mark.parametrize("point", only(SIONNA_POINTS[:3], SIONNA_POINTS[:5]))
def test_error_rates_are_sionnas(point):
    link, bits, count, snr_db, known = point
    failures = count_failures(polar_of(bits, count, link=link), snr_db, round(500 / known))
    assert sum(failures) == pytest.approx(500, rel=0.3)


def test_each_path_gives_noise_a_chance_of_passing_the_crc():
    llrs = np.random.default_rng(0).normal(size=(50_000, 64))
    passed = (polar_of(20, 64).decode(llrs)[1] > 0).sum()
    assert passed == pytest.approx(len(llrs) * 8 / 2**11, rel=0.25)


@pytest.mark.parametrize("link", ["uplink", "downlink"])
@pytest.mark.parametrize("size", [np.inf, 1e300, 1e-6])
def test_clean_packets_of_any_strength_are_decoded(link, size):
    for bits, count in sizes(link, 30):
        codec = polar_of(bits, count, link=link)
        messages = np.random.default_rng(0).integers(2, size=(3, bits))
        decoded, confidence = codec.decode(size * (1.0 - 2 * codec.encode(messages)))
        assert (decoded == messages).all() and (confidence == np.inf).all()


def test_an_erased_packet_is_not_taken_for_the_zero_word():
    llrs = np.zeros((2, 100))
    llrs[1, :5] = np.inf
    assert (polar_of(32, 100).decode(llrs)[1] == -np.inf).all()


def test_no_word_that_contradicts_a_certain_bit_is_accepted():
    llrs = np.full(100, np.inf)
    llrs[7] = -np.inf
    assert polar_of(32, 100).decode(llrs)[1] == -np.inf


def test_a_packets_result_does_not_depend_on_its_batch():
    codec = polar_of(32, 100)
    # Rounded LLRs give many ties.
    llrs = noisy_llrs(codec, -1, 30)[1].round()
    together = codec.decode(llrs)
    alone = zip(*map(codec.decode, llrs), strict=True)
    assert all(np.array_equal(*pair) for pair in zip(together, alone, strict=True))


@pytest.mark.long
@pytest.mark.parametrize(("cpu", "features"), [("generic", ""), ("haswell", "+avx,+avx2,+fma")])
def test_other_processors_decode_alike(cpu, features, tmp_path):
    from llvmlite.binding import get_host_cpu_features

    if features and not get_host_cpu_features().get("avx2"):
        pytest.skip("this processor has no AVX2")
    script = (
        "from tests.codes.polar.oracles import *\n"
        "print([count_failures(polar_of(16, 70, list_size=n), -1, 9000) for n in (2, 8, 16, 32)])"
    )
    other = {"NUMBA_CPU_NAME": cpu, "NUMBA_CPU_FEATURES": features, "NUMBA_CACHE_DIR": tmp_path}
    ours, theirs = (
        subprocess.check_output([sys.executable, "-c", script], env=os.environ | each)
        for each in ({}, other)
    )
    assert ours == theirs
