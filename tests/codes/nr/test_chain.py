"""CRC, LDPC encoder and rate matching, against the parity checks and against py3gpp."""

import binascii
import math

import numpy as np
import pytest
from py3gpp import nrCRCEncode, nrDLSCHInfo, nrRateMatchLDPC

from tests.codes.nr.oracles import SETS, checks_of, nr_of, whole
from vlnsf_ray.codes.nr._layers import DEGREES
from vlnsf_ray.codes.nr.encoder import Encoder
from vlnsf_ray.codes.nr.graph import MAX_BITS, LiftedGraph

MODULATIONS = {1: "BPSK", 2: "QPSK", 4: "16QAM", 6: "64QAM", 8: "256QAM"}


def _messages(bits, packets=3):
    return np.random.default_rng(bits).integers(2, size=(packets, bits), dtype=np.uint8)


def _with_crc(message):
    return nrCRCEncode(message.astype(int), "16")[:, 0]


@pytest.mark.parametrize("base_graph", [1, 2])
@pytest.mark.slow
def test_codewords_satisfy_every_check_at_every_lifting_size(base_graph):
    """The sizes that no single code block reaches are set by hand."""
    sizes, systematic = np.sort(np.concatenate(SETS)).tolist(), {1: 22, 2: 10}[base_graph]
    assert len(sizes) == 51
    longest = {LiftedGraph(base_graph, bits).lifting_size: bits for bits in range(1, MAX_BITS + 1)}
    for size in sizes:
        graph = LiftedGraph(base_graph, bits := longest.get(size, systematic * size - 16))
        if size not in longest:
            vars(graph).update(lifting_size=size, block_columns=systematic)
        messages = _messages(bits)
        for message, buffer in zip(messages, Encoder(graph).encode(messages), strict=True):
            block = _with_crc(message)
            sent, parity = np.split(buffer, [len(block) - 2 * size])
            assert sent.tolist() == block[2 * size :].tolist()
            word = np.r_[block, np.zeros(systematic * size - len(block), int), parity]
            assert len(word) == {1: 68, 2: 52}[base_graph] * size
            assert not any((word[row].sum(axis=1) % 2).any() for row in checks_of(base_graph, size))


def test_the_tables_have_the_standards_edges():
    assert [sum(row.size for row in checks_of(graph, 2)) // 2 for graph in (1, 2)] == [316, 197]


def test_the_decoder_has_a_loop_for_every_degree():
    for base_graph, bits in [(1, 100), (2, 100), (2, 300), (2, 600), (2, 1000)]:
        rows = LiftedGraph(base_graph, bits).rows
        assert {len(row) - (i >= 4) for i, row in enumerate(rows)} <= set(DEGREES)


def test_the_crc_of_the_usual_check_string():
    coded = nr_of(72).encode(np.unpackbits(np.frombuffer(b"123456789", np.uint8)))
    crc = coded[72 - 2 * 15 :][:16]
    assert int.from_bytes(np.packbits(crc).tobytes()) == binascii.crc_hqx(b"123456789", 0) == 0x31C3


@pytest.mark.parametrize("rate", [0.2, 0.66, 0.68, 0.9])
def test_the_graph_and_lifting_size_are_py3gpps(rate):
    for bits in [*range(1, 700, 3), 176, 177, 292, 293, 544, 545, 624, 625, 2000, MAX_BITS]:
        graph = nr_of(bits).for_first_round(count := math.ceil(bits / rate)).graph
        theirs = nrDLSCHInfo(bits, bits / count)
        assert (graph.base_graph, graph.lifting_size) == (theirs["BGN"], theirs["Zc"])


# With 8 and 30 bits, version 1 of graph 1 would start among the filler bits.
@pytest.mark.parametrize(
    ("base_graph", "bits"), [(2, 1), (2, 32), (2, 256), (2, 600), (1, 8), (1, 30), (1, 1000)]
)
def test_rate_matching_is_py3gpps(base_graph, bits):
    codec = nr_of(bits, base_graph)
    # Places go through their rate matcher in the stead of bits, so that no slip can hide.
    lead = 2 * codec.graph.lifting_size
    numbered = whole(codec, np.zeros((1, lead), int), np.arange(codec.size)[None], -1)[:, lead:]
    message = _messages(bits)[0]
    for rv in range(4):
        for width, name in MODULATIONS.items():
            for count in (24, codec.size // 48 * 24, codec.size // 10 * 24):
                theirs = nrRateMatchLDPC(numbered.T, count, rv, name, 1)
                assert codec.places(count, 99, rv, width).tolist() == theirs.tolist()
                coded = codec.encode(message, count, rv, width)
                assert coded.tolist() == codec.encode(message)[theirs].tolist()
