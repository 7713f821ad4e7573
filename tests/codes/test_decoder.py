"""The decoder against the enumeration of every codeword."""

import numpy as np
import pytest

from tests.codes.oracles import (
    LTE,
    MEMORY_8,
    all_messages,
    biawgn_packets,
    codec_of,
    enumerate_codewords,
    shift_register,
)
from vlnsf_ray.codes._decoder import TOLERANCE
from vlnsf_ray.codes._log_decoder import decode_in_logs
from vlnsf_ray.codes._trellis import make_trellis

GENERATORS = {
    2: ["7", "5"],
    3: ["13", "15", "6"],
    4: ["23", "35"],
    5: ["53", "75", "47"],
    6: LTE,
    7: ["247", "371"],
    8: MEMORY_8,
    9: ["1167", "1545"],
    10: ["2335", "3661", "2473"],
}
TERMINATIONS = ("tail-biting", "zero-tail")
CASES = [
    (memory, bits, termination)
    for memory in GENERATORS
    for termination in TERMINATIONS
    for bits in ({memory, memory + 1, 12} if termination == "tail-biting" else {1, 5, 12})
]


def assert_equals_enumeration(codec, llrs):
    scores, expected = enumerate_codewords(codec, llrs)
    messages, log_odds = codec.decode(llrs)
    chosen = scores[np.arange(len(llrs)), messages @ (1 << np.arange(codec.bits))]
    # Any of several equally likely codewords is right.
    np.testing.assert_allclose(chosen, scores.max(axis=1), rtol=1e-12, atol=1e-6)
    np.testing.assert_allclose(log_odds, expected, rtol=1e-12, atol=TOLERANCE)


@pytest.mark.parametrize(("memory", "bits", "termination"), CASES)
@pytest.mark.slow
def test_biawgn_at_every_snr(memory, bits, termination):
    codec = codec_of(GENERATORS[memory], bits, termination)
    for length in (bits + 1, codec.period + 5):
        snrs = (-20, -10, -5, -2, 0, 2, 4, 6, 8, 10, 13, 16, 20, 30, 40, 50)
        llrs = [biawgn_packets(codec, snr, length, 1, seed)[1] for seed, snr in enumerate(snrs)]
        assert_equals_enumeration(codec, np.vstack(llrs))


@pytest.mark.parametrize(("memory", "bits", "termination"), CASES)
def test_erasures_ties_and_llrs_of_wildly_different_sizes(memory, bits, termination):
    codec, rng = codec_of(GENERATORS[memory], bits, termination), np.random.default_rng(memory)
    signs = 1 - 2.0 * codec.encode(rng.integers(0, 2, (5, bits)), codec.period + 3)
    erased = rng.random(signs.shape) < np.linspace(0, 1, 5)[:, None]
    flipped = np.where(rng.random(signs.shape) < 0.2, -signs, signs)
    wild = flipped * 10 ** rng.uniform(-3, [[1], [2], [2.5], [3], [6]], signs.shape)
    bec = np.where(erased, 0, np.inf * signs)
    mixed = np.where(rng.random(signs.shape) < 0.1, np.inf * signs, flipped)
    assert_equals_enumeration(codec, np.vstack([bec, 1.4 * flipped, 27 * flipped, wild, mixed]))


@pytest.mark.parametrize(
    ("generators", "bits", "snr_db"),
    [(LTE, 30, 0), (LTE, 31, 5), (MEMORY_8, 30, -4), (GENERATORS[4], 256, 1), (LTE, 255, -20)],
)
def test_long_packets_equal_the_log_domain_with_no_start_left_out(generators, bits, snr_db):
    codec = codec_of(generators, bits)
    _, llrs = biawgn_packets(codec, snr_db, codec.period, 3)
    trellis = make_trellis([int(each, 8) for each in generators], bits, True)
    steps, outputs = np.transpose(codec.description()["order"])
    for packet in llrs:
        whole, expected = np.zeros((bits, len(generators))), np.zeros(bits, np.uint8)
        whole[steps, outputs] = packet
        log_odds = decode_in_logs(trellis, whole.ravel(), 1e-300, expected)
        message, confidence = codec.decode(packet)
        assert message.tolist() == expected.tolist()
        assert confidence == pytest.approx(log_odds, abs=TOLERANCE)


@pytest.mark.parametrize("termination", TERMINATIONS)
def test_with_nothing_received_all_messages_are_equally_likely(termination):
    _, log_odds = codec_of(LTE, 256, termination).decode(np.zeros(0))
    assert log_odds == pytest.approx(-256 * np.log(2), abs=TOLERANCE)


