"""The order in which the coded bits of a convolutional code are sent."""

import math
from collections.abc import Sequence

from vlnsf_ray.spec.fields import MAX_LATENCY
from vlnsf_ray.spec.messages import shown

# A (step, output) pair for each coded bit, in the order sent.
Order = tuple[tuple[int, int], ...]
# A puncturing matrix: [output, step], with 1 for a bit that is kept. Its columns repeat.
Pattern = tuple[tuple[int, ...], ...]


def read_order(pairs: object) -> Order:
    if not isinstance(pairs, list | tuple) or not 1 <= len(pairs) <= MAX_LATENCY:
        raise ValueError(
            f"{shown(pairs)} is not a list of 1 to {MAX_LATENCY:,} pairs; "
            "give [step, output] for each coded bit"
        )
    for pair in pairs:
        is_pair = isinstance(pair, list | tuple) and len(pair) == 2
        if not (is_pair and all(type(each) is int and each >= 0 for each in pair)):
            raise ValueError(f"{shown(pair)} is not [step, output]; give two whole numbers from 0")
    return tuple((step, output) for step, output in pairs)


def even_strides(steps: int) -> list[int]:
    """The strides coprime to ``steps``, sorted by how evenly they spread bits over the trellis.

    With stride s, the i-th bit of an output comes from step i·s mod ``steps``. The gaps between the
    steps sent so far stay nearly equal if the continued fraction of s/steps has small terms, like
    that of the golden ratio. The most even stride comes first.
    """

    def unevenness(stride: int) -> int:
        a, b, squares = steps, stride, 0
        while b:
            a, b, squares = b, a % b, squares + (a // b) ** 2
        return squares

    return sorted((each for each in range(1, steps) if math.gcd(each, steps) == 1), key=unevenness)


def strided_order(steps: int, stride: int, offsets: Sequence[int]) -> Order:
    """The order that sends all bits of output 0, then all of output 1, and so on.

    The i-th bit of output j comes from step (offsets[j] + i·stride) mod ``steps``.
    """
    return tuple(
        ((offset + place * stride) % steps, output)
        for output, offset in enumerate(offsets)
        for place in range(steps)
    )


def read_pattern(rows: object) -> Pattern:
    example = "such as [[1, 1, 0], [1, 0, 1]]"
    if not (isinstance(rows, list | tuple) and all(isinstance(row, list | tuple) for row in rows)):
        raise ValueError(f"{shown(rows)} is not a matrix; give a row for each generator, {example}")
    if len({len(row) for row in rows}) > 1:
        raise ValueError(f"{shown(rows)} has rows of different lengths; give a matrix {example}")
    entries = [entry for row in rows for entry in row]
    if any(entry not in (0, 1) for entry in entries):
        raise ValueError(f"{shown(rows)} is not binary; give 1 to keep a bit, and 0 to puncture it")
    if not any(entries):
        raise ValueError(f"{shown(rows)} keeps no bit; give 1 for those that are sent first")
    return tuple(tuple(map(int, row)) for row in rows)


def punctured_last(order: Order, pattern: Pattern) -> Order:
    """``order`` with the bits that ``pattern`` punctures moved to the end, in the same sequence."""
    return tuple(sorted(order, key=lambda pair: not pattern[pair[1]][pair[0] % len(pattern[0])]))
