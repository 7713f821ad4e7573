"""The layered decoder: rows in order, until the parity checks and the CRC hold.

Each lane of a vector decodes a packet of its own, and takes the next one as soon as it is done.
No value crosses lanes, so a packet's result does not depend on the rest of its batch.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from vlnsf_ray.channels.simd import Singles
from vlnsf_ray.codes._trellis import Bits, Indices
from vlnsf_ray.codes.nr._circulants import OVERRUN, Offsets, add_columns, plan_sums
from vlnsf_ray.codes.nr._lanes import VECTOR_BYTES
from vlnsf_ray.codes.nr._layers import lanes_undecided, lanes_with_one, update_checks
from vlnsf_ray.codes.nr.check_nodes import RULES, from_llrs
from vlnsf_ray.codes.nr.crc import Remainders, bit_remainders, remainder
from vlnsf_ray.codes.nr.graph import CORE_ROWS, PUNCTURED_COLUMNS, LiftedGraph
from vlnsf_ray.jit import inline, kernel

Values = NDArray[Any]
Words = NDArray[np.uint32]


class Decoded(NamedTuple):
    # [packet, bit]: the message and its CRC, as last decided.
    blocks: Bits
    accepted: NDArray[np.bool_]
    iterations: Indices


class _Code(NamedTuple):
    size: int
    systematic_columns: int
    remainders: Remainders
    # The rows, without the extension rows' own parity bits, as ``Sums``.
    offsets: Offsets
    bounds: Offsets
    # Check by check, each edge's index into the beliefs.
    neighbours: Offsets
    undecided: int
    certain_belief: float


class _State(NamedTuple):
    """A vector of lanes for each core bit, edge and check, and words with a bit for each lane."""

    beliefs: Values
    messages: Values
    own: Values
    # One packet's values, on their way into its lane.
    arriving: Values
    # The decisions on the core bits, with each column stored twice.
    ones: Words
    own_ones: Words
    own_sent: Words
    parities: Words


class Decoder:
    """``rule`` is a key of ``RULES``."""

    def __init__(self, graph: LiftedGraph, rule: str, iterations: int) -> None:
        self._graph, self._rule, self._iterations = graph, RULES[rule], iterations
        self._lanes = VECTOR_BYTES // np.dtype(self._rule.dtype).itemsize
        size, z = graph.lifting_size, np.arange(graph.lifting_size)[:, None]
        rows = graph.rows[:CORE_ROWS] + [row[:-1] for row in graph.rows[CORE_ROWS:]]
        bits = [column * size + (z + shift) % size for column, shift in map(np.transpose, rows)]
        self._code = _Code(
            size,
            graph.systematic_columns,
            bit_remainders(graph.block_bits),
            *plan_sums(rows, size),
            (np.concatenate(bits, axis=None) * self._lanes).astype(np.uint32),
            self._rule.undecided,
            float(self._rule.certain_belief),
        )

    def decode(self, soft: NDArray[Any]) -> Decoded:
        """``soft[packet, place]`` has the LLRs of the circular buffer, and no NaN."""
        with np.errstate(over="ignore"):
            soft = np.ascontiguousarray(soft, np.float32)
        blocks = np.empty((len(soft), self._graph.block_bits), np.uint8)
        decoded = Decoded(blocks, np.empty(len(soft), np.bool_), np.empty(len(soft), np.int64))
        spans, packets = self.spans(soft), np.full(self._lanes, -1)
        _decode(soft, self._code, spans, self._iterations, self._state(), packets, decoded)
        return decoded

    def spans(self, soft: Singles) -> Indices:
        """[row, 2]: the first check that is worth updating, and the one after the last.

        A check whose own parity bit was sent in none of the packets tells the other bits nothing.
        """
        size, rows = self._code.size, len(self._graph.rows)
        sent = np.zeros((rows, size), np.bool_)
        sent[:CORE_ROWS] = True
        _mark_sent(soft, sent[CORE_ROWS:].ravel())
        spans = np.empty((rows, 2), np.int64)
        spans[:, 0], spans[:, 1] = sent.argmax(axis=1), size - sent[:, ::-1].argmax(axis=1)
        return np.where(sent.any(axis=1, keepdims=True), spans, 0) + size * np.arange(rows)[:, None]

    def _state(self) -> _State:
        size, dtype = self._code.size, self._rule.dtype
        bits, checks = self._graph.core_columns * size, len(self._graph.rows) * size
        counts = np.array([bits, checks, len(self._code.neighbours)])
        spare = np.empty((counts.sum() + 1) * self._lanes, dtype)
        # A vector that straddled two cache lines would cost twice as much.
        start = -spare.ctypes.data % VECTOR_BYTES // spare.itemsize
        beliefs, own, messages, _ = np.split(spare[start:], counts.cumsum() * self._lanes)
        beliefs[:], own[:] = self._rule.certain_belief, 0
        own[: CORE_ROWS * size * self._lanes] = self._rule.certain_own
        words = (np.zeros(each + OVERRUN, np.uint32) for each in (2 * bits, checks, checks, checks))
        return _State(beliefs, messages, own, np.empty(bits + checks, dtype), *words)


@kernel
def _mark_sent(soft: Singles, sent: NDArray[np.bool_]) -> None:
    """Mark which of the last places of the buffer have an LLR in any packet."""
    for packet in range(len(soft)):
        last = soft[packet, soft.shape[1] - len(sent) :]
        for i in range(len(sent)):
            sent[i] |= last[i] != 0


@kernel
def _decode(
    soft: Singles,
    code: _Code,
    spans: Indices,
    most: int,
    state: _State,
    packets: Indices,
    decoded: Decoded,
) -> None:
    """``packets`` has the packet in each lane, or −1."""
    lanes, started, finished, fresh = len(packets), 0, 0, -1
    while finished < len(soft):
        for lane in range(lanes):
            if packets[lane] < 0 and started < len(soft):
                _load(soft[started], code, spans, state, lane, lanes)
                packets[lane], decoded.iterations[started] = started, 0
                started, fresh = started + 1, fresh | 1 << lane
        for row in range(len(spans)):
            first, last = spans[row, 0], spans[row, 1]
            degree = np.int64(code.bounds[row + 1] - code.bounds[row])
            edge = code.bounds[row] * code.size + (first - row * code.size) * degree
            beliefs, messages, own, _, _, own_ones, own_sent, _ = state
            update_checks(
                beliefs, messages, own, code.neighbours, own_ones, own_sent,
                first, last, edge, degree, fresh,
            )  # fmt: skip
        failing, fresh = _failing_lanes(code, spans, state), 0
        for lane in range(lanes):
            packet, holds = packets[lane], not failing >> lane & 1
            if packet < 0:
                continue
            decoded.iterations[packet] += 1
            is_last = decoded.iterations[packet] == most
            if holds or is_last:
                block = decoded.blocks[packet]
                _read_block(state.ones, code.size, lane, block)
                decoded.accepted[packet] = holds and not remainder(
                    block, len(block), code.remainders
                )
                if decoded.accepted[packet] or is_last:
                    packets[lane], finished = -1, finished + 1


@inline
def _scatter(values: Values, vectors: Values, first: int, lane: int, lanes: int) -> None:
    at = np.uint64(first * lanes + lane)
    for i in range(len(values)):
        vectors[at + np.uint64(i * lanes)] = values[i]


@inline
def _load(llrs: Singles, code: _Code, spans: Indices, state: _State, lane: int, lanes: int) -> None:
    """Put a packet into a lane."""
    size, block, arriving = code.size, len(code.remainders), state.arriving
    punctured, parity = PUNCTURED_COLUMNS * size, code.systematic_columns * size
    core = block - punctured + CORE_ROWS * size
    from_llrs(llrs[:core], False, arriving)
    for bit in range(parity):
        if bit < punctured or bit >= block:
            state.beliefs[bit * lanes + lane] = (
                code.undecided if bit < punctured else code.certain_belief
            )
    _scatter(arriving[: block - punctured], state.beliefs, punctured, lane, lanes)
    _scatter(arriving[block - punctured : core], state.beliefs, parity, lane, lanes)
    for row in range(CORE_ROWS, len(spans)):
        first, last = spans[row, 0], spans[row, 1]
        from_llrs(llrs[block - punctured + first : block - punctured + last], True, arriving)
        _scatter(arriving[: last - first], state.own, first, lane, lanes)


@inline
def _failing_lanes(code: _Code, spans: Indices, state: _State) -> int:
    """The word of the lanes in which a parity check fails, or a bit of the block is undecided.

    Undecided bits must not pass as 0: a packet of which nothing arrived would be accepted.
    """
    size, block, failing = code.size, len(code.remainders), np.uint32(0)
    for column in range(code.systematic_columns + CORE_ROWS):
        # Filler bits keep the decision 0.
        count = size if column >= code.systematic_columns else min(size, block - column * size)
        once, again = state.ones[2 * column * size :], state.ones[(2 * column + 1) * size :]
        for z in range(count):
            once[z] = again[z] = lanes_with_one(state.beliefs, column * size + z)
            if column < code.systematic_columns:
                failing |= lanes_undecided(state.beliefs, column * size + z)
    for row in range(len(spans)):
        if spans[row, 0] < spans[row, 1]:
            add_columns(
                state.ones, code.offsets, code.bounds, row, size, state.parities, row * size
            )
    for check in range(len(spans) * size):
        odd = state.parities[check]
        extension = (odd ^ state.own_ones[check]) & state.own_sent[check]
        failing = np.uint32(failing | (odd if check < CORE_ROWS * size else extension))
    return int(failing)


@inline
def _read_block(ones: Words, size: int, lane: int, block: Bits) -> None:
    for first in range(0, len(block), size):
        words, bits = ones[2 * first :], block[first : first + size]
        for z in range(len(bits)):
            bits[z] = words[z] >> lane & 1
