"""The distribution of the stopping time τ with equal rounds, for every γ_dec at once.

With X the metric that one round adds, and d the distance left to the threshold, both in nats,

    u_ν(d) = E[u_{ν−1}(d − X); X < d],    u_0 = 1,
    w_ν(d) = E[w_{ν−1}(d − X); X < d],    w_1(d) = E[exp(d − X); X ≥ d].

Then u_ν(γ) = P[τ > ν] and w_ν(γ) = E[exp(γ − S_ν); τ = ν], where S_ν is the metric accumulated over
ν rounds. This backward recursion costs about as much as the forward one in ``stopping`` does for a
single threshold, so the search uses it to rank equal rounds.
"""

import math
from typing import NamedTuple

import numpy as np

from vlnsf_ray.bounds.law import Floats, Law, convolve_between, regrid
from vlnsf_ray.jit import kernel


class ThresholdTable(NamedTuple):
    """``waiting[row, ν − 1]`` is u_ν and ``overshoot[row, ν − 1]`` is w_ν at ``gamma_dec[row]``."""

    gamma_dec: Floats
    waiting: Floats
    overshoot: Floats


def tabulate(
    law: Law,
    step: float,
    rounds: int,
    gamma_range: tuple[float, float],
    negligible: float,
    *,
    with_overshoot: bool,
) -> ThresholdTable:
    """Tabulate u_ν and w_ν for the positive thresholds in ``gamma_range``, ``step`` nats apart.

    ``law`` is the distribution of one round's metric. The thresholds lie halfway between lattice
    points. Very low accumulated metrics, reached with probability at most ``negligible``, count as
    never crossing. w_ν is valid only if ``with_overshoot`` is set.
    """
    law = regrid(law, step)
    first = max(math.floor(gamma_range[0] / step - 0.5), 0)
    last = math.ceil(gamma_range[1] / step - 0.5)
    recoverable = (rounds - 1) * max(law.top, 0) - (first - 1) * step
    fall = min(_deepest_fall(law.mass, law.origin, step, negligible), recoverable)
    size = last + 1 + math.ceil(max(fall, 0) / step)
    grid = (round(law.origin / step), size, first, last + 1)
    waiting, overshoot = _recurse(
        law.mass, law.lost, step, grid, rounds, negligible, with_overshoot
    )
    return ThresholdTable((np.arange(first, last + 1) + 0.5) * step, waiting, overshoot)


@kernel
def _deepest_fall(mass: Floats, origin: float, step: float, negligible: float) -> float:
    """A depth in nats that the accumulated metric falls by with probability ≤ ``negligible``.

    By Lundberg's inequality, if E[exp(−θX)] ≤ 1, a random walk with steps X ever falls by a with
    probability ≤ exp(−θa). Returns inf if no such θ is found.
    """
    theta = 0.9
    for _ in range(16):
        if -theta * origin < 600:
            total, weight, decay = 0.0, math.exp(-theta * origin), math.exp(-theta * step)
            for k in range(mass.size):
                total += mass[k] * weight
                weight *= decay
            if total <= 1:
                return -math.log(negligible) / theta
        theta *= 0.6
    return math.inf


@kernel
def _recurse(
    mass: Floats,
    lost: float,
    step: float,
    grid: tuple[int, int, int, int],
    rounds: int,
    negligible: float,
    with_overshoot: bool,
) -> tuple[Floats, Floats]:
    """The backward recursion: u_ν and w_ν as [threshold, round], for points ``first`` to ``stop``.

    ``grid`` is (offset, size, first, stop). Point j stands for the distance d = (j + ½)·step, and
    ``mass[k]`` is the probability of X = (offset + k)·step.
    """
    offset, size, first, stop = grid
    below = np.cumsum(mass)
    u, w, fallen = np.empty(size), np.empty(size), np.empty(size)
    for j in range(size):
        u[j] = lost + (below[min(j - offset, mass.size - 1)] if j >= offset else 0.0)
        beyond = j - size - offset
        fallen[j] = lost + (below[min(beyond, mass.size - 1)] if beyond >= 0 else 0.0)
    decay, discounted = math.exp(-step), 0.0
    for j in range(max(offset + mass.size, size) - 1, -1, -1):
        if j < size:
            w[j] = discounted * (1 - decay) / step
        discounted = decay * discounted + (mass[j - offset] if 0 <= j - offset < mass.size else 0)

    waiting, overshoot = np.empty((stop - first, rounds)), np.zeros((stop - first, rounds))
    settled = False
    for nu in range(rounds):
        if nu > 0 and not settled:
            before = u[stop - 1]
            u = convolve_between(mass, u, -offset, size - offset) + fallen
            if with_overshoot:
                w = convolve_between(mass, w, -offset, size - offset)
            settled = before < 0.5 and before - u[stop - 1] < negligible / rounds
        for row in range(stop - first):
            waiting[row, nu] = min(u[first + row], waiting[row, nu - 1] if nu else 1.0)
            if not settled:
                overshoot[row, nu] = w[first + row]
    return waiting, overshoot
