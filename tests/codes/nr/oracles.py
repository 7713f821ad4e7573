"""5G's code written out plainly from TS 38.212, and links with known error rates."""

import csv
from functools import cache
from pathlib import Path

import numpy as np

from vlnsf_ray.codes.nr import graph as graph_module
from vlnsf_ray.simulator.coded import gray_constellation
from vlnsf_ray.spec.code import read_code

SETS = [[a * 2**j for j in range(8) if a * 2**j <= 384] for a in (2, 3, 5, 7, 9, 11, 13, 15)]

# The chance that the message is not yet decoded after the last round, from a separate float64
# program: layered sum-product, 20 iterations, standard errors of 1 to 4%. It counted a packet as
# decoded once its information bits were right. Sionna 2.2 gave 1.05e-2 ± 0.11e-2 for the second
# with 40 flooding iterations. Each has: SNR in dB, bits a symbol (1 is bi-AWGN), base graph,
# bits, channel uses by round, versions, and that chance.
LINKS = [
    (-1, 1, 2, 256, [864], [0], 3.16e-2),
    (2, 1, 2, 240, [512], [0], 9.9e-3),
    (0, 1, 2, 32, [144], [0], 7.42e-2),
    (10.5, 4, 1, 1000, [340], [0], 1.63e-2),
    (0.5, 1, 2, 256, [400, 200], [0, 0], 0.979),
    (0.5, 1, 2, 256, [400, 200], [0, 1], 0.321),
    (0.5, 1, 2, 256, [400, 200], [0, 2], 0.271),
    (0.5, 1, 2, 256, [400, 200], [0, 3], 0.372),
]


def nr_of(bits, base_graph=None, **table):
    given = {"base_graph": base_graph} if base_graph else {}
    return read_code({"kind": "nr", **given, **table}).build(bits)


@cache
def _table():
    lines = Path(graph_module.__file__).with_name("base_graphs.csv").read_text().splitlines()
    return np.array(list(csv.reader(lines[2:])), int)


@cache
def checks_of(base_graph, size):
    """For each row, [check, edge]: the bits of the whole codeword in each of its checks."""
    number = next(i for i, sizes in enumerate(SETS) if size in sizes)
    table, z = _table()[_table()[:, 0] == base_graph], np.arange(size)[:, None]
    rows = [table[table[:, 1] == row] for row in range(table[-1, 1] + 1)]
    return [row[:, 2] * size + (z + row[:, 3 + number]) % size for row in rows]


def whole(codec, punctured, buffers, filler):
    """[packet, bit]: circular buffers with the punctured bits and the filler bits put back."""
    graph = codec.graph
    fillers = {1: 22, 2: 10}[graph.base_graph] * graph.lifting_size - codec.bits - 16
    early, late = np.split(np.hstack([punctured, buffers]), [codec.bits + 16], axis=1)
    return np.hstack([early, np.full((len(buffers), fillers), filler), late])


def plain_decoder(codec, soft, rule="sum-product", iterations=20):
    """Messages, and the iteration in which all checks first held, or 0. It ignores the CRC.

    Layered, on float64 LLRs, with no limit on a belief and none but 36 nats on a message.
    """
    size = codec.graph.lifting_size
    beliefs = whole(codec, np.zeros((len(soft), 2 * size)), soft, 1e9)
    rows = checks_of(codec.graph.base_graph, size)
    rows = rows[:4] + [row[beliefs[:, row[:, -1]].any(axis=0)] for row in rows[4:]]
    old = [np.zeros((len(soft), *row.shape)) for row in rows]
    messages, stops = np.zeros((len(soft), codec.bits), np.uint8), np.zeros(len(soft), int)
    alive = np.arange(len(soft))
    for iteration in range(1, iterations + 1):
        for i, row in enumerate(rows):
            llrs = beliefs[:, row] - old[i]
            if rule == "sum-product":
                products = _of_others(np.multiply, np.tanh(llrs / 2), 1)
                old[i] = 2 * np.arctanh(products.clip(-1 + 4e-16, 1 - 4e-16))
            else:
                signs = _of_others(np.multiply, np.sign(llrs), 1)
                old[i] = 0.75 * signs * _of_others(np.minimum, abs(llrs), np.inf)
            beliefs[:, row] = llrs + old[i]
        ones = beliefs < 0
        going = np.any([(ones[:, row].sum(axis=2) % 2).any(axis=1) for row in rows], axis=0)
        messages[alive], stops[alive[~going]] = ones[:, : codec.bits], iteration
        alive, beliefs, old = alive[going], beliefs[going], [each[going] for each in old]
    return messages, stops


