"""The RCUs bound of a code over independent blocks, from the lattice law of one block's metric."""

import numpy as np

from vlnsf_ray.bounds.law import NEGLIGIBLE, SMALLEST, Law, add, trim


class BlockCodes:
    """Codes of any number of equal blocks. Sums and results are kept for the next question.

    Tails lighter than ``negligible`` are cut off and count as errors.
    """

    def __init__(
        self, block: Law, log_wrong_words: float, resolution: float, negligible: float = NEGLIGIBLE
    ) -> None:
        self._log_wrong_words = log_wrong_words
        self._resolution = resolution
        self._negligible = negligible
        self._sums = {1: trim(block, negligible)}
        self._epsilons: dict[int, float] = {}

    @property
    def mean(self) -> float:
        """The mean metric of one block, in nats."""
        return self._sums[1].mean

    def epsilon(self, blocks: int) -> float:
        """E[min(1, (M − 1)·exp(−S))], where S is the metric of ``blocks`` blocks."""
        if blocks not in self._epsilons:
            law = self._sum(blocks)
            wrong_words = np.exp(np.clip(self._log_wrong_words - law.values, -600, 0))
            total = float((law.mass * wrong_words).sum()) + law.lost
            self._epsilons[blocks] = min(max(total, SMALLEST), 1.0)
        return self._epsilons[blocks]

    def _sum(self, blocks: int) -> Law:
        if blocks not in self._sums:
            # Splitting by binary digits lets neighbouring lengths share nearly all their sums.
            lowest_digit = blocks & -blocks
            part = lowest_digit if lowest_digit < blocks else blocks // 2
            total = add(self._sum(blocks - part), self._sum(part), self._resolution)
            self._sums[blocks] = trim(total, self._negligible)
        return self._sums[blocks]
