"""The stopping time τ of the threshold decoder, by forward recursion over rounds.

S_ν is the accumulated metric of the transmitted codeword after ν rounds, and τ the first ν with
S_ν ≥ γ_dec,ν. Rounds are independent, so S is a random walk: the distribution of S_ν on {τ > ν} is
that of the round before, convolved with the new round's and cut off at the threshold.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vlnsf_ray.bounds.law import (
    NEGLIGIBLE,
    Floats,
    Law,
    convolve_between,
    dyadic_step,
    light_tails,
)
from vlnsf_ray.jit import inline, kernel

# The budget of one recursion is about _WORK·resolution² multiplications.
_WORK = 1.2e5
# A cell with this many times the probability of a neighbour is treated as an atom (a point mass),
# not as a piece of a smooth density.
_SPIKE = 4.0
# Exponents are capped so that sums stay finite. A capped term is still far above 1.
LOG_HUGE = 600.0


class Stopping(NamedTuple):
    """The result of the forward recursion. Each array has one value per round ν.

    * ``waiting`` is P[τ > ν].
    * ``crossing`` is (M − 1)·E[exp(−S_ν); τ = ν], for the bound on undetected errors.
    * ``unresolved`` is E[min(1, (M − 1)·exp(−S_ν)); τ > ν], for the tight bound on errors when
      the transmission ends before the threshold is crossed.
    * ``on_spike`` is true if a threshold lies within half a lattice step below an atom of S, so
      that the lattice cannot resolve how much of the atom crosses.
    """

    waiting: Floats
    crossing: Floats
    unresolved: Floats
    on_spike: bool


def walk_step(laws: Sequence[Law], gamma_dec: float, resolution: float) -> float:
    """The lattice step, in nats, for rounds with these ``laws`` and thresholds ≤ ``gamma_dec``.

    It is about the first round's standard deviation divided by ``resolution``, or coarser where the
    recursion would be too slow.
    """
    distinct = set(laws)
    widest = max(law.width for law in distinct)
    reach = abs(gamma_dec) + len(laws) * max(max(law.top for law in distinct), 0)
    state = min(widest * math.sqrt(len(laws)), reach)
    scale = max(laws[0].std, math.sqrt(widest * state * len(laws) / _WORK), 0.5)
    return max(dyadic_step(scale / resolution), laws[0].step)


class Walk:
    """The random walk S of a design: its rounds' laws on one lattice, reusable for any thresholds.

    After each round, tails of S with probability at most ``negligible`` are cut off and counted as
    errors.
    """

    def __init__(self, laws: Sequence[Law], step: float, negligible: float = NEGLIGIBLE) -> None:
        self._negligible = negligible
        number = {law: index for index, law in enumerate(dict.fromkeys(laws))}
        self.exact = all(law.exact for law in number)
        self.step = laws[0].step if self.exact else step
        aligned = [law if self.exact else law.on_lattice(step) for law in number]
        self._which = np.array([number[law] for law in laws])
        self._masses = np.concatenate([law.mass for law in aligned])
        self._starts = np.cumsum([0, *(law.mass.size for law in aligned)])
        self._facts = np.array([(law.origin, law.top, law.lost) for law in aligned])

    def stop(self, gamma_dec: Floats, log_wrong_words: float) -> Stopping:
        """Run the recursion with one ``gamma_dec`` per round. ``log_wrong_words`` is log(M − 1).

        In this example each round adds 0 or 1 nat with equal probability, and the threshold is 1.5
        nats. The result is P[τ > ν] for ν = 1, 2, 3:

        >>> coin = Law(origin=0.0, step=1.0, mass=np.array([0.5, 0.5]), exact=True)
        >>> Walk([coin] * 3, step=1.0).stop(np.full(3, 1.5), 0.0).waiting.tolist()
        [1.0, 0.75, 0.5]
        """
        laws = (self._masses, self._starts, self._facts, self._which)
        return Stopping(
            *_recurse(*laws, self.step, self.exact, gamma_dec, log_wrong_words, self._negligible)
        )


@inline
def _capped_exp(exponent: float) -> float:
    return math.exp(min(exponent, LOG_HUGE))


@kernel
def _share_of_cell(start: float, slope: float, step: float, log_weight: float) -> float:
    """∫ (1 + slope·t)·exp(log_weight − step·t) dt, from t = ``start`` to the cell's edge at ½."""
    bend = slope / step
    lower = _capped_exp(log_weight - step * start) * (1 + slope * start + bend)
    upper = _capped_exp(log_weight - step * 0.5) * (1 + slope * 0.5 + bend)
    return max(lower - upper, 0.0) / step


@kernel
def _cut_at_threshold(
    near: Floats, cut: float, step: float, log_weight: float, exact: bool
) -> tuple[float, float, float, bool]:
    """Split the lattice cell that contains the threshold, ``cut`` steps above its centre.

    ``near`` has the probabilities of four cells: the one below, this one and the two above. The
    weight of a metric S is (M − 1)·exp(−S), and ``log_weight`` is its log at this cell's centre.
    The density is taken as linear within a cell, unless the cell is an atom. Returns:

    * the probability in this cell that stays below the threshold;
    * the weighted probability that crosses, in this cell and the next;
    * for the cells above those, the ratio of a cell's mean weight to the weight at its centre;
    * whether the threshold lies too closely below an atom to resolve (``Stopping.on_spike``).
    """
    below, here, above, beyond = near[0], near[1], near[2], near[3]
    if exact or here > _SPIKE * min(below, above) or here == 0:
        crossed = above * _capped_exp(log_weight - step)
        average = 1.0 if exact else _share_of_cell(-0.5, 0.0, step, 0.0)
        if cut * step > 1e-9:
            return here, crossed, average, False
        return 0.0, crossed + here * _capped_exp(log_weight), average, not exact and cut > -0.499
    slope = min(max((above - below) / (2 * here), -1.0), 1.0)
    next_slope = min(max((beyond - here) / (2 * above), -1.0), 1.0)
    stays = here * (cut + 0.5 + slope * (cut * cut - 0.25) / 2)
    crossed = here * _share_of_cell(cut, slope, step, log_weight)
    average = _share_of_cell(-0.5, next_slope, step, 0.0)
    return stays, crossed + above * average * _capped_exp(log_weight - step), average, False


