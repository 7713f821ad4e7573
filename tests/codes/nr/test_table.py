"""The [code] table of 5G's code, its row, and what is given to its codec."""

import json
import pickle

import numpy as np
import pytest

from tests.codes.nr.oracles import nr_of
from vlnsf_ray import InputError, load_codec
from vlnsf_ray.readers.code_names import code_labels, name_code
from vlnsf_ray.spec.code import read_code


def test_defaults_spelled_out_are_the_same_code():
    code = read_code({"kind": "nr"})
    same = read_code({"kind": "NR", "decoder": "Sum product", "iterations": 20, "crc": "crc16"})
    assert code == same == pickle.loads(pickle.dumps(code))
    assert code.parameters() == same.parameters()


def test_versions_repeat():
    code = read_code({"kind": "nr", "redundancy_versions": [0, 3]})
    assert [code.version_of(nu) for nu in range(5)] == [0, 3, 0, 3, 0]
    assert read_code({"kind": "nr"}).version_of(0) is None


@pytest.mark.parametrize(
    ("table", "bits", "words"),
    [
        ({}, 3825, "bits: .* 3,825 bits; give 1 to 3,824"),
        ({}, 0, "bits: .* give 1 to 3,824"),
        ({"redundancy_versions": [0, 4]}, 30, "code.redundancy_versions: 4 .* give 0, 1, 2 or 3"),
        ({"redundancy_versions": [-1]}, 30, "not a redundancy version"),
        ({"redundancy_versions": [True]}, 30, "not a redundancy version"),
        ({"redundancy_versions": [0.5]}, 30, "not a redundancy version"),
        ({"redundancy_versions": []}, 30, "not a list of versions; give"),
        ({"redundancy_versions": 2}, 30, "not a list of versions; give"),
        ({"rv": [0, 2]}, 30, "code.rv: unknown key; .*redundancy_versions"),
        ({"decoder": "viterbi"}, 30, "code.decoder: .* choose from sum-product, min-sum"),
        ({"decoder": 1}, 30, "code.decoder: 1 is not text"),
        ({"iterations": 0}, 30, "code.iterations: 0 is too small; give at least 1"),
        ({"iterations": 10**9}, 30, "code.iterations: .* give at most 1000"),
        ({"base_graph": 3}, 30, "code.base_graph: 3 is too large; give at most 2"),
        ({"crc": "CRC24A"}, 30, "code.crc: .*CRC16"),
        ({"lifting_size": 36}, 256, "remove lifting_size, or add base_graph"),
        ({"lifting_size": 32, "base_graph": 2}, 256, "code.lifting_size: .* take 36, not 32"),
        ({"generators": [7, 5]}, 30, "code.generators: unknown key; the nr code takes only"),
    ],
)
def test_a_bad_table(table, bits, words):
    with pytest.raises(InputError, match=words):
        load_codec({"code": {"kind": "nr", **table}, "bits": bits})


@pytest.mark.parametrize(
    ("use", "words"),
    [
        (lambda codec: codec.encode([0] * 8, 40, 4), "rv: 4 .* give 0, 1, 2 or 3"),
        (lambda codec: codec.encode([0] * 8, 40, 1.0), "rv: 1.0"),
        (lambda codec: codec.encode([0] * 8, -1), "count: -1"),
        (lambda codec: codec.encode([0] * 8, 42, 0, 3), "bits_per_symbol: 3 .* give 1, 2, 4"),
        (lambda codec: codec.encode([0] * 8, 42, 0, 4), "count: .* give a multiple of 4"),
        (lambda codec: codec.encode([0] * 9, 40), "messages: each has 9 bits; give 8"),
        (lambda codec: codec.for_first_round(0.5), "count: 0.5"),
        (lambda codec: codec.decode([-1.0, np.nan]), "llrs: a value is NaN"),
        (lambda codec: codec.decode([-1.0] * 5, 0, 2), "llrs: .* give a multiple of 2"),
        (lambda codec: codec.decode_rounds([[-1.0]], [0, 2]), "rounds: .* as many versions"),
        (lambda codec: codec.decode_rounds([], []), "rounds: give"),
        (
            lambda codec: codec.decode_rounds([[-1.0], [[-1.0]] * 2], [0, 2]),
            "numbers of packets differ",
        ),
    ],
)
def test_bad_arguments(use, words):
    with pytest.raises(InputError, match=words):
        use(nr_of(8))


def test_opposite_certainties_cancel():
    codec, message = nr_of(32), np.arange(32) % 2
    llrs = np.inf * (1 - 2.0 * codec.encode(message, 120))
    decoded, confidence = codec.decode_rounds([llrs, -llrs[:10]], [0, 0])
    assert confidence == np.inf and (decoded == message).all()


def test_no_packets():
    codec = nr_of(32)
    assert codec.encode(np.empty((0, 32)), 50).shape == (0, 50)
    assert codec.decode_whole(np.empty((0, codec.size)), 0, 0)[0].shape == (0, 32)


def test_the_first_round_chooses_the_graph_unless_it_is_given():
    codec = nr_of(1000)
    assert [codec.for_first_round(n).graph.base_graph for n in (1492, 1493)] == [1, 2]
    assert codec.for_first_round(1100) is codec.for_first_round(1400)
    assert nr_of(1000, 1).for_first_round(5000).graph.base_graph == 1


def test_a_row_gives_back_its_codec():
    codec = nr_of(1000, decoder="min-sum", iterations=8, redundancy_versions=[0, 2])
    column = json.dumps((codec := codec.for_first_round(1200)).description())
    assert json.loads(column) == {
        "kind": "nr",
        "base_graph": 1,
        "lifting_size": 48,
        "crc": "CRC16",
        "decoder": "min-sum",
        "iterations": 8,
        "redundancy_versions": [0, 2],
    }
    again, message = load_codec({"code": column, "bits": 1000}), np.arange(1000) % 3 // 2
    assert again.for_first_round(9000).description() == codec.description()
    assert (again.encode(message, 1200, 2, 4) == codec.encode(message, 1200, 2, 4)).all()
    assert name_code(column).full == (
        "5G LDPC, min-sum, 8 iterations, versions 0 2, base graph 1, lifting size 48"
    )


def test_the_payloads_of_a_sweep_share_one_label():
    columns = [json.dumps(nr_of(bits).description()) for bits in (32, 256)] + ['{"kind": "nr"}']
    labels = code_labels(enumerate(columns))
    assert {labels[column] for column in columns} == {"5G LDPC, sum-product, 20 iterations"}
