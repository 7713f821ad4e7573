"""The LDPC decoder's SIMD steps. The dtype of the beliefs selects the check-node rule.

Arrays hold one vector for each bit, edge or check, with one packet per lane. A *word* is an integer
with one bit per lane.
"""

from collections.abc import Callable
from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numba.np.numpy_support import as_dtype

from vlnsf_ray.codes.nr._lanes import arguments
from vlnsf_ray.codes.nr.check_nodes import RULES, Rule

# The check-node degrees in both base graphs, not counting an extension check's own parity bit.
DEGREES = (*range(1, 11), 19)


def _rule_of(beliefs: Any) -> Rule:
    return next(rule for rule in RULES.values() if rule.dtype == as_dtype(beliefs.dtype))


def _update_checks(
    _: Any,
    beliefs: Any,
    messages: Any,
    own: Any,
    neighbours: Any,
    own_ones: Any,
    own_sent: Any,
    first: Any,
    last: Any,
    edge: Any,
    degree: Any,
    fresh: Any,
) -> Any:
    """Update the check nodes ``first`` to ``last`` − 1, each of which has ``degree`` edges.

    Their edges are numbered consecutively from ``edge``, and ``neighbours`` has each edge's offset
    into ``beliefs``. The word ``fresh`` marks the lanes with a new packet, whose old messages count
    as 0. Each check writes two words: ``own_ones`` marks the lanes in which its own parity bit is
    decided as 1, and ``own_sent`` those in which that bit was sent.
    """
    rule = _rule_of(beliefs)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        beliefs, messages, own, neighbours, own_ones, own_sent, first, last, edge, degree, fresh = (
            arguments(context, builder, signature, values)
        )
        index = first.type
        lanes = index(beliefs.lanes)

        def update(check: Any, count: int) -> None:
            start = builder.add(edge, builder.mul(builder.sub(check, first), index(count)))
            edges = [builder.add(start, index(i)) for i in range(count)]
            bits, slots = list(map(neighbours.get, edges)), [builder.mul(e, lanes) for e in edges]
            channel = own.load(builder.mul(check, lanes))
            is_fresh, nothing = channel.flags(fresh), channel.filled(0)
            old = [is_fresh.choose(nothing, messages.load(slot)) for slot in slots]
            new = rule.update(list(map(beliefs.load, bits)), old, channel)
            for bit, slot, belief, message in zip(bits, slots, *new[:2], strict=True):
                messages.store(slot, message)
                beliefs.store(bit, belief)
            own_ones.put(check, new.own_is_one.as_word())
            own_sent.put(check, channel.compare("!=", 0).as_word())

        # A separate, unrolled loop body for each degree keeps a check's values in registers.
        end = builder.append_basic_block()
        switch = builder.switch(degree, end)
        for count in DEGREES:
            switch.add_case(count, block := builder.append_basic_block())
            builder.position_at_end(block)
            with cgutils.for_range(builder, last, first) as loop:
                update(loop.index, count)
            builder.branch(end)
        builder.position_at_end(end)

    arrays = beliefs, messages, own, neighbours, own_ones, own_sent
    return types.void(*arrays, *[types.intp] * 5), emit


def _decision(relation: str) -> Any:
    def define(_: Any, beliefs: Any, bit: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            memory, bit = arguments(context, builder, signature, values)
            belief = memory.load(builder.mul(bit, bit.type(memory.lanes)))
            return belief.compare(relation, _rule_of(beliefs).undecided).as_word()

        return types.uint32(beliefs, types.intp), emit

    return intrinsic(define)


def _setting(belief_of: Callable[[Rule], float]) -> Any:
    def define(_: Any, beliefs: Any, first: Any, last: Any, word: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
            memory, first, last, word = arguments(context, builder, signature, values)
            with cgutils.for_range(builder, last, first) as loop:
                old = memory.load(at := builder.mul(loop.index, first.type(memory.lanes)))
                new = old.filled(belief_of(_rule_of(beliefs)))
                memory.store(at, old.flags(word).choose(new, old))

        return types.void(beliefs, *[types.intp] * 3), emit

    return intrinsic(define)


update_checks = intrinsic(_update_checks)
# Called as (beliefs, first, last, word), these set the beliefs of bits ``first`` to ``last`` − 1 in
# the lanes that the word marks: to an LLR of 0, or to a certain 0 bit.
make_undecided = _setting(lambda rule: rule.undecided)
make_certain = _setting(lambda rule: rule.certain_belief)
# Called as (beliefs, bit), these return a word that marks the lanes in which the bit's LLR is
# negative, or exactly 0.
lanes_with_one = _decision("<")
lanes_undecided = _decision("==")
