"""The bi-AWGN RCU bound by Monte Carlo, with no saddlepoint in it.

Run as a module, it prints the table of docs/internals/fixed-length.md.
"""

import math

import numpy as np

from vlnsf_ray.baseline.biawgn import BiAwgnCodes


def log_wrong_words(bits):
    return math.log(2**bits - 1)


def pairwise_errors(llr, bins=128):
    """For each row, P[a random word is at least as likely as the one sent].

    Against the hard decisions, a word loses |L| wherever it differs. The law of that loss is
    convolved symbol by symbol, on a lattice that puts the loss of the word sent at ``bins``.
    Each |L| is shared between two points so that exp(−|L|/2), and with it the tail, is kept.
    """
    count, n = llr.shape
    loss = -np.minimum(llr, 0).sum(axis=1, keepdims=True)
    step = (loss + 1e-9) / bins
    shifts, excess = np.divmod(np.minimum(np.abs(llr) / step, bins + 1), 1)
    shares = np.expm1(-excess * step / 2) / np.expm1(-step / 2)
    law = np.zeros((count, 2 * bins + 3))
    law[:, bins + 2] = 1
    for shift, share in zip(shifts.T.astype(int), shares.T[:, :, None], strict=True):
        moved = np.take_along_axis(law, np.arange(bins + 1, 2 * bins + 3) - shift[:, None], 1)
        law[:, bins + 2 :] += (1 - share) * moved[:, 1:] + share * moved[:, :-1]
    # The word sent is an atom on the last point, and counts in full.
    return (law[:, :-1].sum(axis=1) + np.where(loss[:, 0] > 0, law[:, -1] + 1, 0) / 2) / 2.0**n


def monte_carlo_rcu(snr_db, n, bits, count, tilt, bins=128):
    """(estimate, standard error). Outputs are drawn from a law tilted towards errors."""
    rng, amplitude = np.random.default_rng(0), 10 ** (snr_db / 20)
    y = amplitude + np.linspace(-9, 6, 30_001)
    true = np.exp(-((y - amplitude) ** 2) / 2)
    drawn = true * (1 + np.exp(-2 * amplitude * y / (1 + tilt))) ** tilt
    true, drawn = true / true.sum(), drawn / drawn.sum()
    picks = rng.choice(y.size, (count, n), p=drawn)
    errors = np.minimum(1, (2**bits - 1) * pairwise_errors(2 * amplitude * y[picks], bins))
    values = errors * (true / drawn)[picks].prod(axis=1)
    return values.mean(), values.std() / math.sqrt(count)


# (SNR in dB, blocklength, bits, tilt)
CASES = [
    (0, 70, 30, 0.15),
    (0, 100, 30, 0.5),
    (0, 130, 30, 0.8),
    (0, 132, 30, 0.8),
    (0, 180, 30, 1.0),
    (5, 50, 30, 1.0),
    (10, 40, 30, 1.0),
    (-10, 200, 4, 0.9),
]

if __name__ == "__main__":
    for snr_db, n, bits, tilt in CASES:
        rcu, stderr = monte_carlo_rcu(snr_db, n, bits, 20_000, tilt, bins=256)
        codes, rivals = BiAwgnCodes(snr_db), log_wrong_words(bits)
        ours = [math.exp(bound(n, rivals)) for bound in (codes.log_achievable, codes.log_rigorous)]
        print(f"{snr_db} dB, n = {n}, {bits} bits: RCU {rcu:.3g} ± {stderr / rcu:.1%},", end=" ")
        print(f"epsilon {ours[0]:.3g} ({ours[0] / rcu:.2f}), epsilon_proven {ours[1]:.3g}")
