"""One ladder of the splitting estimator: the probability of a rare ``Loss``, rung by rung.

A ladder starts at an SNR where the loss is common. At each rung it raises the SNR, keeps the
packets that are still lost, copies them, and moves each copy at random within the loss. Losses at
two SNRs need not be nested, so the ratio of their probabilities is

    P[lost at the higher | lost at the lower] / P[lost at the lower | lost at the higher].

The denominator differs between the ways to fail, and a copy seldom moves from one way to another.
So each copy is weighted by its own: one over the share of its states that are also lost at the
lower SNR, as in linked importance sampling (Neal, 2005).

At the link's own SNR, further rungs raise the level of the loss instead, for the thresholds at
which it is rarer. This is subset simulation (Au and Beck, 2001), with preconditioned
Crank–Nicolson moves (Cotter, Roberts, Stuart and White, 2013).

The rungs under the link's SNR, the *trunk*, do not depend on that SNR. The points of a curve can
therefore share them, and get the same numbers as if each had climbed alone.
"""

import hashlib
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vlnsf_ray.bounds.law import Floats
from vlnsf_ray.channels.base import GaussianChannel
from vlnsf_ray.channels.fades import Fades, FadingProcess
from vlnsf_ray.channels.layouts import RoundLayout
from vlnsf_ray.channels.simd import Singles, f32
from vlnsf_ray.evaluation.real_code.decoding import decoding_receiver
from vlnsf_ray.evaluation.real_code.rare.losses import Loss
from vlnsf_ray.evaluation.real_code.rare.normals import Link, Normals, at_snr
from vlnsf_ray.evaluation.real_code.reception import Decisions, Flags, Limits
from vlnsf_ray.evaluation.source import Source

# A copy's first state and its state after every few moves make up the rung's pool.
_STATES, _MOVES_APART = 5, 5
# The decodings of a rung, for each of a ladder's packets: its moves, and its tests up and down.
RUNG_COST = (_STATES - 1) * (_MOVES_APART + 1) + _STATES
# The share of the packets that should survive a rung, and of the moves that should stand.
_KEPT = 1 / 3
_FEWEST_KEPT, _FEWEST_TO_CLIMB, _MOST_HALVINGS, _MOST_RUNGS = 0.1, 8, 6, 200
# The first rung is sought between these SNRs, in dB, where this share of the packets is lost.
_LOWEST_START, _HIGHEST_START, _BISECTIONS, _COMMON = -40.0, 80.0, 8, 0.25
_FIRST_STEP_DB, _LONGEST_STEP_DB = 0.5, 6.0
# The step β of a move is its *boldness* times the spread of the value that is moved, up to 1.
_FIRST_BOLDNESS, _MOST_BOLDNESS = 0.5, 3.0


class Ladder(NamedTuple):
    """What to climb, with ``size`` packets. The fades at the top are weighed under ``process``.

    The climb ends early once the loss is rarer than ``floor``, or after ``most`` packets.
    """

    layouts: Sequence[RoundLayout]
    limits: Sequence[Limits]
    loss: Loss
    size: int
    floor: float
    most: int
    process: FadingProcess


class Rung(NamedTuple):
    """The loss's probability at an SNR, and the packets decoded to get there."""

    snr_db: float
    probability: float
    packets: int


class Trunk(NamedTuple):
    """The rungs so far, the lost packets of the last, and the next step in dB."""

    rungs: tuple[Rung, ...]
    pool: Normals
    # Each packet's share of the rung's probability.
    shares: Floats
    step: float
    boldness: float


class Top(NamedTuple):
    """A ladder's result: lost packets at the link's SNR, each standing for one of ``chances``."""

    confidence: Singles
    right: Flags
    chances: Floats
    # The importance weight that each packet would have had under ``Ladder.process``.
    weights: Floats
    # The packets with a score above ``levels[k]`` came from a pool of ``probabilities[k]``.
    levels: Floats
    probabilities: Floats
    # If the ladder ended under the link's SNR it has no packets, and this is its last probability.
    beyond: float
    packets: int


def climb(
    source: Source, ladder: Ladder, number: int, trunk: Trunk | None
) -> tuple[Top, Trunk | None]:
    """Climb ladder ``number``, from its ``trunk`` if that is known and not above the link's SNR.

    Returns the top, and the trunk if it has grown.
    """
    climber = _Climber(source, ladder, number)
    top = climber.climb(trunk)
    return top, None if climber.trunk is trunk else climber.trunk


def _equal_shares(count: int) -> Floats:
    return np.ones(count) / max(count, 1)


