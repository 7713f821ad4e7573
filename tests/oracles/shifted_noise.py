"""5G's code on QPSK by importance sampling of the noise, which shares no estimate with splitting.

The noise is drawn around each of many error patterns. The result is unbiased for any patterns, and
if it misses some it tends to be too low.
"""

import numpy as np
from scipy import special

from tests.codes.nr.oracles import nr_of


class ShiftedNoise:
    """One round of ``count`` coded bits. Noise is signed so that a positive value does harm."""

    def __init__(self, bits, count, seed=0):
        self._codec, self._generator = (
            nr_of(bits).for_first_round(count),
            np.random.default_rng(seed),
        )
        self._places = self._codec.places(count, 0, 0, 2)

    def _fails(self, harm, snr_db):
        snr, codec = 10 ** (snr_db / 10), self._codec
        messages = self._generator.integers(2, size=(len(harm), codec.bits), dtype=np.uint8)
        signs = 1 - 2.0 * codec.codewords(messages)[:, self._places]
        soft = np.zeros((len(harm), codec.size), np.float32)
        soft[:, self._places] = signs * (2 * snr - 2 * np.sqrt(snr) * harm)
        decoded, confidence = codec.decode_whole(soft, np.inf, -np.inf)
        return (confidence < 0) | (decoded != messages).any(axis=1)

    def _walk(self, harm, snr_db, steps):
        """Move failing packets at random while they fail. Returns their last and mean noise."""
        total = np.zeros_like(harm)
        for _ in range(steps):
            tried = np.sqrt(1 - 0.3**2) * harm + 0.3 * self._generator.standard_normal(harm.shape)
            harm = np.where(self._fails(tried, snr_db)[:, None], tried, harm)
            total += harm
        return harm, total / steps

    def patterns(self, low_db, snr_db, count=2048):
        """The mean noise of the bits that make a packet fail, for ``count`` failing packets."""
        harm = self._generator.standard_normal((64 * count, self._places.size))
        for each in np.arange(low_db, snr_db + 0.01, 0.25):
            failing = harm[self._fails(harm, each)]
            harm = self._walk(self._generator.choice(failing, count), each, 20)[0]
        means = self._walk(harm, snr_db, 300)[1]
        return np.where(means > 1.3, means, 0.0)

    def error_rate(self, patterns, snr_db, batches=60):
        """The block error rate, and its relative standard error."""
        values = []
        for _ in range(batches):
            harm = self._generator.choice(patterns, 4096)
            harm += self._generator.standard_normal(harm.shape)
            logs = harm @ patterns.T - (patterns**2).sum(axis=1) / 2
            weights = len(patterns) * np.exp(-special.logsumexp(logs, axis=1))
            values.append(weights * self._fails(harm, snr_db))
        return np.mean(values), np.std(values) / np.mean(values) / np.sqrt(np.size(values))
