"""A design's times and ε with error bars, from as many fresh samples as its precision needs."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic

import numpy as np
from scipy import special

from vlnsf_ray.bounds.law import SMALLEST, Floats
from vlnsf_ray.bounds.theorem import Performance, Times, stopped_by
from vlnsf_ray.channels.rounds import Heard, durations_of
from vlnsf_ray.evaluation.cases import samples_of_cases
from vlnsf_ray.evaluation.performance import (
    averaged,
    devices_of,
    performance_of,
    rounds_of,
    terms_by_case,
    with_dropping,
)
from vlnsf_ray.evaluation.source import BATCHES, Forward, FreshSamples, Method, Sampling
from vlnsf_ray.spec.design import DesignT
from vlnsf_ray.spec.study import Study

CONFIDENCE = 0.99
STUDENT = float(special.stdtrit(BATCHES - 1, CONFIDENCE))
# An event never seen in N draws has a probability under UNSEEN/N ≈ 4.6/N, at the same confidence.
UNSEEN = -math.log(1 - CONFIDENCE)

# Beyond so many packets, error counting grows the sample by only one level between estimates.
_FEW_PACKETS, _MANY_PACKETS = 2**16, 2**20
# To decide whether it meets the target, a design may get up to this many times the packets that the
# precision alone needs.
_MOST_EXTRA = 32

# Gives the fresh samples of a design at a level, as ``Source.fresh`` does.
Fresh = Callable[[Study, DesignT, int], FreshSamples]


@dataclass(frozen=True, eq=False)
class Estimate(Generic[DesignT]):
    """The times and ε of ``design`` with their error bars, for a packet that is not dropped."""

    design: DesignT
    performance: Performance
    sampling: Sampling
    # The one-sided 99% confidence limits of ε.
    epsilon_lower: float
    epsilon_upper: float
    # What the upper limit adds to log ε for outcomes that were never drawn.
    unseen_in_log: float
    # Relative standard errors.
    epsilon_stderr: float
    time_stderrs: Times
    # As ``Forward.on_spike``.
    on_spike: bool
    # [round]: the probability that the receiver has stopped by the end of the round.
    stopped: Floats
    # As ``FreshSamples.errors``.
    errors: int | None
    heard: Heard
    # How many senders of such packets the carrier holds, if the study gives their period.
    devices: int | None = None

    @property
    def time_stderr(self) -> float:
        """The relative standard error of the times that the precision is held to."""
        return max(self.time_stderrs.service_time, self.time_stderrs.receiver_latency)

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
        of_times = (self.time_stderr / time) ** 2
        upper = with_dropping(self.epsilon_upper, self.design.q)
        if self.performance.epsilon >= 1 or upper <= self.sampling.least_of_interest:
            return of_times
        stderr, unseen = self.relative_errors
        return max(of_times, (stderr / precision) ** 2, unseen / (2 * precision))

    def shortfall_at(self, target: float) -> float:
        """The ``shortfall``, but above 1 while more packets may soon show ε to be under ``target``.

        That is worth it only while the packets are few, as they are with weights or splitting. On
        an OFDM grid the next safe design can be a whole symbol longer.
        """
        epsilon, upper = self.performance.epsilon, self.epsilon_upper
        are_few = self.sampling.method in (Method.WEIGHTED, Method.SPLIT) or (
            self.sampling.method == Method.COUNTED and self.sampling.size <= _FEW_PACKETS
        )
        if are_few and epsilon < target < upper:
            needed = (math.log(upper / epsilon) / math.log(target / epsilon)) ** 2
            if needed <= _MOST_EXTRA * self.shortfall:
                return max(self.shortfall, 1.5)
        return self.shortfall


def estimate(study: Study, design: DesignT, samples: FreshSamples) -> Estimate[DesignT]:
    """The times and ε of ``design`` on ``samples``, with standard errors and confidence limits.

    The standard errors are a jackknife over the batches. The limits use Student's t on log ε, plus
    the samples' ``Allowances`` for unseen outcomes and for rounding.
    """
    cases = terms_by_case(study, design, samples.whole)
    durations, (first, terms) = durations_of(rounds_of(study).timeline(design)), cases[0]
    whole, alone = averaged(durations, cases), averaged(durations, cases[:1])
    stopped = np.sum([c.probability * stopped_by(own, c.feedback) for c, own in cases], axis=0)
    on_spike, epsilon = samples.whole.on_spike, max(whole.epsilon, SMALLEST)

    def logs(forward: Forward) -> Floats:
        result = performance_of(study, design, forward)
        return np.log([max(result.epsilon, SMALLEST), *result.times()])

    scatter, of_times = 0.0, [0.0] * len(Times._fields)
    if samples.sampling.size:
        partial_logs = [logs(samples.without(batch)) for batch in range(BATCHES)]
        scatter, *of_times = (math.sqrt(BATCHES - 1) * np.std(partial_logs, axis=0)).tolist()
    unseen, rounding, included = samples.allowances(lambda forward: float(logs(forward)[0]))
    upper = epsilon
    if scatter or unseen or rounding:
        upper = math.exp(min(math.log(epsilon) + STUDENT * scatter + unseen + rounding, 1.0))
    lower = epsilon * math.exp(-included - STUDENT * scatter * math.exp(min(included, 100)))
    return Estimate(
        design,
        whole,
        samples.sampling,
        epsilon_lower=lower,
        epsilon_upper=max(upper, epsilon),
        unseen_in_log=unseen,
        epsilon_stderr=scatter,
        time_stderrs=Times(*of_times),
        on_spike=on_spike,
        stopped=stopped.clip(max=1.0),
        errors=samples.errors(np.array(design.gammas)),
        heard=Heard(terms.waiting, first.probability * (alone.undetected + alone.timeout)),
        devices=devices_of(study, design, cases),
    )


def confirm(
    study: Study,
    design: DesignT,
    fresh: Fresh[DesignT],
    assess: Callable[[Study, DesignT, FreshSamples], Estimate[DesignT]] = estimate,
    shortfall: Callable[[Estimate[DesignT]], float] | None = None,
    highest: int = 64,
) -> Estimate[DesignT]:
    """Estimate ``design`` on ever more fresh samples, until it is precise or the budget is spent.

    The estimate is precise when ``shortfall``, by default ``Estimate.shortfall_at`` the target, is
    at most 1. The budget ends at the samples' ``highest_level``, or at ``highest`` if that is
    lower. ``assess`` makes each estimate, and may shift the design's thresholds first.
    """
    level = 0
    while True:
        found = assess(study, design, samples_of_cases(study, design, fresh, level))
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
