"""The best fixed-length code over whole blocks of a sampled channel: length, pilots and s."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from vlnsf_ray.baseline.block_bounds import BlockBounds, BlockFamily, BlockLayout
from vlnsf_ray.baseline.integer_search import descend, first_true
from vlnsf_ray.bounds.law import NEGLIGIBLE
from vlnsf_ray.channels.base import GaussianChannel

# Nearer to 1 than this, ε no longer tells codes apart, and their mean metric has to.
_HOPELESS = math.log(0.999)


@dataclass(frozen=True)
class Choices:
    """The block lengths, pilot counts and scales s that a code may use, each ascending."""

    lengths: Sequence[int]
    pilots: Sequence[int]
    scales: Sequence[float]
    # Beyond this many blocks a code gains no new fade, and only spends more on pilots.
    most_blocks: float = math.inf


class _Profile(NamedTuple):
    """The best block length for one (n_p, s), were fractions of a block allowed."""

    cost: tuple[float, float]
    lengths: Sequence[int]
    best: int


class BlockSearch:
    """A local search on the search's samples. Each question starts from the last answer."""

    def __init__(
        self,
        bounds: BlockBounds,
        choices: Choices,
        log_wrong_words: float,
        negligible: float = NEGLIGIBLE,
    ) -> None:
        self._bounds, channel = bounds, bounds.source.channel
        self._choices = choices
        self._log_wrong_words = log_wrong_words
        self._negligible = negligible
        self._families: dict[tuple[int, int, float], BlockFamily] = {}
        self._snr = channel.snr if isinstance(channel, GaussianChannel) else math.inf
        self._start = self._first_guess()

    def epsilon(self, code: BlockLayout) -> float:
        """The RCUs bound of ``code``, from the search samples."""
        return self._family(code).epsilon(code.blocks)

    def shortest(self, target: float, limit: int) -> BlockLayout | None:
        """The shortest code of at most ``limit`` channel uses with ε ≤ ``target``."""
        best = self._fewest_blocks(self._start, target, limit) or self._meeting(limit, target)
        if best is None:
            return None
        while shorter := self._meeting(best.blocklength - 1, target):
            best = shorter
        # The first code found at this length need not be the best of that length.
        return self._meeting(best.blocklength, target) or best

    def best_within(self, uses: int) -> BlockLayout | None:
        """The code of lowest ε in at most ``uses`` channel uses; None if no block fits."""
        lengths = self._useful_lengths(uses)
        pilots = self._choices.pilots[: bisect_left(self._choices.pilots, max(lengths, default=0))]
        if not pilots:
            return None
        profiles = self._explore(uses, lengths, pilots)
        best: tuple[tuple[float, float], BlockLayout] | None = None
        # Rounding down to whole blocks only raises ε, so a profile's cost prunes its lengths.
        for (n_p, s), profile in sorted(profiles.items(), key=lambda item: item[1].cost):
            for side in (profile.lengths[profile.best :], profile.lengths[: profile.best][::-1]):
                for length in side:
                    code = BlockLayout(length, n_p, s, uses // length)
                    if best is not None and self._cost(code, uses) >= best[0]:
                        break
                    candidate = (self._cost(code, code.blocklength), code)
                    best = min(best or candidate, candidate)
        assert best is not None
        self._start = best[1]
        return best[1]

    def _explore(
        self, uses: int, lengths: Sequence[int], pilots: Sequence[int]
    ) -> dict[tuple[int, float], _Profile]:
        """Nested descents. Lengths are innermost, since they share one pass of the sampler."""
        scales = self._choices.scales
        profiles: dict[tuple[int, float], _Profile] = {}
        start = self._start

        def over_lengths(n_p: int, s: float) -> tuple[float, float]:
            nonlocal start
            fitting = lengths[bisect_right(lengths, n_p) :]

            def code(index: int) -> BlockLayout:
                return BlockLayout(fitting[index], n_p, s, uses // fitting[index])

            guess = start.length * ((n_p + 1) / (start.n_p + 1))
            index, cost = descend(
                lambda at: self._cost(code(at), uses), _nearest(fitting, guess), len(fitting)
            )
            if all(cost < other.cost for other in profiles.values()):
                start = code(index)
            profiles[n_p, s] = _Profile(cost, fitting, index)
            return cost

        def over_scales(n_p: int) -> tuple[float, float]:
            guess = start.s * self._trust(n_p) / self._trust(start.n_p)
            first = _nearest(scales, guess)
            return descend(lambda at: over_lengths(n_p, scales[at]), first, len(scales))[1]

        descend(lambda at: over_scales(pilots[at]), _nearest(pilots, start.n_p), len(pilots))
        return profiles

    def _cost(self, code: BlockLayout, uses: int) -> tuple[float, float]:
        """log ε, interpolated to the fraction of a block that ``uses`` leaves over."""
        family = self._family(code)
        log_epsilon = math.log(family.epsilon(code.blocks))
        if fraction := uses / code.length - code.blocks:
            gain = log_epsilon - math.log(family.epsilon(code.blocks + 1))
            log_epsilon -= fraction * max(gain, 0.0)
        return min(log_epsilon, _HOPELESS), -family.mean * uses / code.length

    def _meeting(self, uses: int, target: float) -> BlockLayout | None:
        """The best code within ``uses``, cut down as far as ``target`` allows, if it meets it."""
        code = self.best_within(uses)
        if code is None or self.epsilon(code) > target:
            return None
        fewer = self._fewest_blocks(code, target, uses) or code
        allowed = self._choices.lengths
        lengths = allowed[bisect_right(allowed, code.n_p) : bisect_right(allowed, code.length)]

        def meets(rank: int) -> bool:
            return self.epsilon(fewer._replace(length=lengths[rank - 1])) <= target

        rank = first_true(meets, len(lengths), len(lengths)) or len(lengths)
        self._start = fewer._replace(length=lengths[rank - 1])
        return self._start

    def _fewest_blocks(self, code: BlockLayout, target: float, limit: int) -> BlockLayout | None:
        family = self._family(code)
        if code.length > limit or family.mean <= 0:
            return code if code.blocklength <= limit and self.epsilon(code) <= target else None
        guess = max(code.blocks, math.ceil(min(self._log_wrong_words / family.mean, limit)))
        blocks = first_true(lambda n: family.epsilon(n) <= target, guess, limit // code.length)
        return None if blocks is None else code._replace(blocks=blocks)

    def _useful_lengths(self, uses: int) -> list[int]:
        """For each number of blocks, the longest allowed block that lets them fit."""
        allowed = self._choices.lengths
        useful = []
        index = bisect_right(allowed, uses)
        while index:
            useful.append(allowed[index - 1])
            index = bisect_right(allowed, uses // (uses // allowed[index - 1] + 1))
        few = [length for length in useful if uses // length <= self._choices.most_blocks]
        return (few or useful)[::-1]

    def _family(self, code: BlockLayout) -> BlockFamily:
        key = (code.length, code.n_p, code.s)
        if key not in self._families:
            self._families[key] = self._bounds.family(code.shape, self._negligible)
        return self._families[key]

    def _trust(self, n_p: int) -> float:
        """Roughly how the best s follows the quality of the channel estimate."""
        return n_p / (n_p + 1 + 1 / self._snr) if n_p else 1.0

    def _first_guess(self) -> BlockLayout:
        """A rule of thumb: weaker links need more pilots, and longer codes afford longer blocks."""
        lengths, pilots, scales = self._choices.lengths, self._choices.pilots, self._choices.scales
        fitting = pilots[: bisect_left(pilots, lengths[-1])]
        n_p = fitting[_nearest(fitting, (1 + 2 / self._snr) * (self._log_wrong_words / 10) ** 0.25)]
        longer = lengths[bisect_right(lengths, n_p) :]
        length = longer[_nearest(longer, n_p * (2 + self._log_wrong_words**0.5 / 4))]
        return BlockLayout(length, n_p, scales[_nearest(scales, 0.6 * self._trust(n_p))], 1)


def _nearest(ascending: Sequence[float], value: float) -> int:
    above = min(bisect_left(ascending, value), len(ascending) - 1)
    return above - (above > 0 and value - ascending[above - 1] < ascending[above] - value)
