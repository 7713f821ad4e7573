"""Corrects the screen with what decoded designs have shown.

Each measured P[not decoded] gives the factor m at which the screen would have agreed. A Gaussian
process over a few features of the grants then predicts log m, and its uncertainty, for any others.
"""

import math
from typing import NamedTuple

import numpy as np

from vlnsf_ray.bounds.law import Floats
from vlnsf_ray.search.grants.information import estimation_error
from vlnsf_ray.search.grants.screen import (
    LOG_FACTORS,
    HeardGrants,
    Screen,
    coverage_of,
    normalised,
    usual_log_factor,
)

# Standard deviations of log m: common to all grants, shared by similar ones, and each one's own.
_COMMON, _SIMILAR, _OWN = 0.1, 0.05, 0.008
# The screen's own sampling error in log P.
_SCREENS_NOISE = 0.08
# The slope d log P / d log m of a link with little fading. It is about the order of diversity.
_STEEP = 30.0


class Measurement(NamedTuple):
    """P[not decoded] after the ``heard`` grants, with the standard error of its logarithm."""

    heard: HeardGrants
    waiting: float
    stderr: float


class CalibratedScreen:
    """A ``Screen``, and the measurements so far."""

    def __init__(self, screen: Screen) -> None:
        self.screen = screen
        self._heard: list[HeardGrants] = []
        self._measured: set[HeardGrants] = set()
        self._residuals: list[float] = []
        self._noises: list[float] = []
        self._features: dict[HeardGrants, Floats] = {}
        self._predicted: dict[HeardGrants, tuple[float, float]] = {}
        self._known, self._inverse = np.empty((0, 0)), np.empty((0, 0))

    def learn(self, measurements: list[Measurement]) -> None:
        for heard, waiting, stderr in measurements:
            curve = self.screen.curve(heard := normalised(heard))
            # Near certain failure, or beyond the screen's curve, m says nothing.
            if waiting < 0.95 and curve[0] < math.log(waiting) < curve[-1]:
                factor = float(np.interp(math.log(waiting), curve, LOG_FACTORS))
                self._heard.append(heard)
                self._measured.add(heard)
                self._residuals.append(factor - usual_log_factor(heard[0].block))
                self._noises.append((max(stderr, 0.01) / self._slope(heard, factor)) ** 2)
        if self._heard:
            self._known = np.array(list(map(self._features_of, self._heard)))
            covariance = np.array(list(map(self._with_known, self._heard)))
            self._inverse = np.linalg.inv(covariance + np.diag(self._noises))
        self._predicted.clear()

    def waiting(self, heard: HeardGrants, caution: float) -> float:
        """P[not decoded], with log m raised by ``caution`` standard deviations.

        There is no hope of a lower value where these very grants have been measured.
        """
        heard = normalised(heard)
        if heard in self._measured:
            caution = max(caution, 0.0)
        if heard not in self._predicted:
            self._predicted[heard] = self._predict(heard)
        mean, deviation = self._predicted[heard]
        return math.exp(
            np.interp(mean + caution * deviation, LOG_FACTORS, self.screen.curve(heard))
        )

    def is_steep(self, heard: HeardGrants) -> bool:
        """Whether errors follow the noise more than the fades, so that weights would miss them."""
        slope = self._slope(normalised(heard), usual_log_factor(heard[0].block))
        return not self.screen.propagation.fades or slope > _STEEP

    def _predict(self, heard: HeardGrants) -> tuple[float, float]:
        variance = _COMMON**2 + _SIMILAR**2 + self._own_variance(heard)
        if not self._heard:
            return usual_log_factor(heard[0].block), math.sqrt(variance)
        covariances = self._with_known(heard)
        weights = self._inverse @ covariances
        variance = max(variance - float(weights @ covariances), 0.0)
        return usual_log_factor(heard[0].block) + float(weights @ self._residuals), math.sqrt(
            variance
        )

    def _with_known(self, heard: HeardGrants) -> Floats:
        distances = np.sum((self._known - self._features_of(heard)) ** 2, axis=1)
        covariances = _COMMON**2 + _SIMILAR**2 * np.exp(-distances / 2)
        for place in np.flatnonzero(distances == 0):
            if self._heard[place] == heard:
                covariances[place] += self._own_variance(heard)
        return np.asarray(covariances)

    def _own_variance(self, heard: HeardGrants) -> float:
        of_sampling = _SCREENS_NOISE / self._slope(heard, usual_log_factor(heard[0].block))
        return _OWN**2 + min(of_sampling, _SIMILAR) ** 2

    def _slope(self, heard: HeardGrants, log_factor: float) -> float:
        """d log P / d log m."""
        curve = self.screen.curve(heard)
        k = min(max(int(LOG_FACTORS.searchsorted(log_factor)), 1), curve.size - 1)
        return max(float((curve[k] - curve[k - 1]) / (LOG_FACTORS[k] - LOG_FACTORS[k - 1])), 0.1)

    def _features_of(self, heard: HeardGrants) -> Floats:
        """Each is scaled so that m changes by about ``_SIMILAR`` over a unit of it."""
        if heard not in self._features:
            coverage, block, last = coverage_of(heard), heard[0].block, heard[-1]
            size = block.bits_with_crcs / block.code_blocks
            features = [
                1.5 * math.log(size / (coverage.lengths @ coverage.copies.sum(axis=1))),
                3 * coverage.systematic,
                0.7 * math.log(size),
                block.base_graph,
                len(heard) > 1,
                *(0.7 * each.bits_per_symbol for each in (heard[0], last)),
                3 * math.log1p(estimation_error(self.screen.propagation, last)),
                *(0.7 * (last.versions[0] == rv) for rv in (1, 2, 3)),
            ]
            self._features[heard] = np.array(features, np.float64)
        return self._features[heard]
