"""The layered LDPC decoder: it updates the rows in order until the parity checks and CRC hold.

A *lane* is one element of a SIMD vector. Each lane decodes its own packet, and takes the next one
as soon as it is done. No value crosses lanes, so a packet's result does not depend on the rest of
its batch. A *word* is an integer with one bit per lane.

The *core bits* are the systematic bits and the parity bits of the core rows. Each has a *belief*,
its a-posteriori value. A check of an extension row also has its *own* parity bit, which is in no
other check and so needs only its channel value.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from vlnsf_ray.channels.simd import Singles
from vlnsf_ray.codes._trellis import Bits, Indices
from vlnsf_ray.codes.nr._circulants import OVERRUN, Offsets, add_columns, plan_sums, store_twice
from vlnsf_ray.codes.nr._lanes import VECTOR_BYTES
from vlnsf_ray.codes.nr._layers import (
    lanes_undecided,
    lanes_with_one,
    make_certain,
    make_undecided,
    update_checks,
)
from vlnsf_ray.codes.nr._needed import PIECE, NeededChecks, find_needed
from vlnsf_ray.codes.nr.check_nodes import RULES, from_llrs
from vlnsf_ray.codes.nr.crc import Remainders, bit_remainders, remainder
from vlnsf_ray.codes.nr.graph import CORE_ROWS, PUNCTURED_COLUMNS, LiftedGraph
from vlnsf_ray.jit import inline, kernel

Values = NDArray[Any]
Words = NDArray[np.uint32]


class Decoded(NamedTuple):
    # [packet, bit]: the hard decisions on the message and its CRC after the last iteration.
    blocks: Bits
    accepted: NDArray[np.bool_]
    iterations: Indices
    # Whether the decoder reached a word that met the parity checks, and only the CRC refused it.
    refused: NDArray[np.bool_]


class _Code(NamedTuple):
    """The lifted graph as the kernel needs it. ``size`` is the lifting size Z."""

    size: int
    block_bits: int
    # Indices into the codeword: the end of the first K_b columns, beyond which filler bits are left
    # out of the graph, and the first parity bit.
    fillers_end: int
    parity: int
    remainders: Remainders
    # The two fields of ``Sums``, with one sum per row. Extension rows omit their own parity bits.
    offsets: Offsets
    bounds: Offsets
    # For each edge, ordered by check: the offset of its bit's vector in the beliefs.
    neighbours: Offsets


class _Vectors(NamedTuple):
    """The decoder's soft values, each a vector with one packet per lane.

    ``beliefs`` has a vector for each core bit, ``own`` for each check's own parity bit, and
    ``messages`` for the check-to-bit message on each edge.
    """

    beliefs: Values
    own: Values
    messages: Values
    # Scratch space for up to ``PIECE`` converted LLRs of one packet, before they go into its lane.
    arriving: Values


class _Words(NamedTuple):
    """Hard decisions and flags, as words with one bit per lane."""

    # The hard decision on each core bit, and a copy with each column stored twice for cyclic
    # shifts.
    ones: Words
    ones_twice: Words
    # For each check: the decision on its own parity bit, whether that bit was sent, and the XOR of
    # the decisions on its other bits.
    own_ones: Words
    own_sent: Words
    parities: Words


class Decoder:
    """Decodes with at most ``iterations`` iterations of the check-node rule ``RULES[rule]``."""

    def __init__(self, graph: LiftedGraph, rule: str, iterations: int) -> None:
        self._graph, self._rule, self._iterations = graph, RULES[rule], iterations
        self._lanes = VECTOR_BYTES // np.dtype(self._rule.dtype).itemsize
        size, z = graph.lifting_size, np.arange(graph.lifting_size)[:, None]
        rows = graph.rows[:CORE_ROWS] + [row[:-1] for row in graph.rows[CORE_ROWS:]]
        bits = [column * size + (z + shift) % size for column, shift in map(np.transpose, rows)]
        self._code = _Code(
            size,
            graph.block_bits,
            graph.block_columns * size,
            graph.systematic_columns * size,
            bit_remainders(graph.block_bits, graph.crc),
            *plan_sums(rows, size),
            (np.concatenate(bits, axis=None) * self._lanes).astype(np.uint32),
        )

    def decode(self, soft: NDArray[Any]) -> Decoded:
        """Decode ``soft[packet, place]``, the LLRs of the circular buffer. None may be NaN."""
        with np.errstate(over="ignore"):
            soft = np.ascontiguousarray(soft, np.float32)
        blocks = np.empty((len(soft), self._graph.block_bits), np.uint8)
        accepted, refused = np.zeros((2, len(soft)), np.bool_)
        decoded = Decoded(blocks, accepted, np.zeros(len(soft), np.int64), refused)
        work, packets = find_needed(self._graph, soft), np.full(self._lanes, -1)
        _decode(soft, self._code, work, self._iterations, *self._memory(), packets, decoded)
        return decoded

    def _memory(self) -> tuple[_Vectors, _Words]:
        """Working memory, allocated for each call so that threads can share a decoder."""
        size, lanes, rule = self._code.size, self._lanes, self._rule
        bits, checks = self._graph.core_columns * size, len(self._graph.rows) * size
        spare = np.empty((bits + checks + len(self._code.neighbours) + 1) * lanes, rule.dtype)
        # Align to a cache line: a vector that straddled two would cost twice as much to access.
        spare = spare[-spare.ctypes.data % VECTOR_BYTES // spare.itemsize :]
        beliefs, own = spare[: bits * lanes], spare[bits * lanes : (bits + checks) * lanes]
        beliefs[:], own[:] = rule.certain_belief, 0
        own[: CORE_ROWS * size * lanes] = rule.certain_own
        vectors = _Vectors(
            beliefs, own, spare[(bits + checks) * lanes :], np.empty(PIECE, rule.dtype)
        )
        return vectors, _Words(*np.zeros((5, max(2 * bits, checks) + OVERRUN), np.uint32))


@kernel
def _decode(
    soft: Singles,
    code: _Code,
    work: NeededChecks,
    most: int,
    vectors: _Vectors,
    words: _Words,
    packets: Indices,
    decoded: Decoded,
) -> None:
    """Decode all packets of ``soft`` into ``decoded``, with at most ``most`` iterations each.

    ``packets`` holds the index of the packet in each lane, or −1 for an idle lane.
    """
    started, finished, fresh = 0, 0, -1
    while finished < len(soft):
        for lane in range(len(packets)):
            if packets[lane] < 0 and started < len(soft):
                packets[lane], started, fresh = started, started + 1, fresh | 1 << lane
        if fresh:
            _load(soft, packets, fresh, code, work.pieces, vectors)
        for row in range(len(work.spans)):
            first, last = work.spans[row, 0], work.spans[row, 1]
            degree = np.int64(code.bounds[row + 1] - code.bounds[row])
            edge = code.bounds[row] * code.size + (first - row * code.size) * degree
            update_checks(
                vectors.beliefs, vectors.messages, vectors.own, code.neighbours,
                words.own_ones, words.own_sent, first, last, edge, degree, fresh,
            )  # fmt: skip
        failing, fresh = _failing_lanes(code, work.spans, vectors.beliefs, words), 0
        for lane in range(len(packets)):
            packet, holds = packets[lane], not failing >> lane & 1
            if packet < 0:
                continue
            decoded.iterations[packet] += 1
            is_last = decoded.iterations[packet] == most
            if holds or is_last:
                block = decoded.blocks[packet]
                for bit in range(len(block)):
                    block[bit] = words.ones[bit] & np.uint32(1 << lane) != 0
                accepted = holds and not remainder(block, len(block), code.remainders)
                decoded.accepted[packet] = accepted
                decoded.refused[packet] |= holds and not accepted
                if accepted or is_last:
                    packets[lane], finished = -1, finished + 1


@inline
def _load(
    soft: Singles, packets: Indices, fresh: int, code: _Code, pieces: Indices, vectors: _Vectors
) -> None:
    """Load the channel LLRs of new packets into the lanes whose bits are set in ``fresh``."""
    lanes, punctured = len(packets), PUNCTURED_COLUMNS * code.size
    for piece in range(len(pieces)):
        start, end = pieces[piece, 0], pieces[piece, 1]
        check = start + punctured - code.block_bits
        are_own = check >= CORE_ROWS * code.size
        target = vectors.own if are_own else vectors.beliefs
        first = check if are_own else start + punctured if check < 0 else code.parity + check
        for lane in range(lanes):
            if fresh >> lane & 1 and packets[lane] >= 0:
                from_llrs(soft[packets[lane], start:end], are_own, vectors.arriving)
                for i in range(end - start):
                    target[np.uint64((first + i) * lanes + lane)] = vectors.arriving[i]
    make_undecided(vectors.beliefs, 0, punctured, fresh)
    make_certain(vectors.beliefs, code.block_bits, code.fillers_end, fresh)


@inline
def _failing_lanes(code: _Code, spans: Indices, beliefs: Values, words: _Words) -> int:
    """A word that marks the lanes in which a parity check fails or a block bit is undecided.

    An undecided bit (LLR 0) must not count as a 0. Otherwise a fully erased packet would be
    accepted, since the all-zero word satisfies the checks and the CRC.
    """
    size, core, failing = code.size, CORE_ROWS * code.size, np.uint32(0)
    # Filler bits are skipped, so their decisions stay 0.
    for bit in range(code.block_bits):
        words.ones[bit] = lanes_with_one(beliefs, bit)
        failing = np.uint32(failing | lanes_undecided(beliefs, bit))
    for bit in range(code.parity, code.parity + core):
        words.ones[np.uint64(bit)] = lanes_with_one(beliefs, bit)
    for column in range(code.parity // size + CORE_ROWS):
        store_twice(words.ones, column * size, size, words.ones_twice, column)
    checks = 0
    for row in range(len(spans)):
        if spans[row, 0] < spans[row, 1]:
            add_columns(
                words.ones_twice, code.offsets, code.bounds, row, size, words.parities, row * size
            )
            checks = spans[row, 1]
    # The checks of the core rows have no parity bit of their own.
    for check in range(core):
        words.own_ones[check] = 0
    for check in range(checks):
        odd = (words.parities[check] ^ words.own_ones[check]) & words.own_sent[check]
        failing = np.uint32(failing | odd)
    return int(failing)
