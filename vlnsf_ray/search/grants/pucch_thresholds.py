"""The PUCCH thresholds γ_f that meet a target at the least cost.

A higher threshold reads fewer NACKs and silences as an ACK, and misses more ACKs, which each cost a
needless round. To first order the rounds do not interact. So for a Lagrange multiplier λ each round
minimises its own cost + λ·ε, and the least λ that meets the target is taken.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy import special

from vlnsf_ray.bounds.law import Floats
from vlnsf_ray.bounds.theorem import ForwardTerms
from vlnsf_ray.channels.nr.link import Pucch
from vlnsf_ray.channels.nr.pucch import format_0_errors
from vlnsf_ray.channels.nr.rounds import Hearing
from vlnsf_ray.spec.grant import Grant

# λ, in units of the dearest round's cost over the target.
_MULTIPLIERS = np.geomspace(1e-5, 1e4, 140)


@lru_cache(maxsize=16)
def _errors(branches: int, snr: float) -> tuple[Floats, Floats]:
    """The thresholds worth trying, and the ``AnswerErrors`` [kind, threshold] at each."""
    # Noise alone passes these with probabilities from near 1 down to 1e-20.
    gammas = special.gammainccinv(branches, np.geomspace(0.99, 1e-20, 150))
    if snr < 1 / 12:
        gammas *= 1 + 12 * snr
    gammas = np.unique(np.append(0.0, gammas.round(2)))
    return gammas, np.array([format_0_errors(branches, snr, each) for each in gammas]).T


def with_thresholds(
    pucch: Pucch,
    grants: Sequence[Grant],
    cases: Sequence[tuple[Hearing, ForwardTerms]],
    costs: Floats,
    target: float,
) -> tuple[Grant, ...]:
    """``grants`` with their ``gamma_f``. ``costs[round]`` is that of sending a round in vain."""
    chances = np.array([hearing.probability for hearing, _ in cases])
    is_silent = np.array([hearing.silent for hearing, _ in cases])
    waiting = np.array([terms.waiting for _, terms in cases])
    left = target - chances @ [terms.waiting[-1] + terms.undetected.sum() for _, terms in cases]
    nacks, silences = chances @ (waiting * ~is_silent), chances @ (waiting * is_silent)
    acks, multipliers = chances @ (1 - waiting), _MULTIPLIERS * costs.max() / target
    chosen, added = [], np.zeros(multipliers.size)
    for nu, grant in enumerate(grants[:-1]):
        gammas, (p_sc, p_cs, p_silence) = _errors(pucch.antennas * grant.pucch_symbols, pucch.snr)
        errors = nacks[nu] * p_cs + silences[nu] * p_silence
        best = np.argmin(acks[nu] * costs[nu + 1] * p_sc + multipliers[:, None] * errors, axis=1)
        chosen.append(gammas[best])
        added += errors[best]
    place = min(np.count_nonzero(added > left), multipliers.size - 1)
    tuned = (
        grant.model_copy(update={"gamma_f": float(gammas[place])})
        for grant, gammas in zip(grants, chosen, strict=False)
    )
    return (*tuned, grants[-1])
