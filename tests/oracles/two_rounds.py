"""The best schedule of two rounds on the bi-AWGN channel, by trying them all.

Only the forward terms come from the package. Theorem 1 for two rounds is written out here, and
p_cs follows in closed form from ε = target.
"""

import math

import numpy as np
from scipy import interpolate, special

from vlnsf_ray.channels.layouts import RoundLayout
from vlnsf_ray.evaluation.recursion import Recursion


def best_two_rounds(study, longest):
    """The least service time among schedules that take under ``longest``; inf if there is none."""
    need, source = study.requirement, Recursion(study.channel, study.seed)
    even = need.log_wrong_words
    knots = even + np.linspace(-1.5, 3, 5) - math.log(need.epsilon) - 1
    gammas = np.linspace(knots[0] - 1, knots[-1], 56)
    best = math.inf
    for n_1 in range(min(int(longest), need.max_latency - 5), need.bits, -1):
        room = need.max_latency - n_1 - 1
        lengths = np.unique(np.linspace(1, min(room, 3 * longest), 9).round().astype(int))
        forwards = [source.forward(study, [RoundLayout(n_1), RoundLayout(int(n))]) for n in lengths]
        terms = np.array([[each.terms(np.array([g, even])) for g in knots] for each in forwards])
        parts = [terms[..., 0, 0], terms[..., 1, 0], terms[..., 0, 1] + terms[..., 1, 1]]
        logs = interpolate.CubicSpline(knots, np.log(np.maximum(parts, 1e-300)), axis=2)(gammas)
        n_2 = np.arange(1, lengths[-1] + 1)
        waiting, wrong, late = np.exp(interpolate.CubicSpline(lengths, logs, axis=1)(n_2))
        if waiting.min() > 0.9:
            break
        p_cs = (need.epsilon - wrong - late) / np.maximum(waiting - late, 1e-300)
        rows, columns = np.nonzero((p_cs > 0) & (p_cs < 1))
        n_2, waiting, p_cs = n_2[rows], waiting[rows, columns], p_cs[rows, columns]
        margin = -special.ndtri(p_cs)
        for n_f in range(1, math.ceil(min(longest, best) - n_1)):
            p_sc = special.ndtr(margin - 2 * math.sqrt(n_f * study.channel.feedback_snr))
            time = n_1 + n_f + n_2 * ((1 - p_cs) * waiting + p_sc * (1 - waiting))
            best = min(best, time[n_1 + n_f + n_2 <= need.max_latency].min(initial=math.inf))
    return best
