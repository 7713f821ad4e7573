"""CRC-aided successive-cancellation list decoding, on LLRs with the min-sum rule.

The decoder walks a binary tree whose leaves are the input bits u. A node of n leaves has n LLRs. If
its halves are a and b, then its left child gets sign(a)·sign(b)·min(|a|, |b|), and its right child
b + s·a, where s = ±1 are the coded bits that the left child decided. A path's *metric* is the sum
of |LLR| over the decisions that went against their LLRs. At the end that is −log of the path's
likelihood, up to a constant.

Each path has one SIMD lane, and the lists of several packets fill a vector. When a path replaces
another, nothing is copied. Its *origin*, the lane that it came from, is noted, and stored values
are taken from there when they are next needed. No value passes between packets.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from vlnsf_ray.channels.simd import Singles, f32, greater, lesser
from vlnsf_ray.codes._trellis import Bits, Indices
from vlnsf_ray.codes._vectors import add, aligned, larger, multiply_add, smaller, store
from vlnsf_ray.codes.polar._paths import (
    LANES,
    any_lane,
    bit_and,
    bit_or,
    bit_xor,
    equal,
    float_bits,
    floats,
    group_greatest,
    group_least,
    integers,
    less,
    load,
    multiply,
    subtract,
    take,
    where,
)
from vlnsf_ray.codes.polar.tree import CRC_MASK, FREE, FROZEN, Tree
from vlnsf_ray.jit import inline, kernel

MAX_LIST_SIZE = LANES
# An infinite LLR is clipped to this. It is a power of two, so that sums of such LLRs are exact.
_CERTAIN = 2.0**40
# The LLR of a shortened bit, which no sum of other LLRs reaches, and the metric of an empty lane.
_SHORTENED, _EMPTY = 2.0**70, 2.0**110
_LANE_BITS, _GREATEST_KEY = LANES - 1, 2**31 - 1

_Integers = NDArray[np.int32]
# A value of ``_paths``, which exists only in compiled code.
_Vector = Any


class Decoded(NamedTuple):
    # [packet, bit]: the likeliest path whose CRC holds, or else the likeliest path, with its CRC.
    blocks: Bits
    accepted: NDArray[np.bool_]


class _Memory(NamedTuple):
    """Working arrays of vectors, flattened."""

    # The LLRs of the current node of n leaves are the vectors n to 2n − 1.
    llrs: Singles
    # The coded bits, as ±1, of the finished nodes. A node's bits are in the places of its leaves.
    signs: Singles
    # Vector n has the origins of the paths after the last left child of n leaves, in the lanes that
    # they had before it. Only the n that are powers of two are used.
    origins: _Integers
    # For each bit of the block, in the order decided: each path's origin, plus LANES if it chose 1.
    history: _Integers
    # One vector each. ``in_list`` is −1 in a list's lanes, and 0 in the rest of its group.
    lanes: _Integers
    in_list: _Integers
    metrics: Singles
    checks: _Integers


def decode(tree: Tree, list_size: int, soft: NDArray[Any]) -> Decoded:
    """Decode ``soft[packet, place]``, the LLRs of the mother code's bits. None may be NaN."""
    with np.errstate(over="ignore"):
        soft = np.ascontiguousarray(soft, f32)
    size, group = soft.shape[1], 1 << (list_size - 1).bit_length()
    lanes = np.arange(LANES, dtype=np.int32)
    memory = _Memory(
        llrs=aligned(2 * size * LANES, f32),
        signs=aligned(size * LANES, f32),
        origins=aligned(size * LANES, np.int32),
        history=aligned(len(tree.block_bits) * LANES, np.int32),
        lanes=lanes,
        in_list=np.where(lanes % group < list_size, -1, 0).astype(np.int32),
        metrics=np.empty(LANES, f32),
        checks=np.empty(LANES, np.int32),
    )
    blocks = np.empty((len(soft), len(tree.block_bits)), np.uint8)
    decoded = Decoded(blocks, np.empty(len(soft), np.bool_))
    _decode(soft, tree, group, memory, decoded)
    return decoded


