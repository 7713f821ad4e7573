"""The union bound of a linear code, which caps the allowance for failures too rare to draw."""

import math
from functools import lru_cache

import numpy as np

from vlnsf_ray.channels.coded_bits import Memoryless
from vlnsf_ray.codes.codec import Codec

# A cap on log-odds, in nats: the decoder is quickest while they stay under about 50.
_LONGEST_ODDS = 50.0


class UnionBound:
    """An upper bound on P[the decoder is wrong, or its log-odds are under γ].

    Let D_c be the sum of the LLRs at the positions where codeword c differs from the one sent. The
    event requires Σ_c exp(−D_c) ≥ exp(−γ). Markov's inequality, with each term capped at 1, bounds
    its probability by Σ_w A_w·E[min(1, exp(γ − D))], where A is the weight spectrum and D a sum of
    w LLRs. A decoding error alone requires D_c ≤ 0 for some c.
    """

    def __init__(self, codec: Codec, channel: Memoryless) -> None:
        self._codec, self._channel = codec, channel
        self._spectrum = lru_cache(256)(codec.weight_spectrum)
        self._log_chernoff = lru_cache(4096)(self._new_log_chernoff)

    def __call__(self, length: int, gamma: float | None, negligible: float) -> float:
        """The bound after ``length`` coded bits. With ``gamma`` None, it is on errors alone.

        The quicker, looser Chernoff bound is returned if it is under ``negligible``, or if the
        weight spectrum is unknown.
        """
        threshold = None if gamma is None else max(gamma, 0.0)
        quick = math.exp(min(self._log_chernoff(length) + (threshold or 0.0) / 2, 0.0))
        if quick < negligible or (spectrum := self._spectrum(length)) is None:
            return quick
        counts = spectrum - (np.arange(spectrum.size) == 0)
        weights = np.flatnonzero(counts)
        chances = self._channel.pairwise(weights.astype(np.float64), threshold)
        return min(float((counts[weights] * chances).sum()), quick)

    def _new_log_chernoff(self, length: int) -> float:
        """log Σ A_w·z^w over the nonzero codewords, with z the Bhattacharyya parameter.

        One decoding gives the sum: with every LLR at −log z, it is the odds against the all-zero
        codeword.
        """
        llr = min(-math.log(max(self._channel.bhattacharyya, 1e-300)), _LONGEST_ODDS)
        zeros = np.zeros(self._codec.bits, np.uint8)
        odds, _ = self._codec.confidences(np.full(length, llr), [length], zeros, 2 * _LONGEST_ODDS)
        return -float(odds[0, 0])
