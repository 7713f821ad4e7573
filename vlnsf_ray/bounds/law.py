"""Probability distributions ("laws") on a lattice of evenly spaced values, and their sums.

Every operation adds and multiplies non-negative numbers only. Unlike an FFT, that keeps the
relative accuracy of a tail however small it is.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from vlnsf_ray.jit import kernel

Floats = NDArray[np.float64]

LOG2 = math.log(2)
# A tail with at most this probability is cut off and added to ``Law.lost``.
NEGLIGIBLE = 1e-40
# Stands in for a probability that is positive but underflows.
SMALLEST = 1e-300


@dataclass(frozen=True, eq=False)
class Law:
    """The distribution of a decoding metric: ``mass[k]`` is P[``origin + k·step`` nats].

    ``lost`` is the probability outside the lattice; every bound counts it as an error. In an
    ``exact`` law the metric takes only the lattice values (atoms), as on the BSC. Otherwise each
    point approximates a density over its cell, the interval of width ``step`` around it.
    """

    origin: float
    step: float
    mass: Floats
    lost: float = 0.0
    exact: bool = False

    @property
    def values(self) -> Floats:
        """The lattice points, in nats."""
        return self.origin + self.step * np.arange(self.mass.size, dtype=np.float64)

    @cached_property
    def width(self) -> float:
        """The distance from the lowest point to the highest, in nats."""
        return self.step * (self.mass.size - 1)

    @cached_property
    def top(self) -> float:
        """The highest point, in nats."""
        return self.origin + self.width

    def on_lattice(self, step: float) -> "Law":
        """``regrid(self, step)``, cached because many designs share a round's law."""
        if step not in self._regridded:
            if (law := regrid(self, step)) is self:
                return self
            self._regridded[step] = law
        return self._regridded[step]

    @cached_property
    def _regridded(self) -> dict[float, "Law"]:
        return {}

    @cached_property
    def _moments(self) -> tuple[float, float]:
        return _index_moments(self.mass)

    @property
    def mean(self) -> float:
        """The mean of the mass on the lattice, in nats."""
        return self.origin + self.step * self._moments[0]

    @property
    def std(self) -> float:
        """The standard deviation of the mass on the lattice, in nats."""
        return self.step * math.sqrt(self._moments[1])


@kernel
def _index_moments(mass: Floats) -> tuple[float, float]:
    total = first = second = 0.0
    for k in range(mass.size):
        total += mass[k]
        first += mass[k] * k
    total = max(total, SMALLEST)
    mean = first / total
    for k in range(mass.size):
        second += mass[k] * (k - mean) ** 2
    return mean, second / total


def dyadic_step(at_most: float) -> float:
    """The largest lattice step of the form log(2)·2^k that is ≤ ``at_most``.

    A lattice with such a step contains every coarser one. With k ≤ 0 it also contains n·log 2, the
    maximum metric of n coded bits, just under which the probability piles up at high SNR.
    """
    return math.ldexp(LOG2, math.floor(math.log2(at_most / LOG2) + 1e-9))


@kernel
def light_tails(mass: Floats, negligible: float) -> tuple[int, int, float]:
    """Cut a tail of probability at most ``negligible`` from each end of ``mass``.

    Returns the start and stop of the slice that remains, and the total probability cut off.
    """
    start, stop = 0, mass.size
    below = above = 0.0
    while start < stop - 1 and below + mass[start] <= negligible:
        below += mass[start]
        start += 1
    while stop > start + 1 and above + mass[stop - 1] <= negligible:
        above += mass[stop - 1]
        stop -= 1
    return start, stop, below + above


def trim(law: Law, negligible: float = NEGLIGIBLE) -> Law:
    """Move each tail of probability at most ``negligible`` into ``lost``."""
    start, stop, cut = light_tails(law.mass, negligible)
    origin = law.origin + start * law.step
    return replace(law, origin=origin, mass=law.mass[start:stop].copy(), lost=law.lost + cut)


@kernel
def _share_out(mass: Floats, first: float, stride: float) -> Floats:
    out = np.zeros(int(first + stride * (mass.size - 1) + 1e-7) + 2)
    for k in range(mass.size):
        position = first + stride * k
        # Rounding error must not leak an atom that sits on a lattice point into its neighbour.
        cell = int(position + 1e-7)
        share = position - cell
        if share < 1e-7:
            share = 0.0
        out[cell] += mass[k] * (1 - share)
        out[cell + 1] += mass[k] * share
    return out if out[-1] > 0 else out[:-1]


