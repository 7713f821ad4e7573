"""The polar code's ``[code]`` table, and its way back from a result row."""

import json

import numpy as np
import pytest

import vlnsf_ray
from tests.codes.polar.oracles import Standard, noisy_llrs, polar_of
from vlnsf_ray.errors import InputError
from vlnsf_ray.spec.code import read_code


@pytest.mark.parametrize(
    ("keys", "bits", "message"),
    [
        ({}, 11, r"requirement.bits: .* starts at 12 bits.*give 12 to 359"),
        ({}, 360, r"requirement.bits: .*two segments; give 12 to 359"),
        ({"link": "downlink"}, 141, r"requirement.bits: .*give 12 to 140"),
        ({"link": "sidelink"}, 32, r"code.link: .*downlink"),
        ({"list_size": 33}, 32, r"code.list_size: .*32"),
        ({"list_size": 0}, 32, r"code.list_size: .*1"),
        ({"crc": 16}, 32, r"code.crc: .* 11 bits, not 16; remove crc"),
        ({"coded_bits": 42}, 32, r"code.coded_bits: .*give at least 43"),
        ({"redundancy_versions": [0]}, 32, r"repeat the first one's bits; remove it"),
    ],
)
def test_bad_input_is_refused_with_its_cure(keys, bits, message):
    with pytest.raises(InputError, match=message):
        read_code({"kind": "polar", **keys}).build(bits)


def test_without_coded_bits_the_bits_given_are_the_first_round():
    codec = vlnsf_ray.load_codec({"code": {"kind": "polar"}, "bits": 32})
    messages, llrs = noisy_llrs(codec, 6, 5, count=77)
    assert codec.encode(messages[0], 77).tolist() == Standard("uplink", 32, 77).encode(messages[0])
    assert (codec.decode(llrs)[0] == messages).all()
    with pytest.raises(InputError, match="count: -1"):
        codec.encode(messages, -1)


def test_a_row_keeps_the_length_that_its_first_round_chose():
    chosen = polar_of(32, None, list_size=4).for_first_round(90)
    loaded = vlnsf_ray.load_codec({"code": json.dumps(chosen.description()), "bits": 32})
    message = np.arange(32) % 3 == 0
    assert (loaded.for_first_round(200).encode(message, 200) == chosen.encode(message, 200)).all()
    assert loaded.description() == chosen.description()


@pytest.mark.parametrize(("count", "confidence"), [(42, -np.inf), (43, np.inf)])
def test_a_first_round_too_short_for_the_standard_is_never_accepted(count, confidence):
    codec = polar_of(32, None).for_first_round(count)
    assert codec.decode(1.0 - 2 * codec.encode(np.ones(32), 200))[1] == confidence
