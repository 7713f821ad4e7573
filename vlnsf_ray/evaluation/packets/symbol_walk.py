"""The metric of a random code round by round, where each data symbol has its own gain.

Each packet has its own noise stream. A packet that has crossed every threshold can therefore be
left out of later rounds without changing the noise of the others.
"""

import numpy as np

from vlnsf_ray.channels import simd
from vlnsf_ray.channels._modulation import Modulation
from vlnsf_ray.channels.fades import SeededFades, SymbolGains
from vlnsf_ray.channels.simd import LANES, Singles
from vlnsf_ray.channels.symbols import SymbolScorer
from vlnsf_ray.evaluation.packets.sampler import Transmission


def after_round(
    sent: Transmission, alphabet: Modulation, nu: int, before: Singles, posterior: bool, done: float
) -> Singles:
    """[packet]: the accumulated metric after round ``nu``, given its value ``before`` that round.

    After the first round, packets whose metric has already reached ``done`` keep their value.
    """
    assert isinstance(sent.fades, SeededFades)
    waiting = np.flatnonzero(before < done) if nu else np.arange(before.size)
    after = before.copy()
    for first in range(0, waiting.size, LANES):
        packets = waiting[first : first + LANES]
        state = simd.packet_streams(sent.fades.seeds[:, packets], nu)
        scorer = SymbolScorer(state, alphabet, sent.layouts[nu].s, posterior)
        for number in sent.rounds[nu]:
            gains = sent.gains(number, packets)
            assert isinstance(gains, SymbolGains)
            scorer.add(gains)
        after[packets] += scorer.totals[: packets.size]
    return after


def symbol_walk(sent: Transmission, alphabet: Modulation, done: float, posterior: bool) -> Singles:
    """[round, packet]: the accumulated metric after each round, in nats."""
    totals = [np.zeros(sent.fades.weights.size, np.float32)]
    for nu in range(len(sent.layouts)):
        totals.append(after_round(sent, alphabet, nu, totals[-1], posterior, done))
    return np.array(totals[1:])