def _of_others(operation, values, neutral):
    padded = np.pad(values, [(0, 0), (0, 0), (1, 1)], constant_values=neutral)
    before = operation.accumulate(padded, axis=2)[..., :-2]
    return operation(before, operation.accumulate(padded[..., ::-1], axis=2)[..., -3::-1])


def channel_llrs(coded, snr_db, width, rng):
    """Over bi-AWGN if ``width`` is 1, and otherwise over AWGN with Gray-mapped QAM."""
    snr = 10 ** (snr_db / 10)
    if width <= 2:
        noise = rng.standard_normal(coded.shape, np.float32)
        return np.float32(2 * snr) * (1 - 2 * coded.astype(np.float32) + noise / snr**0.5)
    points = gray_constellation(width, snr)
    sent = points[coded.reshape(len(coded), -1, width) @ 2 ** np.arange(width)]
    llrs = np.empty((*sent.shape, width))
    # The even bits of a symbol choose its real part, and the odd bits its imaginary part.
    for axis, part in enumerate((np.real, np.imag)):
        levels, letters = np.unique(part(points), return_index=True)
        received = part(sent) + rng.standard_normal(sent.shape) / 2**0.5
        likelihoods = np.exp(-((received[..., None] - levels) ** 2))
        for i in range(axis, width, 2):
            ones = letters >> i & 1
            llrs[..., i] = np.log(likelihoods @ (1 - ones) / (likelihoods @ ones))
    return llrs.reshape(coded.shape)


def soft_buffers(codec, snr_db, count, packets, seed=0, rv=0):
    """Random messages, and their soft buffers after one round on bi-AWGN."""
    rng = np.random.default_rng(seed)
    messages = rng.integers(2, size=(packets, codec.bits), dtype=np.uint8)
    soft = np.zeros((packets, codec.size), np.float32)
    soft[:, codec.places(count, rv=rv)] = channel_llrs(
        codec.encode(messages, count, rv), snr_db, 1, rng
    )
    return messages, soft


def faded_buffers(codec, snr_db, count, packets, blocks=4, seed=0):
    """The same on QPSK under known Rayleigh fades, of which 40% are forced below −2 dB of SNR.

    A packet then has huge LLRs beside weak ones, which is where saturation could matter.
    """
    rng, shape = np.random.default_rng(seed), (packets, blocks)
    messages = rng.integers(2, size=(packets, codec.bits), dtype=np.uint8)
    snrs = rng.exponential(10 ** (snr_db / 10), shape)
    snrs = np.where(rng.random(shape) < 0.4, rng.uniform(0, 0.6, shape), snrs)
    snrs = snrs.repeat(count // blocks, axis=1)
    signs, soft = 1 - 2.0 * codec.encode(messages, count, 0, 2), np.zeros((packets, codec.size))
    noise = rng.standard_normal(signs.shape)
    soft[:, codec.places(count, 0, 0, 2)] = 2 * snrs * signs + 2 * snrs**0.5 * noise
    return messages, soft


def count_failures(link, packets, seed=0, **table):
    """How many packets are refused after a link's last round, and how many wrongly accepted."""
    snr_db, width, base_graph, bits, uses, versions, _ = link
    codec, rng = nr_of(bits, base_graph, **table), np.random.default_rng(seed)
    refused = wrong = 0
    for first in range(0, packets, 2048):
        messages = rng.integers(2, size=(min(2048, packets - first), bits), dtype=np.uint8)
        rounds = [
            channel_llrs(codec.encode(messages, n * width, rv, width), snr_db, width, rng)
            for n, rv in zip(uses, versions, strict=True)
        ]
        decoded, confidence = codec.decode_rounds(rounds, versions, width)
        refused += np.count_nonzero(confidence < 0)
        wrong += np.count_nonzero((confidence > 0) & (decoded != messages).any(axis=1))
    return refused, wrong
