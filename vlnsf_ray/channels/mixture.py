"""Importance sampling of Gaussian fades from a mixture of tilted distributions.

A channel builds the parts (components) of the mixture. This module sets their shares, which are the
fractions of the packets that they draw, and weighs the packets.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from vlnsf_ray.bounds.law import Floats
from vlnsf_ray.channels.fades import (
    RAREST,
    STRIDE,
    Fades,
    Indices,
    best_shares,
    judged,
    weights_under,
)
from vlnsf_ray.channels.simd import Singles, f32
from vlnsf_ray.threads import one_numpy_thread

# Shares that tuning cannot take away. ``_NATURAL`` goes to the true distribution, so that no weight
# exceeds four. ``_PLAIN`` goes to the parts that only weaken whole rounds, which the probabilities
# of the retransmissions rely on. ``_EVERY_PART`` is split among all, for what a tuning run missed.
_NATURAL, _PLAIN, _EVERY_PART = 0.25, 0.1, 0.1
# The fraction of a tuned share that is averaged over ``Parts.peers``, and the steps of the tuning.
_POOLED, _STEPS = 0.7, 24
# The parts that are slow to draw are kept only if they cut the packets needed by the factor
# ``_WORTH_IT``, or if fewer than ``_FEWEST_SEEN`` packets of the tuning run contributed.
_WORTH_IT, _FEWEST_SEEN = 1.3, 100
# A ladder ends when the form's mean energy falls to this many noise variances, which is too little
# to carry information.
_WEAKEST = 0.3
_MOST_RUNGS, _STEPS_A_RUNG = 16, 8


@dataclass(frozen=True, eq=False)
class Parts:
    """What a mixture needs to know of its parts. Part 0 is the true distribution."""

    # log(part's density / true density) = ``slopes``·``Fades.statistics`` + ``offsets``.
    slopes: Floats
    offsets: Floats
    # [part]: a number shared by parts on the same rung of forms that differ only in a position.
    peers: Indices
    # [part]: 1 for the parts that only weaken whole rounds, and 0 for the rest.
    is_plain: Floats
    # So many of the first parts are quick to draw, and need only so many rows of the statistics.
    quick_parts: int
    quick_rows: int


def peers_of(families: Indices, rungs: Indices) -> Indices:
    """``Parts.peers``, from the family of each part's form and its rung."""
    return np.unique(families * (_MOST_RUNGS + 1) + rungs, return_inverse=True)[1]