@kernel
def _outside(
    state: Floats, law: Floats, low: int, high: int, step: float, log_weight: float
) -> tuple[float, float]:
    """Two sums over the convolution of ``state`` and ``law``, without computing its entries.

    Returns the probability below index ``low``, and the sum from index ``high`` up with weights
    exp(log_weight − step·(index − high)). Both add only positive terms, so small values stay
    accurate.
    """
    decay = math.exp(-step)
    under = cumulative = 0.0
    for k in range(min(low, law.size)):
        cumulative += law[k]
        if low - 1 - k < state.size:
            under += cumulative * state[low - 1 - k]
    for i in range(min(low - law.size, state.size)):
        under += cumulative * state[i]

    over = discounted = 0.0
    for k in range(law.size - 1, max(high - state.size, -1), -1):
        discounted = law[k] + decay * discounted
        if k <= high:
            over += discounted * state[high - k]
    over *= _capped_exp(log_weight)
    for i in range(max(high + 1, 0), state.size):
        over += state[i] * discounted * _capped_exp(log_weight - step * (i - high))
    return under, over


@kernel
def _totals(
    state: Floats, lowest: float, step: float, log_wrong_words: float
) -> tuple[float, float]:
    """Σ state, and Σ state·min(1, (M − 1)·exp(−S))."""
    first_light = int(min(max(math.ceil((log_wrong_words - lowest) / step), 0.0), state.size))
    total = 0.0
    for i in range(first_light):
        total += state[i]
    weighted, decay = total, math.exp(-step)
    weight = math.exp(min(log_wrong_words - lowest - first_light * step, 0.0))
    for i in range(first_light, state.size):
        total += state[i]
        weighted += state[i] * weight
        weight *= decay
    return total, weighted


@kernel
def _recurse(
    masses: Floats,
    starts: NDArray[np.int64],
    facts: Floats,
    which: NDArray[np.int64],
    step: float,
    exact: bool,
    gamma_dec: Floats,
    log_wrong_words: float,
    negligible: float,
) -> tuple[Floats, Floats, Floats, bool]:
    rounds = which.size
    waiting, crossing, unresolved = np.empty(rounds), np.empty(rounds), np.empty(rounds)
    # Below floors[ν], S can reach neither a threshold nor log(M − 1) in the remaining rounds, so
    # only its total probability is tracked.
    floors = np.empty(rounds)
    floor = log_wrong_words
    for nu in range(rounds - 1, -1, -1):
        floors[nu] = min(floor, gamma_dec[nu], log_wrong_words)
        floor = floors[nu] - facts[which[nu], 1] - step

    state, lowest = np.ones(1), 0.0
    alive, stuck, on_spike = 1.0, 0.0, False
    for nu in range(rounds):
        law = masses[starts[which[nu]] : starts[which[nu] + 1]]
        lost = alive * facts[which[nu], 2]
        lowest += facts[which[nu], 0]
        size = state.size + law.size - 1
        position = min(max((gamma_dec[nu] - lowest) / step, -3.0), size + 2.0)
        cell = math.floor(position + 0.5)
        low = int(max(min((floors[nu] - lowest) / step - 1, cell - 1.0), 0.0))
        formed = convolve_between(state, law, low, min(cell + 3, size))
        near = np.zeros(4)
        for k in range(4):
            if 0 <= cell - 1 + k - low < formed.size:
                near[k] = formed[cell - 1 + k - low]

        log_weight = log_wrong_words - (lowest + cell * step)
        stays, crossed, cell_average, spike = _cut_at_threshold(
            near, position - cell, step, log_weight, exact
        )
        under, over = _outside(state, law, low, cell + 2, step, log_weight - 2 * step)
        state = np.zeros(max(cell + 1 - low, 1))
        kept = min(max(cell - low, 0), formed.size)
        state[:kept] = formed[:kept]
        state[-1] = stays
        start, stop, cut = light_tails(state, negligible)
        state, lowest = state[start:stop], lowest + (low + start) * step

        stuck += lost + under + cut
        alive, weighted = _totals(state, lowest, step, log_wrong_words)
        waiting[nu] = min(alive + stuck, waiting[nu - 1] if nu else 1.0)
        unresolved[nu] = min(weighted + stuck, waiting[nu])
        # The metric of the lost probability is unknown, so assume the worst: it counts as waiting,
        # and also as crossing exactly at the threshold.
        unknown = (lost + cut) * _capped_exp(log_wrong_words - gamma_dec[nu])
        crossing[nu] = crossed + over * cell_average + unknown
        # Smaller spikes are single Monte Carlo samples in a tail, which the error bars cover.
        on_spike |= spike and near[1] > 0.02 * waiting[nu] + 1e-6
    return waiting, crossing, unresolved, on_spike
