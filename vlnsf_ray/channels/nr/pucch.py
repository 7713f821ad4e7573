"""How a gNB reads the answer to a PDSCH: PUCCH format 0 on one PRB, or stated error rates."""

from typing import NamedTuple

import numpy as np
from scipy import special

from vlnsf_ray.bounds.law import SMALLEST

# Beyond this threshold, in noise variances over the number of branches, no noise is read as an ACK.
_FAR_THRESHOLD = 1000


class AnswerErrors(NamedTuple):
    """The probabilities that an ACK is missed, and that a NACK or silence is read as an ACK."""

    p_sc: float = 0.0
    p_cs: float = 0.0
    p_silence: float = 0.0


def format_0_errors(branches: int, snr: float, gamma_f: float) -> AnswerErrors:
    """The errors of a detector that compares the energies on the ACK's and NACK's cyclic shifts.

    Over B independent Rayleigh ``branches`` each energy is Gamma(B), of scale 1 + 12·ρ_f on the
    shift that was sent and 1 otherwise. An ACK is read if its shift's energy X exceeds both the
    other's, Y, and ``gamma_f``. Y < X holds if a Poisson process of Y's rate has k ≥ B events
    before X. That k is negative binomial, and given k, X is Gamma(B + k). So each probability is a
    sum of positive terms, and stays accurate however small it is.

    >>> [f"{p:.3g}" for p in format_0_errors(4, 10**0.3, 12.0)]
    ['0.00153', '5.22e-06', '0.00229']
    """
    scale, threshold = 1 + 12 * snr, max(gamma_f, 0.0)

    def over_threshold(k: np.ndarray, share: float) -> float:
        """P[X > γ_f, and that many events]. ``share`` is Y's part of the two rates."""
        logs = special.gammaln(branches + k) - special.gammaln(branches) - special.gammaln(k + 1)
        chances = np.exp(logs + k * np.log(share) + branches * np.log1p(-share))
        return float(chances @ special.gammaincc(branches + k, threshold * (1 + 1 / scale)))

    many = np.arange(branches, 4 * branches + 200 + 2 * min(int(threshold), _FAR_THRESHOLD))
    lost = special.gammainc(branches, threshold / scale)
    lost += over_threshold(np.arange(branches), scale / (1 + scale))
    noise_over = special.gammaincc(branches, threshold)
    errors = lost, over_threshold(many, 1 / (1 + scale)), noise_over * (1 - noise_over / 2)
    return AnswerErrors(*(min(max(float(each), SMALLEST), 1.0) for each in errors))