def regrid(law: Law, step: float) -> Law:
    """Share each mass between the nearest two multiples of ``step``.

    The mean is kept, and the variance grows by at most step²/4.
    """
    position = law.origin / step
    first = math.floor(position + 1e-7)
    if law.step == step and abs(position - first) < 1e-7 and not law.exact:
        return law
    return Law(
        first * step, step, _share_out(law.mass, position - first, law.step / step), law.lost
    )


@kernel
def convolve_between(a: Floats, b: Floats, start: int, stop: int) -> Floats:
    """Entries ``start`` to ``stop`` of the convolution: out[j] = Σ_i a[i]·b[start + j − i]."""
    out = np.zeros(max(stop - start, 0))
    padded = np.zeros(b.size + 14)
    padded[7 : 7 + b.size] = b
    taps = np.zeros(a.size + 8)
    taps[: a.size] = a
    # Eight taps a pass, so that the loop is bound by arithmetic rather than by stores.
    for i in range(max(0, start - b.size + 1), min(a.size, stop), 8):
        t0, t1, t2, t3 = taps[i], taps[i + 1], taps[i + 2], taps[i + 3]
        t4, t5, t6, t7 = taps[i + 4], taps[i + 5], taps[i + 6], taps[i + 7]
        low, high = max(start, i), min(stop, i + b.size + 7)
        target = out[low - start : high - start]
        source = padded[low - i :]
        for j in range(target.size):
            early = t0 * source[j + 7] + t1 * source[j + 6] + t2 * source[j + 5]
            late = t4 * source[j + 3] + t5 * source[j + 2] + t6 * source[j + 1]
            target[j] += (early + t3 * source[j + 4]) + (late + t7 * source[j])
    return out


def add(a: Law, b: Law, resolution: float) -> Law:
    """The law of the sum of two independent metrics.

    Its lattice has about ``resolution`` points per standard deviation, unless the sum is exact.

    >>> coin = Law(origin=0.0, step=1.0, mass=np.array([0.5, 0.5]), exact=True)
    >>> add(coin, coin, resolution=20).mass.tolist()
    [0.25, 0.5, 0.25]
    """
    exact = a.exact and b.exact and a.step == b.step
    if not exact:
        # The width term limits the number of points when a law is one narrow peak with a long tail
        # of low probability.
        scale = max(math.hypot(a.std, b.std), max(a.width, b.width) / 32)
        step = max(dyadic_step(max(scale, 1e-6) / resolution), a.step, b.step)
        a, b = regrid(a, step), regrid(b, step)
    mass = convolve_between(a.mass, b.mass, 0, a.mass.size + b.mass.size - 1)
    lost = a.lost + b.lost - a.lost * b.lost
    return trim(Law(a.origin + b.origin, a.step, mass, lost, exact))


def mix(laws: Sequence[Law], weights: Sequence[float] | None = None) -> Law:
    """The law of a draw from one of ``laws``, picked by ``weights`` (equal by default)."""
    shares = weights or [1 / len(laws)] * len(laws)
    step = max(law.step for law in laws)
    aligned = [regrid(law, step) for law in laws]
    origin = min(law.origin for law in aligned)
    mass = np.zeros(round((max(law.top for law in aligned) - origin) / step) + 1)
    lost = 0.0
    for law, share in zip(aligned, shares, strict=True):
        start = round((law.origin - origin) / step)
        mass[start : start + law.mass.size] += share * law.mass
        lost += share * law.lost
    return Law(origin, step, mass, lost)


def deposit(metrics: Floats, weights: Floats, step: float) -> Law:
    """The weighted histogram of sampled ``metrics``, as a law.

    Each weight is split linearly between the two multiples of ``step`` around its metric. That
    keeps the mean, even when the metric takes only a few discrete values.
    """
    cell, share = np.divmod(metrics / step, 1)
    index = (cell - cell.min()).astype(np.intp)
    size = int(index.max()) + 2
    lower, upper = weights * (1 - share), weights * share
    mass = np.bincount(index, lower, size) + np.bincount(index + 1, upper, size)
    return Law(float(cell.min()) * step, step, mass.astype(np.float64))


def from_deficits(counts: Floats, top: float, step: float) -> Law:
    """Normalise a channel sampler's histogram, which counts down from ``top``, into a law.

    ``counts[k]`` is the weight at ``top − k·step`` nats. The last bin collects everything below the
    others, and becomes ``lost``.
    """
    mass = counts / counts.sum()
    origin = top - step * (counts.size - 2)
    return trim(Law(origin, step, mass[-2::-1].copy(), float(mass[-1])))
