"""The metric of a random code round by round, where each data symbol has its own gain.

Each packet has its own noise stream. A packet that has crossed every threshold can therefore be
left out of later rounds without changing the noise of the others.

To rank designs or fades, a large round need not be sent whole. Its groups of symbols are taken in
an order that spreads them over time and frequency. Once a packet's metric is *ample*, far above any
threshold, the rest of the round is extrapolated. The cost then follows the information that the
weak fades lack, and not the size of the round. Reported results never use this.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from vlnsf_ray.channels import simd
from vlnsf_ray.channels._modulation import Modulation
from vlnsf_ray.channels.fades import SeededFades, SymbolGains
from vlnsf_ray.channels.simd import LANES, Singles
from vlnsf_ray.channels.symbols import SymbolScorer
from vlnsf_ray.evaluation.packets.sampler import Transmission

# A round of more groups than this is large. Its first stage has _FIRST_STAGE groups, and each later
# one as many as all before it.
_LARGE, _FIRST_STAGE = 16, 4
# Each stage has noise streams of its own, numbered this far apart.
_STREAMS_APART = 2**20
_GOLDEN = (math.sqrt(5) - 1) / 2


def _stages(groups: range, ample: float) -> Iterator[Sequence[int]]:
    if len(groups) <= _LARGE or ample == math.inf:
        yield groups
        return
    # Multiples of the golden ratio fill an interval evenly, however few are taken.
    order = np.argsort(np.argsort(np.arange(len(groups)) * _GOLDEN % 1)) + groups.start
    first, end = 0, _FIRST_STAGE
    while first < order.size:
        yield order[first:end].tolist()
        first, end = end, 2 * end


def after_round(
    sent: Transmission,
    alphabet: Modulation,
    nu: int,
    before: Singles,
    posterior: bool,
    done: float,
    ample: float,
) -> Singles:
    """[packet]: the accumulated metric after round ``nu``, given its value ``before`` that round.

    After the first round, packets whose metric has already reached ``done`` keep their value.
    """
    assert isinstance(sent.fades, SeededFades)
    waiting = np.flatnonzero(before < done) if nu else np.arange(before.size)
    gained, groups_sent = np.zeros(before.size), 0
    for stage, groups in enumerate(_stages(sent.rounds[nu], ample)):
        for first in range(0, waiting.size, LANES):
            packets = waiting[first : first + LANES]
            state = simd.packet_streams(sent.fades.seeds[:, packets], nu + stage * _STREAMS_APART)
            scorer = SymbolScorer(state, alphabet, sent.layouts[nu].s, posterior)
            for number in groups:
                gains = sent.gains(number, packets)
                assert isinstance(gains, SymbolGains)
                scorer.add(gains)
            gained[packets] += scorer.totals[: packets.size]
        groups_sent += len(groups)
        is_ample = gained[waiting] >= ample
        gained[waiting[is_ample]] *= len(sent.rounds[nu]) / groups_sent
        waiting = waiting[~is_ample]
    return (before + gained).astype(np.float32)


def symbol_walk(
    sent: Transmission, alphabet: Modulation, done: float, ample: float, posterior: bool
) -> Singles:
    """[round, packet]: the accumulated metric after each round, in nats."""
    totals = [np.zeros(sent.fades.weights.size, np.float32)]
    for nu in range(len(sent.layouts)):
        totals.append(after_round(sent, alphabet, nu, totals[-1], posterior, done, ample))
    return np.array(totals[1:])
