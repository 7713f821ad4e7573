"""A design's times and ε with error bars, from as many fresh samples as its precision needs."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from vlnsf_ray.bounds.law import SMALLEST, Floats
from vlnsf_ray.bounds.theorem import Performance, performance, stopped_by
from vlnsf_ray.evaluation.performance import parts_of, performance_of, with_dropping
from vlnsf_ray.evaluation.source import BATCHES, Forward, FreshSamples, Method, Sampling
from vlnsf_ray.spec.design import Design
from vlnsf_ray.spec.study import Study

CONFIDENCE = 0.99
STUDENT = float(special.stdtrit(BATCHES - 1, CONFIDENCE))
# An event never seen in N draws has a probability under UNSEEN/N ≈ 4.6/N, at the same confidence.
UNSEEN = -math.log(1 - CONFIDENCE)

# Beyond this many packets, error counting grows the sample by only one level between estimates.
_MANY_PACKETS = 2**20
# To decide whether it meets the target, a design may get up to this many times the packets that the
# precision alone needs.
_MOST_EXTRA = 32

# Gives the fresh samples of a design at a level, as ``Source.fresh`` does.
Fresh = Callable[[Study, Design, int], FreshSamples]


@dataclass(frozen=True, eq=False)
class Estimate:
    """The times and ε of ``design`` with their error bars, for a packet that is not dropped."""

    design: Design
    performance: Performance
    sampling: Sampling
    # The one-sided 99% confidence limits of ε.
    epsilon_lower: float
    epsilon_upper: float
    # What the upper limit adds to log ε for outcomes that were never drawn.
    unseen_in_log: float
    # Relative standard errors.
    epsilon_stderr: float
    service_time_stderr: float
    receiver_latency_stderr: float
    airtime_stderr: float
    # As ``Forward.on_spike``.
    on_spike: bool
    # [round]: the probability that the receiver has stopped by the end of the round.
    stopped: Floats
    # As ``FreshSamples.errors``.
    errors: int | None

    @property
    def relative_errors(self) -> tuple[float, float]:
        """The relative standard error of the total ε, and its allowance for unseen failures.

        The total includes dropped packets, which add no uncertainty. The allowance is in log ε.
        """
        sent = self.design.q * self.performance.epsilon
        whole = max(1 - self.design.q + sent, self.sampling.least_of_interest)
        share = sent / whole if whole > sent else 1.0
        unseen = math.log1p(share * math.expm1(min(self.unseen_in_log, 700)))
        return share * self.epsilon_stderr, unseen

    @property
    def shortfall(self) -> float:
        """The factor by which the sample must grow to reach the precision; at most 1 if reached."""
        precision, time = self.sampling.precision, self.sampling.time_precision
        of_times = (max(self.service_time_stderr, self.receiver_latency_stderr) / time) ** 2
        upper = with_dropping(self.epsilon_upper, self.design.q)
        if self.performance.epsilon >= 1 or upper <= self.sampling.least_of_interest:
            return of_times
        stderr, unseen = self.relative_errors
        return max(of_times, (stderr / precision) ** 2, unseen / (2 * precision))

    def shortfall_at(self, target: float) -> float:
        """The ``shortfall``, but above 1 while more packets may soon show ε to be under ``target``.

        That is worth it only with weights or splitting, whose packets are few. On an OFDM grid the
        next safe design can be a whole symbol longer.
        """
        epsilon, upper = self.performance.epsilon, self.epsilon_upper
        if self.sampling.method in (Method.WEIGHTED, Method.SPLIT) and epsilon < target < upper:
            needed = (math.log(upper / epsilon) / math.log(target / epsilon)) ** 2
            if needed <= _MOST_EXTRA * self.shortfall:
                return max(self.shortfall, 1.5)
        return self.shortfall


def estimate(study: Study, design: Design, samples: FreshSamples) -> Estimate:
    """The times and ε of ``design`` on ``samples``, with standard errors and confidence limits.

    The standard errors are a jackknife over the batches. The limits use Student's t on log ε, plus
    the samples' ``Allowances`` for unseen outcomes and for rounding.
    """
    durations, terms, feedback = parts_of(study, design, samples.whole)
    whole, stopped = performance(durations, terms, feedback), stopped_by(terms, feedback)
    on_spike, epsilon = samples.whole.on_spike, max(whole.epsilon, SMALLEST)

    def logs(forward: Forward) -> Floats:
        result = performance_of(study, design, forward)
        times = [result.service_time, result.receiver_latency, result.airtime]
        return np.log([max(result.epsilon, SMALLEST), *times])

    scatter = service = latency = airtime = 0.0
    if samples.sampling.size:
        partial_logs = [logs(samples.without(batch)) for batch in range(BATCHES)]
        stderr = math.sqrt(BATCHES - 1) * np.std(partial_logs, axis=0)
        scatter, service, latency, airtime = stderr.tolist()
    unseen, rounding, included = samples.allowances(lambda forward: float(logs(forward)[0]))
    upper = epsilon
    if scatter or unseen or rounding:
        upper = math.exp(min(math.log(epsilon) + STUDENT * scatter + unseen + rounding, 1.0))
    lower = epsilon * math.exp(-included - STUDENT * scatter * math.exp(min(included, 100)))
    failures = samples.errors(np.array([each.gamma_dec for each in design.schedule]))
    errors = (lower, max(upper, epsilon), unseen, scatter, service, latency, airtime)
    return Estimate(design, whole, samples.sampling, *errors, on_spike, stopped, failures)


def confirm(
    study: Study,
    design: Design,
    fresh: Fresh,
    assess: Callable[[Study, Design, FreshSamples], Estimate] = estimate,
    shortfall: Callable[[Estimate], float] | None = None,
    highest: int = 64,
) -> Estimate:
    """Estimate ``design`` on ever more fresh samples, until it is precise or the budget is spent.

    The estimate is precise when ``shortfall``, by default ``Estimate.shortfall_at`` the target, is
    at most 1. The budget ends at the samples' ``highest_level``, or at ``highest`` if that is
    lower. ``assess`` makes each estimate, and may shift the design's thresholds first.
    """
    level = 0
    while True:
        found = assess(study, design, fresh(study, design, level))
        missing = shortfall(found) if shortfall else found.shortfall_at(study.requirement.epsilon)
        last = min(found.sampling.highest_level, highest)
        if missing <= 1 or level >= last:
            return found
        if (expected := found.sampling.expected_level) is not None:
            # A shortfall based on a few counted errors is unreliable, and overshooting can cost
            # hours, so limit the jump.
            is_slow = found.sampling.size >= _MANY_PACKETS
            last = min(level + 1 if is_slow else max(expected, level + 1), last)
        level = min(level + math.ceil(math.log2(1.3 * missing)), last)
