"""The LLRs of QAM, against sums over the whole constellation."""

import numpy as np
import pytest
from scipy import special

from vlnsf_ray.channels.coded_bits import bit_channel
from vlnsf_ray.channels.rayleigh import Rayleigh
from vlnsf_ray.simulator.coded import gray_constellation


@pytest.mark.parametrize("snr_db", [-20, 5, 22, 30, 50])
@pytest.mark.parametrize("modulation", ["qpsk", "16qam", "64qam", "256qam"])
def test_llrs_under_a_wrong_estimate(modulation, snr_db):
    carrier = bit_channel(Rayleigh(snr_db=snr_db, modulation=modulation))
    width, rng, count = carrier.bits_a_symbol, np.random.default_rng(0), 300
    bits = rng.integers(2, size=(count, width), dtype=np.uint8)
    noise = rng.standard_normal((count, 2), np.float32)
    gain = 10 ** (snr_db / 20) * rng.rayleigh(size=count)
    block = (np.outer([1, 0, 1], gain) + rng.standard_normal((3, count))).astype(np.float32)

    points, (t_i, t_q, b) = gray_constellation(width, 1.0), block.astype(float)
    z = (t_i + 1j * t_q) * points[bits @ (1 << np.arange(width))] + noise @ [1, 1j] / 2**0.5
    scores = -(abs(z[:, None] - b[:, None] * points) ** 2)
    ones = [np.arange(points.size) >> place & 1 == 1 for place in range(width)]
    expected = [
        special.logsumexp(scores[:, ~k], 1) - special.logsumexp(scores[:, k], 1) for k in ones
    ]
    found = carrier.llrs(bits, lambda _: noise, block)
    assert found == pytest.approx(np.transpose(expected), rel=1e-5, abs=1e-5)
