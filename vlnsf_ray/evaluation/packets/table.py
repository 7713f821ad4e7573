"""From the confidences of whole packets to the sums that the forward terms need."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vlnsf_ray.bounds.law import Floats
from vlnsf_ray.jit import kernel

Singles = NDArray[np.float32]
# The three sums of a round. They are over the packets that still wait after it, those that accept a
# wrong codeword in it, and those that still wait and would be wrong if forced to decide.
WAITING, ACCEPTED_WRONG, WAITING_WRONG = range(3)


class PacketTable(NamedTuple):
    """The receiver's state after each round, for a group of packets.

    ``confidence[round, packet]``, in nats, is what the receiver compares with γ_dec.
    ``wrong[round, packet]`` is the probability of error if the packet ends in that round, and has
    no rows where it is not needed. ``weights[packet]`` are importance-sampling weights with mean 1.
    """

    confidence: Singles
    wrong: Singles
    weights: Floats


class Thresholds(NamedTuple):
    """A family of threshold sets, each with one γ_dec per round.

    Set k, for k under ``sets``, is ``lowest`` plus k·``step`` in the rounds marked ``shifting``.
    """

    lowest: Floats
    shifting: NDArray[np.bool_]
    step: float = 1.0
    sets: int = 1

    def values(self) -> Floats:
        """[set, round]: the thresholds, in nats."""
        shifts = self.step * np.arange(self.sets, dtype=np.float64)
        return np.asarray(self.lowest + np.outer(shifts, self.shifting))

    def place_of(self, gamma_dec: Floats | float) -> float:
        """The number of the set that has these thresholds. It is fractional between two sets."""
        return round(float((gamma_dec - self.lowest)[0]) / self.step, 6)


def tally(table: PacketTable, thresholds: Thresholds) -> Floats:
    """[sum, round, set]: the weighted sums ``WAITING``, ``ACCEPTED_WRONG`` and ``WAITING_WRONG``.

    Two packets, of which the second crosses 5 nats only in the second round:

    >>> confidence = np.array([[6, 2], [9, 7]], np.float32)
    >>> table = PacketTable(confidence, wrong=confidence[:0], weights=np.array([1.5, 0.5]))
    >>> tally(table, Thresholds(np.full(2, 5.0), np.ones(2, bool)))[WAITING].tolist()
    [[0.5], [0.0]]
    """
    return _tally(*table, thresholds.lowest, thresholds.shifting, thresholds.step, thresholds.sets)


@kernel
def _tally(
    confidence: Singles,
    wrong: Singles,
    weights: Floats,
    lowest: Floats,
    shifting: NDArray[np.bool_],
    step: float,
    sets: int,
) -> Floats:
    """The kernel of ``tally``, which handles all threshold sets in one pass.

    The sets ascend, so a packet still waits in exactly the sets from some index ``first`` up, and
    that index can only rise from round to round. The two waiting sums are entered at ``first``, and
    then accumulated over the sets.
    """
    rounds, packets = confidence.shape
    sums = np.zeros((3, rounds, sets))
    alive, firsts, count = np.arange(packets), np.zeros(packets, np.int64), packets
    for nu in range(rounds):
        waiting, accepted, unresolved = sums[0, nu], sums[1, nu], sums[2, nu]
        # A threshold that does not shift is crossed in every set or in none.
        (per_nat, fewest), kept = ((1 / step, 1) if shifting[nu] else (0.0, sets)), 0
        for place in range(count):
            packet, before = alive[place], firsts[place]
            margin = confidence[nu, packet] - lowest[nu]
            first = max(before, int(min(margin * per_nat + fewest, sets)) if margin >= 0 else 0)
            if wrong.shape[0] and wrong[nu, packet]:
                error = weights[packet] * wrong[nu, packet]
                crossed = accepted[before:first]
                for number in range(crossed.size):
                    crossed[number] += error
                if first < sets:
                    unresolved[first] += error
            if first < sets:
                waiting[first] += weights[packet]
                alive[kept], firsts[kept] = packet, first
                kept += 1
        count = kept
        for number in range(1, sets):
            waiting[number] += waiting[number - 1]
            unresolved[number] += unresolved[number - 1]
    return sums
