"""The order of the bounds in docs/internals/beyond-the-paper.md, on a link that can be counted."""

import math

import numpy as np
import pytest
from scipy import stats

from tests.oracles.studies import make_study, uniform
from vlnsf_ray.engine.worker import Worker

CROSSOVER, ROUNDS, USES, GAMMA_DEC = 0.11, 12, 8, 10.0


def waiting(disagreement):
    """P[τ > ν] for ν = 0 … ROUNDS, of a codeword that differs from Y with this chance a symbol."""
    alive, chances = np.ones(1), [1.0]
    for _ in range(ROUNDS):
        alive = np.convolve(alive, stats.binom.pmf(range(USES + 1), USES, disagreement))
        flips = np.arange(alive.size)
        metric = flips * math.log(2 * CROSSOVER) + flips[::-1] * math.log(2 - 2 * CROSSOVER)
        alive[metric >= GAMMA_DEC] = 0
        chances.append(alive.sum())
    return np.array(chances)


def test_the_tight_bound_lies_under_theorem_1_as_evaluated_but_not_as_written():
    def epsilon(bound):
        link = {"crossover": CROSSOVER, "feedback_crossover": 0}
        study = make_study("bsc", **link, bits=8, max_latency=ROUNDS * (USES + 1), bound=bound)
        return Worker().evaluate(study, uniform(study, USES + 1, 1, GAMMA_DEC))["epsilon"]

    # By symmetry a rival's walk is independent of that of the codeword sent.
    sent, rival = waiting(CROSSOVER), waiting(0.5)
    as_written = sent[-1] + 255 * sent[:-1] @ -np.diff(rival)
    assert (as_written, epsilon("tight")) == pytest.approx((0.002719, 0.003763), abs=5e-7)
    assert as_written < epsilon("tight") < epsilon("theorem1")
