"""A design's figures with error bars, from fresh samples."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from vlnsf_ray.bounds.law import SMALLEST, Floats
from vlnsf_ray.bounds.theorem import Performance, performance, stopped_by
from vlnsf_ray.evaluation.performance import parts_of, performance_of, shapes_of
from vlnsf_ray.evaluation.source import BATCHES, Forward, Source
from vlnsf_ray.spec.design import Design
from vlnsf_ray.spec.study import Study

CONFIDENCE = 0.99
STUDENT = float(special.stdtrit(BATCHES - 1, CONFIDENCE))
# An event never seen in N draws has probability under this over N, at the same confidence.
UNSEEN = -math.log(1 - CONFIDENCE)
# Times are far less noisy than ε, and are held to this share of its precision.
_TIME_PRECISION = 0.1


@dataclass(frozen=True, eq=False)
class Estimate:
    """The bounds for a packet that is sent, and how far they can be trusted."""

    performance: Performance
    epsilon_upper: float
    # Relative errors. The first is the scatter of ε, the second what the tail guard adds to it.
    epsilon_stderr: float
    unseen_share: float
    service_time_stderr: float
    receiver_latency_stderr: float
    airtime_stderr: float
    on_spike: bool
    level: int
    # The relative standard error of ε that was asked for.
    precision: float
    # The chance that the receiver has stopped by the end of each round.
    stopped: Floats

    @property
    def shortfall(self) -> float:
        """How many times more samples ``precision`` needs; at most 1 when it is met."""
        precision = self.precision
        time = max(self.service_time_stderr, self.receiver_latency_stderr) / _TIME_PRECISION
        if self.performance.epsilon >= 1:
            return (time / precision) ** 2
        noise = max(self.epsilon_stderr, time)
        return max((noise / precision) ** 2, self.unseen_share / (2 * precision))


class Estimator:
    """Estimates any thresholds for the rounds of ``design``, from the samples at one level."""

    def __init__(self, study: Study, source: Source, design: Design, level: int) -> None:
        self._study, self._source, self._level = study, source, level
        self.samples = source.fresh(study, design, level)

    def estimate(self, design: Design) -> Estimate:
        """The upper limit is Student's on log ε, with a jackknife over batches for the error.

        It also has the source's allowances, for outcomes not drawn and for rounding.
        """
        samples = self.samples
        durations, terms, feedback = parts_of(self._study, design, samples.whole)
        whole, stopped = performance(durations, terms, feedback), stopped_by(terms, feedback)
        on_spike, epsilon = samples.whole.on_spike, max(whole.epsilon, SMALLEST)
        rest = self._level, self._source.precision(self._study), stopped
        if self._source.has_atoms and self._source.is_exact:
            return Estimate(whole, epsilon, 0.0, 0.0, 0.0, 0.0, 0.0, False, *rest)

        def logs(forward: Forward) -> Floats:
            result = performance_of(self._study, design, forward)
            times = [result.service_time, result.receiver_latency, result.airtime]
            return np.log([max(result.epsilon, SMALLEST), *times])

        scatter = service = latency = airtime = 0.0
        if not self._source.is_exact:
            partial_logs = [logs(samples.without(batch)) for batch in range(BATCHES)]
            stderr = math.sqrt(BATCHES - 1) * np.std(partial_logs, axis=0)
            scatter, service, latency, airtime = stderr.tolist()
        unseen, rounding = samples.allowances(lambda forward: float(logs(forward)[0]))
        upper = math.exp(min(math.log(epsilon) + STUDENT * scatter + unseen + rounding, 1.0))
        errors = (scatter, unseen, service, latency, airtime)
        return Estimate(whole, max(upper, epsilon), *errors, on_spike, *rest)


def next_level(study: Study, source: Source, design: Design, estimate: Estimate) -> int | None:
    """The level that should reach the study's precision; None if it is met or out of reach."""
    shortfall = estimate.shortfall
    highest = source.highest_level(study, shapes_of(study, design))
    if shortfall <= 1 or estimate.level >= highest:
        return None
    if (expected := source.expected_level(study)) is not None:
        # A few errors say little of how many packets are missing, and too many can cost hours.
        highest = min(max(expected, estimate.level + 1), highest)
    return min(estimate.level + math.ceil(math.log2(1.3 * shortfall)), highest)


def estimate_design(study: Study, source: Source, design: Design) -> Estimate:
    """Estimate ``design``, drawing more samples until the study's precision is reached."""
    estimate = Estimator(study, source, design, 0).estimate(design)
    while (level := next_level(study, source, design, estimate)) is not None:
        estimate = Estimator(study, source, design, level).estimate(design)
    return estimate