class _Climber:
    def __init__(self, source: Source, ladder: Ladder, number: int) -> None:
        assert isinstance(source.channel, GaussianChannel)
        self._channel, self._snr_db = source.channel, source.channel.snr_db
        self._codec, self._ladder, self._loss = decoding_receiver(source).codec, ladder, ladder.loss
        name = hashlib.sha256(at_snr(source.channel, 0.0).forward_key().encode()).digest()
        self._seed, self._name = source.seed, (int.from_bytes(name[:16]), ladder.loss.first, number)
        self._packets = 0
        self.trunk: Trunk | None = None

    def climb(self, trunk: Trunk | None) -> Top:
        if trunk is None and (start := self._start()) <= self._snr_db:
            trunk = self._first_rung(start)
        elif trunk is None:
            return self._top(self._first_rung(self._snr_db))
        while True:
            self.trunk, last = trunk, trunk.rungs[-1]
            if ended := next(filter(self._is_last, trunk.rungs), None):
                return self._unreached(ended)
            self._packets, generator = last.packets, self._generator(len(trunk.rungs))
            if len(trunk.rungs) < _MOST_RUNGS and last.snr_db == self._snr_db:
                return self._top(trunk)
            step, pool, kept = self._next_step(trunk, generator)
            if is_past := last.snr_db + step > self._snr_db:
                step = self._snr_db - last.snr_db
                pool, kept = self._survivors(trunk.pool, self._snr_db, generator)
            if not kept.any() or len(trunk.rungs) >= _MOST_RUNGS:
                return self._unreached(last)
            trunk = self._next_rung(trunk._replace(pool=pool, step=step), kept, generator)
            if is_past:
                return self._top(trunk)

    def _is_last(self, rung: Rung) -> bool:
        return rung.probability < self._ladder.floor or rung.packets > self._ladder.most

    def _generator(self, *place: int) -> np.random.Generator:
        stream = np.random.SeedSequence(self._seed, spawn_key=(*self._name, *place))
        return np.random.default_rng(stream)

    def _link(self, snr_db: float) -> Link:
        return Link(self._codec, at_snr(self._channel, snr_db), *self._ladder[:2])

    def _decide(self, link: Link, packets: Normals) -> Decisions:
        self._packets += len(packets.messages)
        return link.decide(packets)

    def _are_lost(self, link: Link, packets: Normals, level: float) -> Flags:
        return self._loss.scores(self._decide(link, packets)) > level

    def _start(self) -> float:
        """About the highest SNR at which the loss is common, or inf if none is found."""
        low, high, generator = _LOWEST_START, _HIGHEST_START, self._generator(0, 0)
        for _ in range(_BISECTIONS):
            link = self._link(middle := (low + high) / 2)
            lost = self._are_lost(link, link.draw(generator, self._ladder.size), self._loss.widest)
            low, high = (middle, high) if lost.mean() >= _COMMON else (low, middle)
        return low if low > _LOWEST_START else math.inf

    def _first_rung(self, snr_db: float) -> Trunk:
        link = self._link(snr_db)
        drawn = link.draw(self._generator(0, 1), _STATES * self._ladder.size)
        lost = self._are_lost(link, drawn, self._loss.widest)
        rung = Rung(snr_db, float(lost.mean()), self._packets)
        return Trunk(
            (rung,), drawn.at(lost), _equal_shares(int(lost.sum())), _FIRST_STEP_DB, _FIRST_BOLDNESS
        )

    def _survivors(
        self, pool: Normals, snr_db: float, generator: np.random.Generator
    ) -> tuple[Normals, Flags]:
        """``pool`` as packets at a higher SNR, and which of them are still lost there."""
        link = self._link(snr_db)
        pool = link.completed(pool, generator)
        return pool, self._are_lost(link, pool, self._loss.widest)

    def _next_step(
        self, trunk: Trunk, generator: np.random.Generator
    ) -> tuple[float, Normals, Flags]:
        """The trunk's step, halved until enough packets survive it, and its ``_survivors``."""
        for halvings in range(_MOST_HALVINGS):
            step = trunk.step / 2**halvings
            pool, kept = self._survivors(trunk.pool, trunk.rungs[-1].snr_db + step, generator)
            if trunk.shares @ kept >= _FEWEST_KEPT:
                break
        return step, pool, kept

    def _next_rung(self, trunk: Trunk, kept: Flags, generator: np.random.Generator) -> Trunk:
        """The trunk one ``step`` higher, where the packets ``kept`` of its pool are still lost."""
        last, level = trunk.rungs[-1], self._loss.widest
        snr_db = min(last.snr_db + trunk.step, self._snr_db)
        link = self._link(snr_db)
        size, survival = self._ladder.size, float(trunk.shares @ kept)
        copies = self._copies(trunk.pool, trunk.shares * kept, generator)
        pool, boldness = self._moved(link, copies, trunk.pool, level, trunk.boldness, generator)
        also_below = self._are_lost(self._link(last.snr_db), pool.at(slice(size, None)), level)
        weights = np.tile(1 / (1 + also_below.reshape(-1, size).sum(axis=0)), _STATES) / size
        probability = min(last.probability * survival * float(weights.sum()), 1.0)
        # Aim the next step at keeping the usual share, but let it grow threefold at most.
        growth = math.log(_KEPT) / min(math.log(survival), math.log(_KEPT) / 3)
        step = min(trunk.step * growth, _LONGEST_STEP_DB)
        rungs = *trunk.rungs, Rung(snr_db, probability, self._packets)
        return Trunk(rungs, pool, weights / weights.sum(), step, boldness)

    def _copies(self, pool: Normals, shares: Floats, generator: np.random.Generator) -> Normals:
        """A ladder's worth of packets from ``pool``, each as often as its share, to within one."""
        size, ends = self._ladder.size, np.cumsum(shares)
        return pool.at(
            np.searchsorted(ends, ends[-1] * (np.arange(1, size + 1) - generator.random()) / size)
        )

    def _moved(
        self,
        link: Link,
        copies: Normals,
        parents: Normals,
        level: float,
        boldness: float,
        generator: np.random.Generator,
    ) -> tuple[Normals, float]:
        """The pool that grows from ``copies`` by moves above ``level``, and the new boldness."""
        spreads, states, packets = parents.spreads(), [copies], copies
        for move in range(1, (_STATES - 1) * _MOVES_APART + 1):
            steps = [np.minimum(f32(boldness) * each, f32(1)) for each in spreads]
            before, packets = packets, packets.nudged(steps, generator)
            stands = self._are_lost(link, packets, level)
            packets.undo(~stands, before)
            boldness = min(boldness * math.exp(stands.mean() - _KEPT), _MOST_BOLDNESS)
            if not move % _MOVES_APART:
                states.append(packets)
        return Normals.joined(states), boldness

    def _top(self, trunk: Trunk) -> Top:
        """Raise the level of the loss at the link's SNR, and keep the packets left at each."""
        link, generator = self._link(self._snr_db), self._generator(0, 2)
        pool, shares, boldness = trunk.pool, trunk.shares, trunk.boldness
        levels, probabilities, bands = [self._loss.widest], [trunk.rungs[-1].probability], []
        if not len(pool.messages):
            return self._unreached(Rung(self._snr_db, 0.0, self._packets), resolved=1.0)
        while True:
            decisions, probability = self._decide(link, pool), probabilities[-1]
            scores = self._loss.scores(decisions)
            level = min(
                float(np.sort(scores)[int((1 - _KEPT) * scores.size)]),
                self._loss.max_threshold_shift,
            )
            kept = scores > level
            goes_on = levels[-1] < level and 0 < kept.mean() < 2 * _KEPT
            goes_on &= scores.size >= _FEWEST_TO_CLIMB
            goes_on &= not self._is_last(Rung(self._snr_db, probability, self._packets))
            left = ~kept | (not goes_on)
            chances, weights = probability * shares, self._weigh(link, pool)
            bands.append([each[..., left] for each in (*decisions, chances, weights)])
            if not goes_on:
                break
            levels.append(level)
            probabilities.append(probability * float(shares @ kept))
            copies = self._copies(pool, shares * kept, generator)
            pool, boldness = self._moved(link, copies, pool, level, boldness, generator)
            shares = _equal_shares(len(pool.messages))
        if len(trunk.rungs) == 1:
            # These packets were drawn plainly, so they resolve no more than counting does.
            probabilities[0] = 1.0
        confidence, right, chances, weights = map(np.hstack, zip(*bands, strict=True))
        rungs = np.array(levels), np.array(probabilities)
        return Top(confidence, right, chances, weights, *rungs, 0.0, self._packets)

    def _weigh(self, link: Link, packets: Normals) -> Floats:
        process, ones = self._ladder.process, np.ones(len(packets.messages))
        if process.heaviest == 1:
            return ones
        return process.weights_of(Fades(ones, process.statistics_of(link.fades(packets))))

    def _unreached(self, last: Rung, resolved: float = 0.0) -> Top:
        """A top without packets. ``resolved`` is the probability of the pool that showed none."""
        empty = np.empty((len(self._ladder.layouts), 0), f32)
        packets = empty, empty > 0, np.empty(0), np.empty(0)
        rungs = np.array([self._loss.widest]), np.array([resolved])
        return Top(*packets, *rungs, last.probability, last.packets)
