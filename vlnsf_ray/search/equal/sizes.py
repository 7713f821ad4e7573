"""The sizes that equal rounds share, and the set of them that a study allows."""

import bisect
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeVar

from vlnsf_ray.channels.layouts import RoundLayout
from vlnsf_ray.evaluation.performance import model_of, needs_posterior_walk
from vlnsf_ray.spec.search_space import (
    feedback_lengths,
    forward_lengths,
    lone_round_skips_feedback,
    pilot_counts,
    round_lengths,
)
from vlnsf_ray.spec.study import Study
from vlnsf_ray.spec.timeline import RoundLengths

_Value = TypeVar("_Value", int, float)
# The metric scales s to search: eight per octave from 1/16 to 2. The optimum is too flat for a
# finer spacing to matter.
_SCALES = tuple(round(2 ** (k / 8), 3) for k in range(-32, 9))


class EqualRoundSizes(NamedTuple):
    """The sizes of each of a design's equal rounds.

    A round has ``n_tot`` channel uses, of which ``n_f`` are feedback, and ``n_p`` pilots in each
    fading block. ``s`` is the scale of a mismatched decoding metric.
    """

    n_tot: int
    n_f: int
    n_p: int
    s: float


def nearest(axis: Sequence[_Value], value: float) -> _Value:
    """The entry of the sorted ``axis`` that is closest to ``value``."""
    index = bisect.bisect_left(axis, value)
    return min(axis[max(index - 1, 0) : index + 1], key=lambda entry: abs(entry - value))


def moved(axis: Sequence[_Value], value: _Value, steps: int) -> _Value:
    """The entry ``steps`` places from ``value``, stopping at the ends of ``axis``."""
    return axis[min(max(bisect.bisect_left(axis, value) + steps, 0), len(axis) - 1)]


def up_to(axis: Sequence[int], limit: float) -> Sequence[int]:
    """The entries of the sorted ``axis`` that do not exceed ``limit``."""
    return axis[: bisect.bisect_right(axis, limit)]


def _useful_feedback(study: Study, allowed: Sequence[int]) -> Sequence[int]:
    """Of the ``allowed`` n_f, those worth trying.

    The next round waits for a whole OFDM symbol. Unless airtime is minimised, feedback may as well
    fill that wait. The shortest stays too, for a round that is sent once.
    """
    timing = study.channel.free_timing
    is_free = isinstance(allowed, range) and study.search.n_tot == "any"
    if timing.symbol == 1 or study.requirement.objective == "airtime" or not is_free:
        return allowed
    return sorted({allowed[0], *allowed[(-timing.delay - 1) % timing.symbol :: timing.symbol]})


