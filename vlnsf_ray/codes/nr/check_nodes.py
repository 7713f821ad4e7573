"""The check-node updates, sum-product and min-sum, with one packet in each SIMD lane.

A rule takes the *beliefs* (a-posteriori values) of a check's bits and the messages that the check
last sent to them, and returns both updated. The parity bit of an extension check is in no other
check, so it needs neither belief nor message: the rule takes its channel value, ``own``, and
returns its hard decision. A core check has no such bit, and is given a certain 0 as ``own``. If the
bit was not sent, ``own`` is 0 and the update leaves every belief exactly as it was, so the check
may be skipped.
"""

import math
from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from vlnsf_ray.channels.simd import Singles, exp, f32, greater, lesser, truncate
from vlnsf_ray.codes.nr._lanes import Lanes
from vlnsf_ray.jit import inline

# Sum-product: a belief's likelihood ratio saturates here, at an LLR of 70 nats. Its product with a
# message's ratio then stays within single precision's normal range.
_MOST_RATIO = 2.0**101
_MOST_NATS = math.log(_MOST_RATIO)
# A message's tanh(L/2) saturates here, at L = 16.6 nats: the second float32 value below 1.
_MOST_TANH = 1 - 2.0**-23

# Min-sum: LLRs are 16-bit integers in steps of 1/64 nat, so beliefs saturate at 512 nats.
_STEPS_A_NAT = 64
_MOST_CHANNEL_STEPS = 64 * _STEPS_A_NAT
# The cap on min |L_i|. After scaling by ¾, a message can still overrule any channel LLR.
_MOST_MINIMUM = 2 * _MOST_CHANNEL_STEPS


class Update(NamedTuple):
    beliefs: list[Lanes]
    messages: list[Lanes]
    own_is_one: Lanes


def _all_but_each(
    combine: Callable[[Lanes, Lanes], Lanes], values: list[Lanes], own: Lanes
) -> tuple[list[Lanes], Lanes]:
    """Leave-one-out combinations, from prefix and suffix scans.

    Returns a list whose entry i combines ``own`` with all values except the i-th, and the
    combination of all values without ``own``.
    """
    before, after = [own], [values[-1]]
    for early, late in zip(values[:-1], values[-2::-1], strict=True):
        before.append(combine(before[-1], early))
        after.append(combine(after[-1], late))
    whole = after.pop()
    return [*map(combine, before, after[::-1]), before[-1]], whole


def sum_product(beliefs: list[Lanes], messages: list[Lanes], own: Lanes) -> Update:
    """The exact rule, tanh(L/2) = Π tanh(L_i/2), without any exp or log.

    A belief is stored as the likelihood ratio r = P[0]/P[1]. A message, like ``own``, is stored as
    t = tanh(L/2), whose likelihood ratio is (1 + t)/(1 − t). Dividing out the old message therefore
    gives the bit-to-check ratio r·(1 − t)/(1 + t).
    """
    one = own.filled(1)
    odds = [(r * (one - t), one + t) for r, t in zip(beliefs, messages, strict=True)]
    sent, to_own = _all_but_each(Lanes.__mul__, [(a - b) / (a + b) for a, b in odds], own)
    ratios = [a * ((one + t) / (b * (one - t))) for (a, b), t in zip(odds, sent, strict=True)]
    clipped = [ratio.clip(1 / _MOST_RATIO, _MOST_RATIO) for ratio in ratios]
    return Update(clipped, sent, (own + to_own).compare("<", 0))


def min_sum(beliefs: list[Lanes], messages: list[Lanes], own: Lanes) -> Update:
    """Normalised min-sum, L = ¾·Π sign(L_i)·min |L_i|, on fixed-point LLRs."""

    def signed(size: Lanes, sign: Lanes) -> Lanes:
        return sign.compare("<", 0).choose(size.negated(), size)

    def message(least: Lanes, sign: Lanes) -> Lanes:
        return signed(least - (least >> 2), sign)

    llrs = [belief - old for belief, old in zip(beliefs, messages, strict=True)]
    sizes = [signed(llr, llr) for llr in llrs]
    least, to_own = _all_but_each(Lanes.least_unsigned, sizes, signed(own, own))
    to_own = to_own.least_unsigned(own.filled(_MOST_MINIMUM))
    signs = reduce(Lanes.__xor__, llrs)
    sent = [message(size, signs ^ own ^ llr) for size, llr in zip(least, llrs, strict=True)]
    updated = [llr + new for llr, new in zip(llrs, sent, strict=True)]
    return Update(updated, sent, (own + message(to_own, signs)).compare("<", 0))


class Rule(NamedTuple):
    update: Callable[[list[Lanes], list[Lanes], Lanes], Update]
    dtype: type[np.generic]
    # The belief that stands for an LLR of 0. A lower belief decides the bit as 1.
    undecided: int
    # The values of a bit that is known to be 0: as a belief, and as ``own``.
    certain_belief: float
    certain_own: float


RULES = {
    "sum-product": Rule(sum_product, np.float32, 1, _MOST_RATIO, _MOST_TANH),
    "min-sum": Rule(min_sum, np.int16, 0, 2**15 - 1, _MOST_MINIMUM),
}


@inline
def from_llrs(llrs: Singles, are_own: bool, values: NDArray[Any]) -> None:
    """Convert channel LLRs into ``values``: beliefs, or ``own`` values if ``are_own``.

    The dtype of ``values`` selects the format: int16 for min-sum, and float32 for sum-product.
    """
    if isinstance(values[0], np.int16):
        most = f32(_MOST_CHANNEL_STEPS)
        for i in range(len(llrs)):
            steps = lesser(greater(llrs[i] * f32(_STEPS_A_NAT), -most), most)
            # Round half away from zero explicitly: with rint, LLVM does not vectorise this loop.
            values[i] = truncate(steps + (f32(0.5) if steps > 0 else f32(-0.5)))
        return
    for i in range(len(llrs)):
        ratio = exp(lesser(greater(llrs[i], f32(-_MOST_NATS)), f32(_MOST_NATS)))
        tanh = lesser(
            greater((ratio - f32(1)) / (ratio + f32(1)), f32(-_MOST_TANH)), f32(_MOST_TANH)
        )
        values[i] = tanh if are_own else ratio
