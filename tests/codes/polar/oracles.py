"""The polar code of TS 38.212, clause by clause, and a plain list decoder.

They share only the standard's tables with the package.
"""

import math
from functools import cache

import numpy as np

from vlnsf_ray.codes.polar.sequences import INPUT_PATTERN, POLAR_SEQUENCE, SUB_BLOCK_PATTERN
from vlnsf_ray.spec.code import read_code

# Counted with Sionna 2.2 on bi-AWGN, with a list of 8: link, payload, coded bits, SNR in dB, BLER.
SIONNA_POINTS = [
    ("uplink", 32, 128, 0, 5.6e-3),
    ("downlink", 40, 216, -1, 1.46e-2),
    ("uplink", 100, 256, 1, 1.26e-2),
    ("uplink", 256, 480, 2.5, 7.8e-3),
    ("uplink", 24, 600, -8, 3.8e-3),
    ("uplink", 64, 100, 5.5, 1.0e-3),
]
# §5.1, from the highest power down.
GENERATORS = {
    6: "1100001",
    11: "111000100001",
    16: "10001000000100001",
    24: "1101100101011000100010111",
}


def polar_of(bits, coded_bits, **keys):
    return read_code({"kind": "polar", "coded_bits": coded_bits, **keys}).build(bits)


def crc(bits, length):
    """The remainder of a long division."""
    rest = [*map(int, bits), *[0] * length]
    for first in range(len(bits)):
        if rest[first]:
            for offset, coefficient in enumerate(GENERATORS[length]):
                rest[first + offset] ^= int(coefficient)
    return rest[-length:]