class EqualRoundSpace:
    """The allowed values of each size (its sorted axis), and the valid combinations."""

    def __init__(self, study: Study) -> None:
        search, latency = study.search, study.requirement.max_latency
        self._channel = channel = model_of(study)
        self._unit, self._rounds_of = study.round_unit, study.equal_rounds_of
        self._rounds = channel.free_rounds()
        self.lone_round_skips_feedback = lone_round_skips_feedback(search, channel)
        # If n must be a multiple of a unit, such as an OFDM symbol, and n_tot is free, moves change
        # n and n_f independently, and n_tot follows as their sum.
        self._moves_by_symbol = self._unit > 1 and search.n_tot == "any"
        self.n = forward_lengths(search, channel, latency)
        self._limits_n = search.symbols != "any"
        self.n_f = _useful_feedback(study, feedback_lengths(search, channel, latency))
        self.n_tot = round_lengths(search, channel, latency, self.n_f)
        self.n_p = pilot_counts(search, channel, latency)
        self.s: Sequence[float] = _SCALES if search.s == "any" else search.s
        if not needs_posterior_walk(study):
            self.s = (1.0,)

    def layout(self, sizes: EqualRoundSizes) -> RoundLayout:
        """The forward part of ``sizes``."""
        n = sizes.n_tot - sizes.n_f - self._channel.header_length
        pause = self._rounds.pauses([RoundLengths(sizes.n_tot - sizes.n_f, sizes.n_f)] * 2)[1]
        return RoundLayout(n, sizes.n_p, sizes.s, pause=pause)

    def most_rounds(self, sizes: EqualRoundSizes) -> int:
        """The most rounds of ``sizes`` that the deadline and ``max_rounds`` allow, and at least 1.

        A round is sent only once if its feedback or delay does not fit the deadline, or if its
        feedback is shorter than the study allows.
        """
        can_repeat = sizes.n_f >= self.n_f[0]
        return max(self._rounds_of(sizes.n_tot), 1) if can_repeat else 1

    def holds(self, sizes: EqualRoundSizes) -> bool:
        """Whether ``sizes`` is valid: within the deadline, n in whole units, data in each block."""
        n, fits = sizes.n_tot - sizes.n_f, sizes.n_tot <= self.n_tot[-1]
        return fits and n >= self._channel.shortest_round(sizes.n_p) and self._allows(n)

    def _allows(self, n: int) -> bool:
        return n in self.n if self._limits_n else n % self._unit == 0

    def feedback_lengths(self, n_tot: int) -> Sequence[int]:
        """The n_f that fit in ``n_tot``."""
        fitting = up_to(self.n_f, n_tot - self._channel.shortest_round(self.n_p[0]))
        if self._unit == 1:
            return fitting
        return [n_f for n_f in fitting if self._allows(n_tot - n_f)]

    def pilot_counts(self, n: int) -> Sequence[int]:
        """The n_p that fit in ``n`` forward channel uses."""
        length = (n - self._channel.header_length) // self._channel.blocks
        return up_to(self.n_p, self._channel.most_pilots(length))

    def fit(self, n_tot: int, like: EqualRoundSizes | None = None) -> EqualRoundSizes:
        """Starting sizes of about ``n_tot`` uses, scaled from ``like`` or by rule of thumb."""
        root = math.sqrt(n_tot)
        n_f, n_p, s = root, root / (2 * self._channel.blocks), 1.0
        if like is not None:
            n_f = min(like.n_f, like.n_f * 1.2 * n_tot / like.n_tot)
            n_p, s = like.n_p * math.sqrt(n_tot / like.n_tot), like.s
        chosen = nearest(self.feedback_lengths(n_tot), n_f)
        if self._moves_by_symbol:
            n, chosen = n_tot - chosen, nearest(up_to(self.n_f, chosen), n_f)
            n_tot = n + chosen
        pilots = nearest(self.pilot_counts(n_tot - chosen), n_p)
        return EqualRoundSizes(n_tot, chosen, pilots, nearest(self.s, s))

    def all_sizes(self, n_tot: int, s: float) -> Iterator[EqualRoundSizes]:
        """All sizes with ``n_tot`` channel uses."""
        for n_f in self.feedback_lengths(n_tot):
            for n_p in self.pilot_counts(n_tot - n_f):
                yield EqualRoundSizes(n_tot, n_f, n_p, s)

    def step(self, sizes: EqualRoundSizes, move: Sequence[int], size: int) -> EqualRoundSizes:
        """``sizes`` moved by ``size``·``move`` steps along the axes (n_tot, n_f, n_p, s)."""
        n_tot = moved(self.n_tot, sizes.n_tot, move[0] * size)
        n_f = moved(self.n_f, sizes.n_f, move[1] * size)
        if self._moves_by_symbol:
            n, steps = sizes.n_tot - sizes.n_f, move[0] * size
            n_tot = n_f + (moved(self.n, n, steps) if self._limits_n else n + steps * self._unit)
        elif self._unit > 1:
            fitting = self.feedback_lengths(n_tot)
            n_f = moved(fitting, nearest(fitting, sizes.n_f), move[1] * size)
        n_p = moved(self.n_p, sizes.n_p, move[2] * size)
        return EqualRoundSizes(n_tot, n_f, n_p, moved(self.s, sizes.s, move[3] * size))
