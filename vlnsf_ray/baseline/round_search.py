"""The best fixed-length code on a grid, where a codeword is one round: its length, pilots and s."""

import math
from bisect import bisect_right
from functools import cache

from vlnsf_ray.baseline.block_bounds import BlockBounds, BlockLayout
from vlnsf_ray.baseline.block_search import Choices
from vlnsf_ray.baseline.integer_search import descend, first_true

_USUAL_SCALE, _USUAL_PILOT_SHARE = 0.8, 0.1


class RoundSearch:
    """As ``BlockSearch``. Every code has one block, which is the whole round."""

    def __init__(self, bounds: BlockBounds, choices: Choices, log_wrong_words: float) -> None:
        self._bounds, self._choices, self._log_wrong_words = bounds, choices, log_wrong_words
        self.epsilon, self._best_of = cache(self._epsilon), cache(self._new_best_of)
        # Each length starts from the best pilots and s of the last.
        self._start: BlockLayout | None = None

    def _epsilon(self, code: BlockLayout) -> float:
        return self._bounds.family(code.shape, 0.0).epsilon(1)

    def shortest(self, target: float, limit: int) -> BlockLayout | None:
        """The shortest code of at most ``limit`` channel uses with ε ≤ ``target``."""
        lengths = self._choices.lengths
        # Below the capacity's length every code fails alike, which shows no way to better pilots.
        least = self._log_wrong_words / self._bounds.source.channel.capacity_bound()
        guess, count = bisect_right(lengths, 2 * least) + 1, bisect_right(lengths, limit)

        def meets(rank: int) -> bool:
            return self.epsilon(self._best_of(lengths[rank - 1])) <= target

        rank = first_true(meets, guess, count, step=-(-guess // 2)) if count else None
        return None if rank is None else self._best_of(lengths[rank - 1])

    def best_within(self, uses: int) -> BlockLayout | None:
        """The code of lowest ε in at most ``uses`` channel uses; None if no round fits."""
        rank = bisect_right(self._choices.lengths, uses)
        return self._best_of(self._choices.lengths[rank - 1]) if rank else None

    def _new_best_of(self, length: int) -> BlockLayout:
        """Pilots and s hardly interact, so each is improved in turn."""
        most = self._bounds.source.channel.most_pilots(length)
        pilots = self._choices.pilots[: bisect_right(self._choices.pilots, most)]
        scales, n_p, s = self._choices.scales, _USUAL_PILOT_SHARE * length, _USUAL_SCALE
        if self._start is not None:
            n_p, s = self._start.n_p * math.sqrt(length / self._start.length), self._start.s

        def code(at_pilots: int, at_scale: int) -> BlockLayout:
            return BlockLayout(length, pilots[at_pilots], scales[at_scale], 1)

        def improved(at_pilots: int, at_scale: int) -> tuple[int, int]:
            best, _ = descend(
                lambda k: (self.epsilon(code(k, at_scale)), 0), at_pilots, len(pilots)
            )
            return best, descend(lambda k: (self.epsilon(code(best, k)), 0), at_scale, len(scales))[
                0
            ]

        places = max(bisect_right(pilots, n_p) - 1, 0), max(bisect_right(scales, s) - 1, 0)
        while (better := improved(*places)) != places:
            places = better
        if self.epsilon(best := code(*places)) < 0.5:
            self._start = best
        return best
