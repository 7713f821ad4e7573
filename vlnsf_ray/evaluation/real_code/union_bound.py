"""A bound on the packets of a linear code that are too rare to be drawn."""

import math
from functools import lru_cache

import numpy as np

from vlnsf_ray.channels.coded_bits import Memoryless
from vlnsf_ray.codes.codec import Codec

# The decoder is quickest while its odds stay under about exp(50).
_LONGEST_ODDS = 50.0


class UnionBound:
    """P[the decoder is wrong, or its log-odds are under γ], after a number of coded bits.

    With D_c the LLRs summed over the places in which the codeword c differs from the one sent, that
    event needs Σ_c exp(−D_c) ≥ exp(−γ). Markov's inequality on the capped terms bounds it by
    Σ_w A_w·E[min(1, exp(γ − D))], over the weight spectrum A. A wrong decoder alone needs D_c ≤ 0.
    """

    def __init__(self, codec: Codec, channel: Memoryless) -> None:
        self._codec, self._channel = codec, channel
        self._spectrum = lru_cache(256)(codec.weight_spectrum)
        self._log_chernoff = lru_cache(4096)(self._new_log_chernoff)

    def __call__(self, length: int, gamma: float | None, negligible: float) -> float:
        """Without ``gamma``, for errors alone. A looser bound serves if it is ``negligible``."""
        threshold = None if gamma is None else max(gamma, 0.0)
        quick = math.exp(min(self._log_chernoff(length) + (threshold or 0.0) / 2, 0.0))
        if quick < negligible or (spectrum := self._spectrum(length)) is None:
            return quick
        counts = spectrum - (np.arange(spectrum.size) == 0)
        weights = np.flatnonzero(counts)
        chances = self._channel.pairwise(weights.astype(np.float64), threshold)
        return min(float((counts[weights] * chances).sum()), quick)

    def _new_log_chernoff(self, length: int) -> float:
        """log Σ A_w·z^w: with every LLR at −log z, the odds against the zero codeword."""
        llr = min(-math.log(max(self._channel.bhattacharyya, 1e-300)), _LONGEST_ODDS)
        zeros = np.zeros(self._codec.bits, np.uint8)
        odds, _ = self._codec.confidences(np.full(length, llr), [length], zeros, 2 * _LONGEST_ODDS)
        return -float(odds[0, 0])