@kernel
def _decode(soft: Singles, tree: Tree, group: int, memory: _Memory, decoded: Decoded) -> None:
    for first in range(0, len(soft), LANES // group):
        packets = soft[first : first + LANES // group]
        _load(packets, tree.shortened, group, memory)
        _walk(tree, group, memory)
        for number in range(len(packets)):
            block = decoded.blocks[first + number]
            holds = _trace_best(tree.block_bits, number * group, group, memory, block)
            # Ties go to 0, and the all-zero word can pass the CRC. So a packet that is almost
            # wholly erased would otherwise be accepted.
            known = 0
            for place in range(soft.shape[1]):
                known += packets[number, place] != 0
            decoded.accepted[first + number] = holds and known >= tree.bits


@inline
def _load(packets: Singles, shortened: Indices, group: int, memory: _Memory) -> None:
    """Put each packet's LLRs at the root, in the first lane of its group, with one path there."""
    size, llrs = packets.shape[1], memory.llrs
    memory.metrics[:] = _EMPTY
    for number in range(len(packets)):
        memory.metrics[number * group] = 0
        for place in range(size):
            llr = lesser(greater(packets[number, place], f32(-_CERTAIN)), f32(_CERTAIN))
            llrs[np.uint64((size + place) * LANES + number * group)] = llr
    for place in shortened:
        store(llrs, (size + place) * LANES, floats(_SHORTENED))


@inline
def _walk(tree: Tree, group: int, memory: _Memory) -> None:
    """Decide the nodes of ``tree`` in turn, and leave the paths' metrics, checks and history."""
    llrs, signs, lanes = memory.llrs, memory.signs, load(memory.lanes, 0)
    metrics, checks = load(memory.metrics, 0), integers(tree.first_checks)
    size, in_list, decided = len(signs) // LANES, load(memory.in_list, 0), 0
    for node in range(len(tree.kinds)):
        first, leaves = tree.bounds[node], tree.bounds[node + 1] - tree.bounds[node]
        # The largest node that starts here is a right child, or else the root.
        above = first & -first if first else size
        if first:
            _to_right_child(memory, first, above, group)
        while above > leaves:
            above //= 2
            _to_left_child(llrs, above)

        # All the node's coded bits equal its last leaf, since its other leaves are frozen.
        if_zero, if_one = _penalties(llrs, leaves)
        origins, word = lanes, integers(tree.words[node])
        if tree.kinds[node] == FROZEN:
            metrics, sign = add(metrics, if_zero), floats(1)
        elif tree.kinds[node] == FREE:
            metrics, origins, sign = _fork(metrics, if_zero, if_one, lanes, in_list, group)
            is_one = less(sign, floats(0))
            checks = bit_xor(take(checks, origins, group), where(is_one, word, integers(0)))
            entry = bit_or(origins, where(is_one, integers(LANES), integers(0)))
            store(memory.history, decided * LANES, entry)
            decided += 1
        else:
            is_zero = equal(bit_and(checks, word), integers(0))
            metrics = add(metrics, where(is_zero, if_zero, if_one))
            sign = where(is_zero, floats(1), floats(-1))
        if first + leaves < size:
            for place in range(first, first + leaves):
                store(signs, place * LANES, sign)
            _to_parents(memory, first, leaves, origins, group)
    store(memory.metrics, 0, metrics)
    store(memory.checks, 0, checks)


@inline
def _to_left_child(llrs: Singles, leaves: int) -> None:
    for place in range(leaves, 2 * leaves):
        a, b = load(llrs, (place + leaves) * LANES), load(llrs, (place + 2 * leaves) * LANES)
        store(llrs, place * LANES, larger(smaller(a, b), subtract(floats(0), larger(a, b))))


@inline
def _to_right_child(memory: _Memory, first: int, leaves: int, group: int) -> None:
    """The LLRs of the right child of ``leaves`` leaves that starts at leaf ``first``."""
    llrs, origins = memory.llrs, load(memory.origins, leaves * LANES)
    for place in range(leaves):
        a = take(load(llrs, (2 * leaves + place) * LANES), origins, group)
        b = take(load(llrs, (3 * leaves + place) * LANES), origins, group)
        sign = load(memory.signs, (first - leaves + place) * LANES)
        store(llrs, (leaves + place) * LANES, multiply_add(sign, a, b))


@inline
def _to_parents(memory: _Memory, first: int, leaves: int, origins: _Vector, group: int) -> None:
    """Finish each node that ends with the one just decided, up to one that is a left child."""
    signs = memory.signs
    while first & leaves:
        first -= leaves
        for place in range(first, first + leaves):
            left = take(load(signs, place * LANES), origins, group)
            store(signs, place * LANES, multiply(left, load(signs, (place + leaves) * LANES)))
        origins = take(load(memory.origins, leaves * LANES), origins, group)
        leaves *= 2
    store(memory.origins, leaves * LANES, origins)


@inline
def _penalties(llrs: Singles, leaves: int) -> tuple[_Vector, _Vector]:
    """What the metric gains if the current node's coded bits are all 0, and if they are all 1."""
    if_zero, if_one = floats(0), floats(0)
    for place in range(leaves, 2 * leaves):
        llr = load(llrs, place * LANES)
        if_zero = subtract(if_zero, smaller(llr, floats(0)))
        if_one = add(if_one, larger(llr, floats(0)))
    return if_zero, if_one


@inline
def _fork(
    metrics: _Vector,
    if_zero: _Vector,
    if_one: _Vector,
    lanes: _Vector,
    in_list: _Vector,
    group: int,
) -> tuple[_Vector, _Vector, _Vector]:
    """Continue each path with both values of a bit, and keep the better half of each list.

    Each lane starts with its path's better continuation. The best of the worse continuations then
    replaces the worst path, for as long as that is a gain. Returns the metrics, the origins, and
    the bits as ±1.
    """
    better = add(metrics, smaller(if_zero, if_one))
    worse = add(metrics, larger(if_zero, if_one))
    sign = where(less(if_one, if_zero), floats(-1), floats(1))
    kept, waiting = bit_and(_keys(better, lanes), in_list), _keys(worse, lanes)
    newcomers = integers(-1)
    while True:
        worst, best = group_greatest(kept, group), group_least(waiting, group)
        gains = less(bit_or(best, integers(_LANE_BITS)), worst)
        if not any_lane(gains):
            break
        is_worst = equal(kept, worst)
        newcomers = where(is_worst, where(gains, best, newcomers), newcomers)
        kept = where(is_worst, integers(0), kept)
        waiting = where(equal(waiting, best), integers(_GREATEST_KEY), waiting)
    stays = less(newcomers, integers(0))
    origins = where(stays, lanes, bit_and(newcomers, integers(_LANE_BITS)))
    metrics = where(stays, better, take(worse, origins, group))
    return metrics, origins, where(stays, sign, subtract(floats(0), take(sign, origins, group)))


@inline
def _keys(metrics: _Vector, lanes: _Vector) -> _Vector:
    """Integers that sort as ``metrics`` do, to 18 bits, and whose last five bits are the lane."""
    return bit_or(bit_and(float_bits(metrics), integers(~_LANE_BITS)), lanes)


@inline
def _trace_best(block_bits: Indices, first: int, group: int, memory: _Memory, block: Bits) -> bool:
    """Write the chosen path of the group from lane ``first`` into ``block``. True if its CRC holds.

    A path that contradicts an infinite LLR is impossible, so its CRC does not count.
    """
    metrics, likeliest, chosen = memory.metrics, first, -1
    for lane in range(first, first + group):
        if metrics[lane] < metrics[likeliest]:
            likeliest = lane
        holds = memory.checks[lane] & CRC_MASK == 0 and metrics[lane] < _CERTAIN
        if holds and (chosen < 0 or metrics[lane] < metrics[chosen]):
            chosen = lane
    lane = likeliest if chosen < 0 else chosen
    for step in range(len(block_bits) - 1, -1, -1):
        entry = memory.history[np.uint64(step * LANES + lane)]
        block[np.uint64(block_bits[step])], lane = entry >= LANES, entry & _LANE_BITS
    return chosen >= 0
