"""The stopping law of equal rounds, for every threshold on the lattice at once.

With X one round's metric and d the distance left to the threshold,

    u_ν(d) = E[u_{ν−1}(d − X); X < d],    u_0 = 1,
    w_ν(d) = E[w_{ν−1}(d − X); X < d],    w_1(d) = E[exp(d − X); X ≥ d].

Then u_ν(γ) = P[τ > ν] and w_ν(γ) = E[exp(γ − S_ν); τ = ν]. One pass costs about as much as the
forward recursion does for one threshold, so the search uses this one.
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
    """Tabulate the positive thresholds in ``gamma_range`` that lie halfway between points.

    A walk that falls so low that the chance of it is ``negligible`` counts as never crossing.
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
    """Lundberg's inequality: if E[exp(−θX)] ≤ 1, a walk falls by a with probability ≤ exp(−θa)."""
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
    """Point j stands for the distance (j + ½)·step, and ``mass[k]`` for X = (offset + k)·step."""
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
