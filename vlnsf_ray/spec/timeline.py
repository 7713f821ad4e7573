"""When the rounds of a design happen. Every time is in channel uses since the packet arrived."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol


class RoundTimes(NamedTuple):
    """One line of a ``Timeline``."""

    # The first data symbol, the receiver's decision, and the moment that the sender learns of it.
    start: int
    decoded: int
    known: int
    # The channel uses that the round takes in both directions, and forward alone.
    occupied: int
    forward: int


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

    A round is its ``header``, its data and its feedback. The next one begins ``delay`` later.

    >>> timing = FreeTiming(delay=10, header=2)
    >>> [each[:3] for each in timing.timeline([RoundLengths(50, 5), RoundLengths(20, 0)])]
    [(2, 50, 65), (67, 85, 85)]
    """

    delay: int = 0
    header: int = 0

    def period(self, n_tot: int) -> int:
        """The time from the beginning of a round of ``n_tot`` channel uses to that of the next."""
        return n_tot + self.delay

    def timeline(self, rounds: Sequence[Lengths], is_uniform: bool = False) -> Timeline:
        times, begin = [], 0
        for nu, each in enumerate(rounds, start=1):
            n_tot = each.n + each.n_f
            is_waited_for = nu < len(rounds) or each.n_f or is_uniform
            known = begin + (self.period(n_tot) if is_waited_for else n_tot)
            times.append(RoundTimes(begin + self.header, begin + each.n, known, n_tot, each.n))
            begin = known
        return times

    def rounds_within(self, deadline: int, n_tot: int) -> int:
        """How many equal rounds of ``n_tot`` channel uses end by the ``deadline``."""
        return deadline // self.period(n_tot)

    def longest_round(self, deadline: int, rounds: int) -> int:
        """The largest n_tot of which that many equal ``rounds`` end by the ``deadline``."""
        return deadline // rounds - self.delay
