"""The decoders, against plain float64 ones and against known error rates."""

import numpy as np
import pytest

from tests.codes.nr.oracles import (
    LINKS,
    count_failures,
    faded_buffers,
    nr_of,
    plain_decoder,
    soft_buffers,
)
from vlnsf_ray.codes.nr._needed import find_needed
from vlnsf_ray.codes.nr.encoder import Encoder
from vlnsf_ray.codes.nr.graph import CORE_ROWS

RULES = ["sum-product", "min-sum"]


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.slow
def test_the_reference_error_rates(link):
    """To 15% and three standard errors. `make validate` has the packets to do without those."""
    expected = 200 if link[1] > 1 else 500
    refused, wrong = count_failures(link, round(expected / link[-1]))
    assert refused == pytest.approx(expected, abs=0.15 * expected + 3 * expected**0.5)
    assert wrong == 0


@pytest.mark.parametrize(
    ("base_graph", "bits", "count", "snr_db"),
    [(2, 256, 864, -1.2), (2, 32, 144, -0.5), (1, 300, 400, 5.2), (2, 600, 1300, 1.0)],
)
@pytest.mark.slow
def test_sum_product_does_what_float64_does_packet_by_packet(base_graph, bits, count, snr_db):
    codec = nr_of(bits, base_graph)
    _, soft = soft_buffers(codec, snr_db, count, 150)
    messages, stops = plain_decoder(codec, soft)
    ours = codec.decoder.decode(soft)
    assert 0.4 < ours.accepted.mean() < 0.98
    assert (np.where(ours.accepted, ours.iterations, 0) != stops).sum() <= 1
    assert (ours.blocks[ours.accepted, :bits] == messages[ours.accepted]).all()


def test_saturation_on_block_fading_at_a_high_snr():
    codec = nr_of(256)
    _, soft = faded_buffers(codec, 20, 480, 400)
    theirs, ours = plain_decoder(codec, soft)[1] > 0, codec.decoder.decode(soft).accepted
    assert 0.3 < theirs.mean() < 0.9 and abs(soft).max() > 500
    assert (theirs != ours).sum() <= 2


def test_min_sum_in_whole_steps_is_close_to_float64():
    codec = nr_of(100, decoder="min-sum")
    _, soft = soft_buffers(codec, 0, 300, 400)
    stops, ours = plain_decoder(codec, soft, "min-sum")[1], codec.decoder.decode(soft)
    assert 0.5 < ours.accepted.mean() < 0.95
    assert ((stops > 0) != ours.accepted).mean() < 0.03
    assert (np.where(ours.accepted, ours.iterations, 0) == stops).mean() > 0.75


@pytest.mark.parametrize("rule", RULES)
def test_a_packet_does_not_depend_on_its_neighbours(rule):
    """They differ in the rows that they need, and in when they leave their lanes."""
    codec, rng = nr_of(60, decoder=rule), np.random.default_rng(0)
    cases = [(1, 140, 0), (-4, 500, 0), (2, 200, 3), (3, 300, 2), (30, 100, 0), (0, 0, 0)]
    soft = np.vstack([soft_buffers(codec, snr, n, 25, n, rv)[1] for snr, n, rv in cases])
    soft = rng.permutation(soft)
    together = codec.decoder.decode(soft)
    assert 0.3 < together.accepted.mean() < 0.8
    for size in (1, 7, 40):
        parts = [codec.decoder.decode(soft[i : i + size]) for i in range(0, len(soft), size)]
        for whole, pieces in zip(together, zip(*parts, strict=True), strict=True):
            assert (whole == np.concatenate(pieces)).all()


def test_rows_that_were_never_sent_are_skipped():
    codec = nr_of(256)
    spans = find_needed(codec.graph, soft_buffers(codec, 0, 400, 2)[1]).spans
    assert np.diff(spans).ravel().tolist() == [36] * (CORE_ROWS + 1) + [20] + [0] * 36


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("size", [np.inf, 1e300, 1e30, 40.0])
def test_erasures_among_huge_llrs(rule, size):
    codec, rng = nr_of(256, decoder=rule), np.random.default_rng(0)
    messages = rng.integers(2, size=(200, 256))
    llrs = size * (1 - 2.0 * codec.encode(messages, 600))
    llrs[rng.random(llrs.shape) < 0.48] = 0
    decoded, confidence = codec.decode(llrs)
    assert 0.3 < (confidence > 0).mean() < 0.99
    assert (decoded == messages)[confidence > 0].all()
    soft = np.pad(llrs, [(0, 0), (0, codec.size - 600)])
    assert (codec.decode_whole(soft, 0, 0)[1] == confidence).all()


@pytest.mark.parametrize("rule", RULES)
def test_one_strong_wrong_llr_on_a_parity_bit_is_overruled(rule):
    """Its only check must outvote it, or saturated messages would leave an error floor."""
    codec = nr_of(256, decoder=rule)
    messages, soft = soft_buffers(codec, 9, 864, 500)
    places = 364 + np.arange(500)
    soft[np.arange(500), places] = 50.0 * codec.encode(messages)[np.arange(500), places] - 25
    decoded, confidence = codec.decode_whole(soft, 0, 0)
    assert (confidence > 0).all() and (decoded == messages).all()


@pytest.mark.parametrize("rule", RULES)
def test_bits_of_which_nothing_is_known_do_not_pass_as_zeros(rule):
    codec = nr_of(256, decoder=rule)
    for llrs, rv in ((np.zeros(900), 0), (np.zeros(0), 0), (np.full(200, 9.0), 2)):
        assert codec.decode(llrs, rv)[1] == -np.inf
    assert codec.decode(np.full(400, 9.0))[1] == np.inf


@pytest.mark.parametrize("rule", RULES)
def test_a_codeword_with_a_wrong_crc_is_refused(rule):
    codec = nr_of(256, decoder=rule)
    for wrong, expected in ((0, np.inf), (1, -np.inf)):
        encoder = Encoder(codec.graph)
        encoder._remainders = encoder._remainders.copy()
        encoder._remainders[0] ^= wrong
        buffer = encoder.encode(np.ones((1, 256), np.uint8))[0]
        decoded, confidence = codec.decode(5 - 10.0 * buffer)
        assert decoded.all() and confidence == expected


def test_soft_combining_adds_the_llrs_of_a_bit():
    codec, rng = nr_of(40), np.random.default_rng(0)
    messages, versions = rng.integers(2, size=(300, 40)), [0, 3, 0]
    coded = [
        codec.encode(messages, n, rv, 4) for n, rv in zip((80, 600, 40), versions, strict=True)
    ]
    rounds = [0.4 * (1 - 2.0 * bits) + 0.9 * rng.standard_normal(bits.shape) for bits in coded]
    soft = np.zeros((300, codec.size))
    for llrs, rv in zip(rounds, versions, strict=True):
        np.add.at(soft.T, codec.places(llrs.shape[1], 0, rv, 4), llrs.T)
    decoded, confidence = codec.decode_rounds(rounds, versions, 4)
    assert 0.1 < (confidence > 0).mean() < 0.99
    for ours, theirs in zip((decoded, confidence), codec.decode_whole(soft, 0, 0), strict=True):
        assert (ours == theirs).all()
