"""The polar code's coded bits, against the text of the standard and against py3gpp."""

from collections import Counter

import numpy as np
import py3gpp
import pytest
from py3gpp.helper import frozen_pos_table, polar_precode_interleave
from py3gpp.nrRateMatchPolar import subblock_interleaving

from tests.codes.polar.oracles import Standard, polar_of, sizes
from vlnsf_ray.codes.polar import sequences
from vlnsf_ray.codes.polar.construction import Construction


def _message(bits):
    return np.random.default_rng(bits).integers(2, size=bits).tolist()


def _is_standard(link, bits, count):
    ours = polar_of(bits, count, link=link).encode(_message(bits))
    return ours.tolist() == Standard(link, bits, count).encode(_message(bits))


def test_the_tables_are_py3gpps():
    assert list(sequences.POLAR_SEQUENCE) == frozen_pos_table.tolist()
    assert list(sequences.INPUT_PATTERN) == polar_precode_interleave(164).tolist()
    assert list(sequences.SUB_BLOCK_PATTERN) == subblock_interleaving(np.arange(32)).tolist()


@pytest.mark.slow
@pytest.mark.parametrize("link", ["uplink", "downlink"])
def test_many_sizes_follow_the_standard(link):
    cases = list(sizes(link, 200))
    assert [each for each in cases if not _is_standard(link, *each)] == []
    modes = Counter(Standard(link, *each).mode for each in cases)
    assert len(modes) == 3 and min(modes.values()) > 25


@pytest.mark.slow
@pytest.mark.parametrize(("link", "bits"), [("uplink", 12), ("uplink", 19), ("downlink", 39)])
def test_every_length_follows_the_standard(link, bits):
    """This crosses each boundary between two rules, such as that of n_PC^wm."""
    fewest = bits + (9 if link == "uplink" else 24)
    assert [n for n in range(fewest, 300) if not _is_standard(link, bits, n)] == []


def test_the_parity_checks_are_where_py5gphy_puts_them():
    assert Construction("uplink", 14, 60).parity_checks.tolist() == [23, 52, 56]
    assert Construction("uplink", 14, 220).parity_checks.tolist() == [231, 248, 252]


@pytest.mark.parametrize(("bits", "count"), [(12, 512), (40, 864), (77, 530), (140, 1728)])
def test_the_downlink_equals_py3gpps(bits, count):
    """py3gpp can only repeat, and has no rule for the mother code's length."""
    message = _message(bits)
    block = py3gpp.nrCRCEncode(np.array([1] * 24 + message), "24C")[24:, 0]
    word = py3gpp.nrPolarEncode(block, count, nmax=9, iil=True)
    theirs = py3gpp.nrRateMatchPolar(word, len(block), count)
    assert polar_of(bits, count, link="downlink").encode(message).tolist() == theirs.tolist()


def test_later_rounds_repeat_the_first_in_order():
    codec = polar_of(32, None).for_first_round(100)
    first = Standard("uplink", 32, 100).encode(_message(32))
    assert codec.encode(_message(32), 250).tolist() == (first * 3)[:250]
    (word,) = codec.codewords(np.array([_message(32)], np.uint8))
    assert word[codec.places(130, sent=120)].tolist() == (first * 3)[120:250]
