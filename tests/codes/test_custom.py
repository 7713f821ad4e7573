"""A user's own code."""

from importlib.metadata import EntryPoint

import numpy as np
import pytest

import vlnsf_ray
from tests.codes.oracles import biawgn_packets
from tests.codes.third_party import Polar
from tests.docs.pages import examples
from vlnsf_ray.spec import registry
from vlnsf_ray.spec.code import read_code


class Uncoded(vlnsf_ray.Code):
    kind = "uncoded"

    def encode(self, message):
        return message

    def decode(self, llrs, bits):
        return llrs < 0, np.abs(llrs).min()


def test_copies_of_a_bit_are_summed_and_a_packet_stops_at_enough():
    codec = Uncoded().build(2)
    assert codec.encode([1, 0], 5).tolist() == [1, 0, 1, 0, 1]
    llrs = [[-1, -2, -3, 5, 1, 1], [-9, -8, 9, 9, 9, 9]]
    values, right = codec.confidences(llrs, [1, 2, 4, 6], [[1, 0], [1, 1]], enough=5)
    assert values.tolist() == [[0, 1, 3, 3], [0, 8, 8, 8]]
    assert right.tolist() == [[True, False, True, True], [False, True, True, True]]
    assert not Uncoded.gives_posterior
    assert codec.weight_spectrum(4) is None


def test_a_third_party_polar_decoder_with_its_crc_as_the_confidence():
    row = {"code": Polar(length=128).build(20).description(), "bits": 20}
    assert row["code"] == {"kind": "py3gpp-polar", "length": 128, "crc": 11}
    codec = vlnsf_ray.load_codec(row)
    messages, llrs = biawgn_packets(codec, 1, 160, 20)
    assert ((llrs < 0) != codec.encode(messages, 160)).mean() > 0.1
    values, right = codec.confidences(llrs, [20, 160], messages)
    assert right.sum(axis=0).tolist() == [0, 20]
    assert (values == np.where(right, np.inf, -np.inf)).all()


def test_the_guides_code_is_the_reed_muller_code_and_gives_the_true_odds():
    source = examples("guides/your-own", "python")[0].partition("\nrows = ")[0]
    exec(source, {"__name__": __name__})
    codec = read_code({"kind": "reed-muller"}).build(6)
    messages = np.arange(64)[:, None] >> np.arange(6) & 1
    words = codec.encode(messages)
    assert sorted(words.sum(axis=1).tolist()) == [0, *[16] * 62, 32]
    decoded, log_odds = codec.decode(1 - 2.0 * words)
    assert (decoded == messages).all()
    assert log_odds == pytest.approx(-np.log(62 * np.exp(-16) + np.exp(-32)))


def test_an_encoder_that_works_in_place_leaves_the_messages_as_they_were():
    class Accumulator(vlnsf_ray.Code):
        kind = "accumulator"

        def encode(self, message):
            return np.bitwise_xor.accumulate(message, out=message)

        def decode(self, llrs, bits):
            return np.diff(llrs < 0, prepend=False), True

    messages = np.array([[1, 0, 1]], np.uint8)
    assert Accumulator().build(3).codewords(messages).tolist() == [[1, 1, 0]]
    assert messages.tolist() == [[1, 0, 1]]


def test_the_verdict_of_a_crc_is_an_infinite_confidence():
    class Parity(vlnsf_ray.Code):
        kind = "parity"

        def encode(self, message):
            return np.append(message, message.sum() % 2)

        def decode(self, llrs, bits):
            return llrs[:bits] < 0, (llrs < 0).sum() % 2 == 0

    codec = Parity().build(3)
    message, confidence = codec.decode(1 - 2.0 * codec.encode([1, 0, 0]))
    assert (message.tolist(), confidence) == ([1, 0, 0], np.inf)
    assert codec.decode([-1, 1, 1, 1])[1] == -np.inf


@pytest.mark.parametrize(
    ("method", "result", "words"),
    [
        ("encode", lambda message: 1 - 2.0 * message, "array of 0 and 1"),
        ("encode", lambda message: message[:, None], "flat array"),
        ("encode", lambda message: [[0], [0, 1]], "flat array"),
        ("encode", lambda message: message[1:], "at least 3"),
        ("encode", lambda message: np.ones(3 + message.sum()), "as many for all"),
        ("decode", lambda llrs, bits: llrs < 0, "a pair"),
        ("decode", lambda llrs, bits: (llrs, 1.0), "array of 0 and 1"),
        ("decode", lambda llrs, bits: ([0, 1], 1.0), "message of 2 bits; return 3"),
        ("decode", lambda llrs, bits: (llrs < 0, np.nan), "not NaN"),
        ("decode", lambda llrs, bits: (llrs < 0, llrs), "one number"),
        ("decode", lambda llrs, bits: (llrs < 0, None), "one number"),
    ],
)
def test_what_a_code_returns_is_checked(monkeypatch, method, result, words):
    monkeypatch.setattr(Uncoded, method, staticmethod(result))
    with pytest.raises(vlnsf_ray.InputError, match=f'code "uncoded": {method} .*{words}'):
        codec = Uncoded().build(3)
        codec.decode(2.0 - 4 * codec.encode([1, 0, 1]))


@pytest.mark.parametrize(
    ("base", "members", "words"),
    [
        (Uncoded, {"kind": "LTE"}, "built-in code"),
        (Uncoded, {"kind": ""}, "has no name"),
        (vlnsf_ray.Code, {"kind": "mine"}, "lacks decode and encode"),
        (object, {"kind": "mine"}, "subclass vlnsf_ray.Code"),
    ],
)
def test_classes_that_cannot_be_registered(base, members, words):
    with pytest.raises(vlnsf_ray.InputError, match=words):
        vlnsf_ray.register_code(type("Mine", (base,), {"__module__": __name__, **members}))


def test_an_entry_point_makes_a_code_known(monkeypatch):
    points = {"vlnsf_ray.codes": [EntryPoint("uncoded", f"{__name__}:Uncoded", "")]}
    monkeypatch.setattr(registry, "entry_points", lambda group: points[group])
    assert read_code({"kind": "Uncoded"}) == Uncoded()