@cache
def generator_matrix(size):
    return np.kron([[1, 0], [1, 1]], generator_matrix(size // 2)) if size > 1 else np.ones((1, 1))


class Standard:
    """The code for A payload bits in E coded bits, in the standard's own letters."""

    def __init__(self, link, A, E):
        self.is_uplink, self.A, self.E = link == "uplink", A, E
        self.L = (6 if A <= 19 else 11) if self.is_uplink else 24
        K = self.K = A + self.L
        n_pc = 3 if self.is_uplink and 18 <= K <= 25 else 0
        n_wm = 1 if n_pc and E - K + 3 > 192 else 0
        # §5.3.1
        n_1 = math.ceil(math.log2(E))
        if 9 / 8 * 2 ** (n_1 - 1) >= E and K / E < 9 / 16:
            n_1 -= 1
        n_2 = math.ceil(math.log2(K / (1 / 8)))
        N = self.N = 2 ** max(min(n_1, n_2, 10 if self.is_uplink else 9), 5)
        # §5.4.1.1
        self.J = [SUB_BLOCK_PATTERN[32 * n // N] * (N // 32) + n % (N // 32) for n in range(N)]
        self.mode, frozen = "repetition", set()
        if E < N and K / E <= 7 / 16:
            last = 3 * N / 4 - E / 2 if 3 * N / 4 <= E else 9 * N / 16 - E / 4
            self.mode, frozen = "puncturing", {*self.J[: N - E], *range(math.ceil(last))}
        elif E < N:
            self.mode, frozen = "shortening", set(self.J[E:])
        self.Q_I = [q for q in POLAR_SEQUENCE if q < N and q not in frozen][-(K + n_pc) :]
        # §5.3.1.2
        self.Q_PC = self.Q_I[: n_pc - n_wm]
        if n_wm:
            weights = {q: generator_matrix(N)[q].sum() for q in self.Q_I[n_pc:]}
            self.Q_PC.append([q for q in weights if weights[q] == min(weights.values())][-1])
        # §5.3.1.1
        self.interleaver = list(range(K))
        if not self.is_uplink:
            self.interleaver = [m - (164 - K) for m in INPUT_PATTERN if m >= 164 - K]

    def block(self, a):
        """§6.3.1.2.1 and §7.3.2."""
        return [*a, *crc(a if self.is_uplink else [*[1] * 24, *a], self.L)]

    def inputs(self, c):
        """§5.3.1.2."""
        u, y, interleaved = [], [0] * 5, iter([c[k] for k in self.interleaver])
        for n in range(self.N):
            y = [*y[1:], y[0]]
            if n in self.Q_PC:
                u.append(y[0])
            elif n in self.Q_I:
                u.append(next(interleaved))
                y[0] ^= u[n]
            else:
                u.append(0)
        return u

    def rate_matched(self, d):
        """§5.4.1."""
        y, N, E = [d[j] for j in self.J], self.N, self.E
        e = [y[k + N - E] if self.mode == "puncturing" else y[k % N] for k in range(E)]
        if not self.is_uplink:
            return e
        T = next(T for T in range(E + 1) if T * (T + 1) / 2 >= E)
        rest = iter(e)
        v = [[next(rest, None) for _ in range(T - i)] for i in range(T)]
        return [v[i][j] for j in range(T) for i in range(T - j) if v[i][j] is not None]

    def encode(self, a):
        d = np.array(self.inputs(self.block(a))) @ generator_matrix(self.N) % 2
        return self.rate_matched(d.astype(int).tolist())

    def list_decode(self, llrs, list_size):
        """The message, and whether its CRC holds. Each bit's LLR is computed afresh."""
        soft = np.zeros(self.N)
        np.add.at(soft, self.rate_matched(range(self.N)), llrs)
        if self.mode == "shortening":
            soft[self.J[self.E :]] = 1e9
        free = sorted(set(self.Q_I) - set(self.Q_PC))
        paths, metrics = np.zeros((1, 0)), np.zeros(1)
        for n in range(self.N):
            llr, bits = _next_llr(soft[None], paths), np.zeros(len(paths))
            if n in free:
                bits = np.append(bits, bits + 1)
                paths, metrics, llr = np.tile(paths, (2, 1)), np.tile(metrics, 2), np.tile(llr, 2)
            elif n in self.Q_PC:
                bits = paths[:, [m for m in free if m < n and m % 5 == n % 5]].sum(axis=1) % 2
            metrics = metrics + np.maximum((2 * bits - 1) * llr, 0)
            best = np.argsort(metrics)[:list_size]
            paths, metrics = np.column_stack([paths, bits])[best], metrics[best]
        blocks = paths[:, free][:, np.argsort(self.interleaver)].astype(int).tolist()
        passing = [c for c in blocks if c == self.block(c[: self.A])]
        return (passing or blocks)[0][: self.A], bool(passing)


def _next_llr(llrs, decided):
    """[path]: the min-sum LLR of the input bit that follows those ``decided``."""
    half = llrs.shape[1] // 2
    if not half:
        return np.broadcast_to(llrs[:, 0], len(decided))
    a, b = llrs[:, :half], llrs[:, half:]
    if decided.shape[1] < half:
        return _next_llr(np.sign(a) * np.sign(b) * np.minimum(abs(a), abs(b)), decided)
    left = decided[:, :half] @ generator_matrix(half) % 2
    return _next_llr(b + (1 - 2 * left) * a, decided[:, half:])


def noisy_llrs(codec, snr_db, packets, count=None, seed=0):
    """Random messages, and the LLRs of their coded bits on bi-AWGN."""
    rng, snr = np.random.default_rng(seed), 10 ** (snr_db / 10)
    messages = rng.integers(2, size=(packets, codec.bits), dtype=np.uint8)
    signs = 1 - 2 * codec.encode(messages, count).astype(np.float32)
    return messages, 2 * snr * signs + 2 * snr**0.5 * rng.standard_normal(signs.shape, np.float32)


def count_failures(codec, snr_db, packets):
    """How many packets are refused, and how many are wrongly accepted."""
    refused = wrong = 0
    for first in range(0, packets, 2**14):
        messages, llrs = noisy_llrs(codec, snr_db, min(2**14, packets - first), seed=first)
        decoded, confidence = codec.decode(llrs)
        refused += (confidence < 0).sum()
        wrong += ((confidence > 0) & (decoded != messages).any(axis=1)).sum()
    return int(refused), int(wrong)


def sizes(link, count, fewest_bits=12):
    """Pairs of payload and coded bits, at all rates."""
    rng = np.random.default_rng(count)
    for _ in range(count):
        most, checks = (359, 11) if link == "uplink" else (140, 24)
        bits = round(fewest_bits * (most / fewest_bits) ** rng.random())
        yield bits, round((bits + checks) * 14 ** rng.random())
