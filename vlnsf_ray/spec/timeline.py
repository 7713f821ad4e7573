"""When the rounds of a design happen. Every time is in channel uses since the packet arrived."""

from bisect import bisect_left
from collections.abc import Sequence
from typing import NamedTuple, Protocol


class RoundTimes(NamedTuple):
    """One line of a ``Timeline``."""

    # The first data symbol, the receiver's decision, and the moment that the sender learns of it.
    start: int
    decoded: int
    known: int
    # The channel uses that the round takes in both directions, and forward alone at full power.
    occupied: int
    forward: float


Timeline = Sequence[RoundTimes]


class Lengths(Protocol):
    """A round of ``n`` forward channel uses, header included, and ``n_f`` of feedback."""

    @property
    def n(self) -> int: ...

    @property
    def n_f(self) -> int: ...


class RoundLengths(NamedTuple):
    """The least that has ``Lengths``."""

    n: int
    n_f: int


class FreeTiming(NamedTuple):
    """The timing of rounds that may have any length, and follow each other at once.

    A round is its ``header``, its data and its feedback. The next one begins ``delay`` later, or
    on an OFDM grid with the first ``symbol`` after that. Nothing waits for the last round.

    >>> timing = FreeTiming(delay=10, header=12, symbol=12)
    >>> [each[:3] for each in timing.timeline([RoundLengths(48, 5), RoundLengths(24, 0)])]
    [(12, 48, 72), (84, 96, 96)]
    """

    delay: int = 0
    header: int = 0
    symbol: int = 1

    def period(self, n_tot: int) -> int:
        """The time from the beginning of a round of ``n_tot`` channel uses to that of the next."""
        ready = n_tot + self.delay
        return ready + -ready % self.symbol

    def timeline(self, rounds: Sequence[Lengths]) -> Timeline:
        times, begin = [], 0
        for nu, each in enumerate(rounds, start=1):
            n_tot = each.n + each.n_f
            known = begin + (self.period(n_tot) if nu < len(rounds) else n_tot)
            times.append(RoundTimes(begin + self.header, begin + each.n, known, n_tot, each.n))
            begin = known
        return times

    def rounds_within(self, deadline: int, n_tot: int) -> int:
        """How many equal rounds of ``n_tot`` channel uses end by the ``deadline``."""
        return 1 + (deadline - n_tot) // self.period(n_tot) if n_tot <= deadline else 0

    def longest_round(self, deadline: int, rounds: int) -> int:
        """The largest n_tot of which that many equal ``rounds`` end by the ``deadline``, or 0."""
        lengths = range(1, deadline + 1)
        return bisect_left(lengths, True, key=lambda n: self.rounds_within(deadline, n) < rounds)
