"""A design's figures with error bars, from fresh samples."""

import math
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
from scipy import special

from vlnsf_ray.bounds.law import SMALLEST, Law, trim
from vlnsf_ray.bounds.theorem import Performance
from vlnsf_ray.search.assess import ForwardLink, assess, negligible_for, shapes_of, uses_tilt
from vlnsf_ray.search.samples import BATCHES, SampleBank, Shape
from vlnsf_ray.spec.design import Design
from vlnsf_ray.spec.study import Study

CONFIDENCE = 0.99
# Lattice points a standard deviation: for the figures, and for differences between figures.
FINE, COARSE = 128, 32
_STUDENT = float(special.stdtrit(BATCHES - 1, CONFIDENCE))
# An event never seen in N draws has probability under this over N, at the same confidence.
_UNSEEN = -math.log(1 - CONFIDENCE)
# Times are far less noisy than ε, and are held to this share of its precision.
_TIME_PRECISION = 0.1


@dataclass(frozen=True)
class Estimate:
    """The bounds for a packet that is sent, and how far they can be trusted."""

    performance: Performance
    epsilon_upper: float
    # Relative errors. The first is the scatter of ε, the second what the tail guard adds to it.
    epsilon_stderr: float
    unseen_share: float
    service_time_stderr: float
    receiver_latency_stderr: float
    on_spike: bool
    level: int

    def shortfall(self, precision: float) -> float:
        """How many times more samples ``precision`` needs; at most 1 when it is met."""
        time = max(self.service_time_stderr, self.receiver_latency_stderr) / _TIME_PRECISION
        if self.performance.epsilon >= 1:
            return (time / precision) ** 2
        noise = max(self.epsilon_stderr, time)
        return max((noise / precision) ** 2, self.unseen_share / (2 * precision))


class Estimator:
    """Estimates any thresholds for the rounds of ``design``, from the samples at one level."""

    def __init__(self, study: Study, bank: SampleBank, design: Design, level: int) -> None:
        self._study, self._bank, self._level = study, bank, level
        self._shapes = shapes_of(design)
        self._coarse, self._fine = self._link(COARSE), self._link(FINE)
        # These are the costly part of an estimate, and serve every set of thresholds.
        self._all_but_one = cache(partial(self._link, COARSE))

    def for_tuning(self) -> ForwardLink:
        """The same samples less their negligible tails, which is quick even on a fine lattice."""
        negligible = negligible_for(self._study) / len(self._shapes)

        def law_of(shape: Shape) -> Law:
            return trim(self._bank.fresh_law(shape, self._level, FINE), negligible)

        return ForwardLink(self._study, self._shapes, law_of, FINE / 2)

    def _link(self, resolution: int, without: int | None = None, unseen: float = 0) -> ForwardLink:
        law_of = partial(
            self._bank.fresh_law,
            level=self._level,
            resolution=resolution,
            without=without,
            unseen=unseen,
        )
        return ForwardLink(self._study, self._shapes, law_of, resolution)

    def estimate(self, design: Design) -> Estimate:
        """The upper limit is Student's on log ε, with a jackknife over batches for the error.

        It also allows for the tail under the lowest sample, and for the lattice wherever
        refining it raises ε. Mostly refining lowers ε, and the lattice errs on the safe side.
        """
        fine = assess(self._study, design, self._fine)
        epsilon = max(fine.epsilon, SMALLEST)
        if self._bank.is_exact:
            return Estimate(fine, epsilon, 0.0, 0.0, 0.0, 0.0, False, self._level)

        def logs(forward: ForwardLink) -> np.ndarray:
            result = assess(self._study, design, forward)
            figures = [max(result.epsilon, SMALLEST), result.service_time, result.receiver_latency]
            return np.log(figures)

        coarse = logs(self._coarse)[0]
        partial_logs = [logs(self._all_but_one(batch)) for batch in range(BATCHES)]
        stderr = math.sqrt(BATCHES - 1) * np.std(partial_logs, axis=0)
        unseen = max(logs(self._link(COARSE, unseen=_UNSEEN))[0] - coarse, 0.0)
        # The lattice error falls with the square of the step, and FINE is four times finer.
        lattice = max(math.log(epsilon) - coarse, 0.0) / 15
        upper = math.exp(min(math.log(epsilon) + _STUDENT * stderr[0] + unseen + lattice, 1.0))
        errors = (float(stderr[0]), float(unseen), float(stderr[1]), float(stderr[2]))
        return Estimate(fine, max(upper, epsilon), *errors, self._fine.on_spike, self._level)


def next_level(study: Study, bank: SampleBank, design: Design, estimate: Estimate) -> int | None:
    """The level that should reach the study's precision; None if it is met or out of reach."""
    shortfall = estimate.shortfall(study.search.precision)
    shapes = set(shapes_of(design))
    if uses_tilt(study):
        shapes |= {Shape(*shape[:3], tilted=True) for shape in shapes}
    highest = bank.highest_level(shapes)
    if shortfall <= 1 or estimate.level >= highest:
        return None
    return min(estimate.level + math.ceil(math.log2(1.3 * shortfall)), highest)


def estimate_design(study: Study, bank: SampleBank, design: Design) -> Estimate:
    """Estimate ``design``, drawing more samples until the study's precision is reached."""
    estimate = Estimator(study, bank, design, 0).estimate(design)
    while (level := next_level(study, bank, design, estimate)) is not None:
        estimate = Estimator(study, bank, design, level).estimate(design)
    return estimate