def test_certain_bits_that_fit_no_codeword_give_no_confidence():
    codec = codec_of(LTE, 12)
    llrs = np.full((3, 40), np.inf)
    llrs[1, 20] = llrs[2, 39] = -np.inf
    assert codec.decode(llrs)[1].tolist() == [np.inf, -np.inf, -np.inf]


@pytest.mark.parametrize("termination", TERMINATIONS)
@pytest.mark.parametrize("sent", [0, 1])
@pytest.mark.parametrize(
    ("size", "erased", "flipped"), [(2, 0, 0.2), (1e4, 0, 0.2), (np.inf, 0.6, 0)]
)
@pytest.mark.slow
def test_a_tie_does_not_favour_the_message_sent(termination, sent, size, erased, flipped):
    codec, rng = codec_of(LTE, 8, termination), np.random.default_rng(1)
    messages = np.full((2000, 8), sent)
    signs = 1 - 2.0 * codec.encode(messages, 20)
    llrs = np.where(rng.random(signs.shape) < flipped, -size, size) * signs
    llrs[rng.random(signs.shape) < erased] = 0
    scores, _ = enumerate_codewords(codec, llrs)
    likeliest = scores == scores.max(axis=1, keepdims=True)
    tied = likeliest[:, -sent] & (likeliest.sum(axis=1) > 1)
    fair = 1 / likeliest[tied].sum(axis=1)
    won = codec.confidences(llrs, [20], messages)[1][tied].sum()
    assert tied.sum() > 200
    assert abs(won - fair.sum()) < 4 * np.sqrt((fair * (1 - fair)).sum())


@pytest.mark.parametrize("termination", TERMINATIONS)
@pytest.mark.parametrize(
    ("enough", "floor"), [(15, 0), (6, 6), (np.inf, -2), (-1, -np.inf), (90, 3)]
)
@pytest.mark.parametrize(("generators", "snr_db"), [(LTE, 0), (MEMORY_8, 0), (LTE, 25)])
def test_confidences_are_exact_between_the_limits(generators, snr_db, enough, floor, termination):
    codec, lengths = codec_of(generators, 20, termination), [10, 30, 40, 50, 60, 75, 130]
    messages, llrs = biawgn_packets(codec, snr_db, 130, 40 if snr_db < 10 else 4)
    values, right = codec.confidences(llrs, lengths, messages, enough, floor)
    done = np.zeros(len(llrs), bool)
    for column, length in enumerate(lengths):
        decoded, exact = codec.decode(llrs[:, :length])
        value, agrees = values[:, column], (decoded == messages).all(axis=1)
        assert (value[done] == values[done, column - 1]).all()
        assert (right[done, column] == right[done, column - 1]).all()
        low, high = ~done & (exact < floor), ~done & (exact >= enough)
        between = ~(done | low | high)
        assert (value[low] < floor).all()
        assert ((enough <= value) & (value <= exact + TOLERANCE))[high].all()
        np.testing.assert_allclose(value[between], exact[between], atol=TOLERANCE)
        assert (right[:, column] == agrees)[between | high].all()
        done |= high


def test_results_do_not_depend_on_the_batch():
    codec = codec_of(LTE, 30)
    messages, llrs = biawgn_packets(codec, 0, 120, 3000)
    llrs[::100] *= 8
    llrs[::700] *= 100
    picked = np.r_[2999, 0:3000:50]
    together = (*codec.decode(llrs), *codec.confidences(llrs, [60, 120], messages, 15, 0))
    for packet in picked:
        alone = codec.confidences(llrs[packet], [60, 120], messages[packet], 15, 0)
        for whole, own in zip(together, (*codec.decode(llrs[packet]), *alone), strict=True):
            assert (whole[packet] == own).all()


@pytest.mark.parametrize(("memory", "bits", "termination"), [c for c in CASES if c[0] in (2, 6, 8)])
def test_the_weight_spectrum_counts_every_codeword(memory, bits, termination):
    codec = codec_of(GENERATORS[memory], bits, termination)
    for length in (1, bits + 2, 2 * codec.period + 1):
        weights = shift_register(codec.description(), all_messages(bits), length).sum(axis=1)
        expected = np.bincount(weights, minlength=length + 1)
        assert codec.weight_spectrum(length).tolist() == expected.tolist()


@pytest.mark.parametrize("termination", TERMINATIONS)
def test_odds_too_small_for_single_precision_stay_under_the_floor(termination):
    codec = codec_of(LTE, 256, termination)
    messages, llrs = biawgn_packets(codec, 0, 100, 3)
    assert (codec.decode(llrs)[1] < -90).all()
    values, _ = codec.confidences(llrs, [0, 100], messages, floor=0)
    assert ((-np.inf < values) & (values < 0)).all()
