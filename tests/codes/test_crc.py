"""The CRCs of TS 38.212, and convolutional codes that carry one."""

import itertools

import numpy as np
import py3gpp
import pytest

import vlnsf_ray
from tests.codes.polar.oracles import crc, noisy_llrs
from vlnsf_ray.codes.choose import choose_codes
from vlnsf_ray.codes.crc import LENGTHS, parity_bits
from vlnsf_ray.errors import InputError
from vlnsf_ray.spec.code import read_code

SMALL = {"generators": ["7", "5"], "termination": "zero-tail"}


@pytest.mark.parametrize("length", LENGTHS)
def test_the_crcs_are_py3gpps(length):
    messages = np.random.default_rng(0).integers(2, size=(5, 70), dtype=np.uint8)
    name = "24C" if length == 24 else str(length)
    theirs = [py3gpp.nrCRCEncode(each.astype(int), name)[70:, 0].tolist() for each in messages]
    assert parity_bits(messages, length).tolist() == theirs


@pytest.mark.parametrize("table", [{"kind": "lte"}, SMALL, SMALL | {"rotate_repeats": True}])
def test_the_message_is_sent_with_its_crc(table):
    message = (np.arange(256) % 7 < 3).tolist()[:30]
    codec, plain = read_code(table | {"crc": 11}).build(30), read_code(table).build(41)
    expected = plain.encode([*message, *crc(message, 11)], 300)
    assert (codec.encode(message, 300) == expected).all()
    loaded = vlnsf_ray.load_codec({"code": codec.description(), "bits": 30})
    assert (loaded.encode(message, 300) == expected).all()


def test_the_likeliest_block_is_accepted_only_if_its_crc_holds():
    codec, plain = read_code(SMALL | {"crc": 6}).build(4), read_code(SMALL).build(10)
    blocks = np.array(list(itertools.product((0, 1), repeat=10)))
    _, llrs = noisy_llrs(codec, -3, 1000)
    likeliest = blocks[np.argmin(llrs @ plain.encode(blocks).T, axis=1)]
    holds = [each[4:] == crc(each[:4], 6) for each in likeliest.tolist()]
    decoded, confidence = codec.decode(llrs)
    assert (decoded == likeliest[:, :4]).all()
    assert (confidence == np.where(holds, np.inf, -np.inf)).all()
    assert 0.1 < np.mean(holds) < 0.9


def test_the_longest_payload_takes_the_longest_crc():
    codec = read_code({"kind": "lte", "crc": 24}).build(256)
    messages, llrs = noisy_llrs(codec, 5, 2)
    decoded, confidence = codec.decode(llrs)
    assert (decoded == messages).all() and (confidence == np.inf).all()


@pytest.mark.parametrize("table", [{"kind": "lte"}, SMALL])
def test_without_a_crc_a_study_keeps_its_hash(table):
    assert "crc" not in read_code(table).parameters()
    assert read_code(table | {"crc": 0}).key == read_code(table).key
    assert read_code(table | {"crc": "CRC16"}).key == read_code(table | {"crc": 16}).key


@pytest.mark.parametrize("value", [8, True, "CRC24A", -6, 1.5])
def test_another_crc_is_refused(value):
    with pytest.raises(InputError, match=r"code.crc: .* give 6, 11, 16 or 24"):
        read_code({"kind": "lte", "crc": value})


@pytest.mark.slow
def test_searched_generators_keep_the_crc():
    (code,) = choose_codes(read_code({"memory": 2, "crc": 6}), 8, [30], 0.5, finalists=1)
    assert code.crc == 6
    assert {step for step, _ in code.order} == set(range(14))
