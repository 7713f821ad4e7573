"""The [code] table, and what is given to a codec."""

import pickle

import numpy as np
import pytest

from tests.codes.oracles import LTE, all_messages, codec_of
from vlnsf_ray import InputError, load_codec
from vlnsf_ray.spec.code import read_code


def test_spellings_of_one_code_are_equal():
    code = read_code({"kind": "Convolutional", "generators": LTE, "termination": "Tail biting"})
    same = read_code({"generators": [133, " 0171", "0o165"]})
    assert code == same == pickle.loads(pickle.dumps(code))
    assert hash(code) == hash(same)
    assert code.parameters() == {"generators": LTE, "termination": "tail-biting"}
    assert not code.needs_search
    assert read_code({"memory": 8}).needs_search


@pytest.mark.parametrize(
    ("table", "bits", "words"),
    [
        ("lte", 30, "code: .* not a table; write"),
        ({}, 30, "code: generators are missing; give"),
        ({"kind": "lt"}, 30, 'code.kind: .* did you mean "lte"'),
        ({"kind": ["lte"]}, 30, "code.kind must be one name"),
        ({"kind": "lte", "memory": 8}, 30, "code.memory: unknown key; the lte code takes only"),
        ({"generator": LTE}, 30, 'code.generator: unknown key; did you mean "generators"'),
        ({"generators": ["133", "189"]}, 30, 'code.generators: "189" is not octal; give'),
        ({"generators": [133, -171]}, 30, "not octal"),
        ({"generators": [133, 17.5]}, 30, "not octal"),
        ({"generators": [133, True]}, 30, "not octal"),
        ({"generators": ["133", ""]}, 30, "not octal"),
        ({"generators": "133"}, 30, "code.generators: .* not a list of 2 to 16"),
        ({"generators": ["133"]}, 30, "not a list of 2 to 16"),
        ({"generators": 6 * LTE}, 30, "not a list of 2 to 16"),
        ({"generators": [0, "00"]}, 30, "code.generators: 0 is all zero.*; remove"),
        ({"generators": ["4335", "5723"]}, 30, "too long: its memory is 11; give at most"),
        ({"generators": [3, 1]}, 30, "memory under 2; give"),
        ({"generators": [6, 5]}, 30, "catastrophic: all share the factor 3 .*; change"),
        ({"generators": [133, 133]}, 30, "catastrophic"),
        ({"memory": 1}, 30, "code.memory: 1 is too small; give at least 2"),
        ({"memory": 11}, 30, "code.memory: 11 is too large; give at most 10"),
        ({"memory": 6, "generators": LTE}, 30, "remove memory"),
        ({"memory": 6, "order": [[0, 0]]}, 30, "order needs generators"),
        ({"memory": 6, "termination": "zero"}, 30, 'code.termination: "zero" .* "zero-tail"'),
        ({"memory": 6}, 30, "code.memory: this leaves the generators to a search"),
        ({"generators": LTE}, 257, "requirement.bits: 257 .*; give 1 to 256"),
        ({"kind": "lte"}, 5, "requirement.bits: 5 is too short .*; give at least 6"),
        ({"generators": LTE, "order": []}, 30, "code.order: .* not a list"),
        ({"generators": LTE, "order": [[0, -1]]}, 30, "code.order: .* give two whole numbers"),
        ({"generators": LTE, "order": [0, 1]}, 30, "give two whole numbers"),
        ({"generators": LTE, "order": [[30, 0]]}, 30, "code.order: .* give steps 0 to 29"),
        ({"generators": LTE, "order": [[0, 3]]}, 30, "outputs 0 to 2"),
        ({"generators": [7, 5], "order": [[s, 1] for s in range(8)]}, 8, "only 6 of the 8"),
    ],
)
def test_a_bad_table_names_the_field_the_cause_and_the_cure(table, bits, words):
    with pytest.raises(InputError, match=words):
        read_code(table).build(bits)


@pytest.mark.parametrize("termination", ["tail-biting", "zero-tail"])
def test_an_order_is_accepted_exactly_when_it_tells_all_messages_apart(termination):
    whole, rng = codec_of(["13", "15"], 6, termination), np.random.default_rng(0)
    pairs, words = np.array(whole.description()["order"]), whole.encode(all_messages(6))
    outcomes = set()
    for _ in range(60):
        picked = rng.choice(whole.period, 8)
        try:
            accepted = bool(codec_of(["13", "15"], 6, termination, order=pairs[picked]))
        except InputError:
            accepted = False
        outcomes.add((accepted, len(np.unique(words[:, picked], axis=0)) == 64))
    assert outcomes == {(True, True), (False, False)}


@pytest.mark.parametrize(
    ("method", "arguments", "words"),
    [
        ("encode", [[0] * 7], "messages: each has 7 bits; give 8"),
        ("encode", [[2] * 8], "give only 0 and 1"),
        ("encode", [[0.5] * 8], "give only 0 and 1"),
        ("encode", ["01010101"], "give real numbers"),
        ("encode", [[0] * 8, -1], "count: -1"),
        ("encode", [[0] * 8, 2.5], "count: 2.5"),
        ("decode", [[1.0, np.nan]], "llrs: a value is NaN"),
        ("decode", [[1j]], "give real numbers"),
        ("decode", [[[1], [1, 2]]], "rectangular"),
        ("decode", [np.ones((1, 1, 24))], "3 axes"),
        ("confidences", [np.ones(9), [10], [0] * 8], "lengths: .* the 9 LLRs"),
        ("confidences", [np.ones(9), [9, 8], [0] * 8], "lengths: .* ascending"),
        ("confidences", [np.ones((2, 9)), [9], [0] * 8], "messages: there are 1; give 2"),
        ("confidences", [np.ones(9), [9], [0] * 8, 1, 2], "floor: 2"),
    ],
)
def test_bad_arguments_of_a_codec(method, arguments, words):
    with pytest.raises(InputError, match=words):
        getattr(codec_of(LTE, 8), method)(*arguments)


def test_an_empty_batch():
    codec = codec_of(LTE, 8)
    assert codec.encode(np.zeros((0, 8)), 5).shape == (0, 5)
    assert codec.decode(np.zeros((0, 5)))[0].shape == (0, 8)


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ({"bits": 30}, "lacks the columns"),
        ([], "lacks the columns"),
        ({"bits": 30, "code": None}, "it has no code"),
        ({"bits": 30, "code": "{"}, "not JSON"),
        ({"bits": 1.5, "code": '{"kind": "lte"}'}, "bits: 1.5 is not a whole number"),
    ],
)
def test_a_row_that_gives_no_codec(row, words):
    with pytest.raises(InputError, match=words):
        load_codec(row)