@dataclass(frozen=True)
class Mixture(ABC):
    """A ``FadingProcess`` that mixes the first ``len(shares)`` of its ``parts``."""

    shares: tuple[float, ...]

    @property
    @abstractmethod
    def parts(self) -> Parts:
        """All the parts that this packet may have."""

    def untuned(self) -> Self:
        """The mixture of all parts, which covers failures from the common to the very rare."""
        peers = self.parts.peers
        return self._sharing(1 / np.bincount(peers)[peers]) if peers.size > 1 else self.natural()

    @property
    def rows_needed(self) -> int:
        """How many rows of the statistics the weights depend on."""
        parts = self.parts
        return parts.quick_rows if len(self.shares) <= parts.quick_parts else parts.slopes.shape[1]

    def choose_parts(self, generator: np.random.Generator, count: int) -> Indices:
        """The part of each packet, in random order. Each draws its share to within one packet."""
        places = (generator.permutation(count) + generator.random()) / count
        return np.searchsorted(np.cumsum(self.shares)[:-1], places, side="right")

    @property
    def heaviest(self) -> float:
        return 1 / self.shares[0]

    def natural(self) -> Self:
        """Plain sampling, in which every weight is 1."""
        return replace(self, shares=(1.0,))

    def tuned_for(self, tuning_run: Fades, importance: Floats) -> Self:
        """The mixture with shares tuned on a ``tuning_run``, to estimate the mean ``importance``.

        Parts with frequency-selective fades or misleading estimates take most of the time to draw.
        They are dropped if the tuning run shows that they add little, as for codes of low rate.
        """
        if len(self.shares) == 1 or not (chosen := judged(tuning_run, importance)).size:
            return self
        parts, count = self.parts, len(self.shares)
        with one_numpy_thread():
            densities = parts.slopes[:count] @ tuning_run.statistics[:, chosen]
        densities += parts.offsets[:count, None]
        squares = importance[chosen] ** 2 * tuning_run.weights[chosen]

        def best_of(first: int) -> tuple["Mixture", float]:
            """The tuned mixture of the ``first`` parts, and its estimate's second moment."""
            shares = best_shares(np.array(self.shares[:first]), densities[:first], squares, _STEPS)
            # A tuning run sees a fade at only a few of the positions in time or frequency where it
            # can occur, so parts that differ only in that position pool their shares.
            peers = parts.peers[:first]
            pooled = np.bincount(peers, shares)[peers] / np.bincount(peers)[peers]
            best = self._sharing(_POOLED * pooled + (1 - _POOLED) * shares)
            return best, float(squares @ best.weights_of(tuning_run.summary().at(chosen)))

        (whole, moment), (quick, quicks) = best_of(count), best_of(min(parts.quick_parts, count))
        is_enough = chosen.size >= _FEWEST_SEEN and quicks < _WORTH_IT * moment
        return replace(self, shares=(quick if is_enough else whole).shares)

    def _sharing(self, aimed: Floats) -> Self:
        plain = self.parts.is_plain[: aimed.size]
        shares = _EVERY_PART / plain.size + _PLAIN * plain / max(plain.sum(), 1)
        shares[0] += _NATURAL
        shares += (1 - shares.sum()) * aimed / aimed.sum()
        return replace(self, shares=tuple(shares.tolist()))

    def weights_of(self, fades: Fades) -> Floats:
        """The weights of ``fades`` under these shares.

        The process that drew them must have had all the parts of this one.
        """
        return self._weigh(fades.statistics)

    def _weigh(self, statistics: Singles) -> Floats:
        slopes, offsets = self._exponents
        return weights_under(np.ascontiguousarray(statistics[: slopes.shape[1]]), slopes, offsets)

    @cached_property
    def _exponents(self) -> tuple[Singles, Singles]:
        """Each part's term in the mixture's density is exp(``slopes``·statistics + ``offsets``)."""
        parts, count = self.parts, len(self.shares)
        offsets = parts.offsets[:count] + np.log(self.shares)
        return parts.slopes[:count, : self.rows_needed].astype(f32), offsets.astype(f32)


def tilt_ladders(values: Floats, antennas: int) -> list[tuple[int, int, float]]:
    """(form, rung, θ) of each part with θ > 0, given the eigenvalues ``values`` of each form.

    Rungs are ``STRIDE`` standard deviations of the log likelihood ratio apart. θ rises in steps
    small enough that 1 + θ·value stays positive, even for negative eigenvalues.
    """
    values, parts = values.reshape(len(values), -1), []
    theta, climbing = np.zeros((len(values), 1)), np.ones(len(values), np.bool_)
    for rung in range(1, _MOST_RUNGS + 1):
        for _ in range(_STEPS_A_RUNG):
            spread = np.linalg.norm(values / (1 + theta * values), axis=1) * math.sqrt(antennas)
            theta[:, 0] += climbing * STRIDE / _STEPS_A_RUNG / np.maximum(spread, 1e-30)
        variances = 1 / (1 + theta * values)
        divergence = antennas * np.sum(variances - 1 - np.log(variances), axis=1)
        left = antennas * np.sum(np.abs(values) * variances, axis=1)
        if not (climbing := climbing & (divergence < RAREST) & (left > _WEAKEST)).any():
            break
        parts += [(form, rung, theta[form, 0]) for form in np.flatnonzero(climbing).tolist()]
    return parts
