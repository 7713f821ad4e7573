"""A design's times and ε, from its forward terms and its feedback link."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from vlnsf_ray.bounds.law import SMALLEST, Floats
from vlnsf_ray.bounds.theorem import OCCUPIED, ForwardTerms, Performance, performance
from vlnsf_ray.channels.base import ChannelModel
from vlnsf_ray.channels.layouts import RoundLayout
from vlnsf_ray.channels.rounds import Case, Rounds, durations_of
from vlnsf_ray.evaluation.source import Forward
from vlnsf_ray.spec.design import AnyDesign
from vlnsf_ray.spec.study import Study

# The finest precision of the random-code benchmark on an OFDM grid. Its packets cost as much as a
# real code's there, and a benchmark need not be precise.
_YARDSTICK_PRECISION = 0.02


def model_of(study: Study) -> ChannelModel:
    """The study's channel, typed as a ``ChannelModel`` instead of the narrower ``ChannelSpec``."""
    assert isinstance(study.channel, ChannelModel)
    return study.channel


def yardstick_of(study: Study) -> Study:
    """The same study with a random code: the benchmark that is reported beside a real code."""
    search = study.search
    if study.channel.has_grid and search.precision < _YARDSTICK_PRECISION:
        search = search.model_copy(update={"precision": _YARDSTICK_PRECISION})
    return study.changed(code=None, search=search)


def outage_advice(study: Study) -> str:
    """Advice to append to an infeasible row's ``reason``, if fades last across rounds.

    No code can average out such fades, so only more diversity or SNR helps.
    """
    if not model_of(study).fades_last:
        return ""
    diversity = "resource_blocks" if study.channel.has_grid else "diversity_branches"
    return f"; for outage the cure is more receive_antennas, {diversity} or snr_db"


def needs_posterior_walk(study: Study) -> bool:
    """Whether bounding undetected errors needs the metric of a codeword drawn from the posterior.

    This second random walk is used by the tight bound, for a random code.
    """
    return (
        study.requirement.bound == "tight"
        and model_of(study).draws_posterior
        and study.code is None
    )


def rounds_of(study: Study) -> Rounds[Any]:
    """The part of the study's channel that knows its rounds."""
    return model_of(study).harq_rounds()


def layouts_of(study: Study, design: AnyDesign) -> list[RoundLayout]:
    """The forward part of each round."""
    return rounds_of(study).layouts(study, design)


def gamma_range(study: Study, rounds: int) -> tuple[float, float]:
    """The lowest and highest γ_dec worth trying, in nats.

    For a random code, a codeword that crosses a threshold under log(M − 1) is more likely wrong
    than right. At the upper end, undetected errors are under exp(−9) of the target, so a higher
    threshold only costs time.

    A real code's threshold applies to its decoder's log-odds. Unless those are true posterior odds
    they can be far too confident, so the range then extends higher.
    """
    requirement = study.requirement
    if not study.has_threshold:
        return 0.0, 0.0
    if study.code is not None:
        needed = -math.log(requirement.epsilon)
        return -2.0, needed + 3 if study.code.has_true_odds(study.channel) else 3 * needed + 5
    spare = math.log(rounds / requirement.epsilon)
    return max(requirement.log_wrong_words - 3, 1e-3), requirement.log_wrong_words + spare + 9


def best_last_gamma_dec(study: Study) -> float | None:
    """The γ_dec that minimises ε in the last round, where it costs no time. None if unknown.

    For a matched metric it is log(M − 1), where an acceptance is as likely right as wrong. A real
    code does best to accept any decision.
    """
    if study.code is not None:
        return study.accept_anything
    return study.requirement.log_wrong_words if study.channel.matched else None


def stack(rows: Sequence[ForwardTerms]) -> ForwardTerms:
    """Stack the terms [round] of several thresholds into one table [threshold, round]."""
    return ForwardTerms(*(np.array(part) for part in zip(*rows, strict=True)))


def terms_in(case: Case, terms: ForwardTerms) -> ForwardTerms:
    """The ``terms`` [round], once the receiver hears none of the rounds after ``case.listens``."""
    if case.listens == terms.waiting.size:
        return terms
    waiting, undetected, unresolved = (each.copy() for each in terms)
    undetected[case.listens :] = 0
    for each in (waiting, unresolved):
        each[case.listens :] = each[case.listens - 1] if case.listens else 1.0
    return ForwardTerms(waiting, undetected, unresolved)


def terms_by_case(
    study: Study, design: AnyDesign, forward: Forward
) -> list[tuple[Case, ForwardTerms]]:
    """Each of the design's cases, with its forward terms."""
    gammas = np.array(design.gammas)
    return [
        (case, terms_in(case, forward.missing(case.missed).terms(gammas)))
        for case in rounds_of(study).cases(design)
    ]


def averaged(durations: Floats, cases: Sequence[tuple[Case, ForwardTerms]]) -> Performance:
    """Theorem 1 in each case, and the mean over them. All its sums are expectations."""
    results = [performance(durations, terms, case.feedback) for case, terms in cases]
    if len(results) == 1:
        return results[0]
    chances = np.array([case.probability for case, _ in cases])
    mean = Performance(*(chances @ np.array(results)).tolist())
    if not mean.delivered:
        return mean
    # Only delivered packets have a delivery time.
    total = chances @ [each.delivered * each.delivery_time for each in results]
    return mean._replace(delivery_time=float(total) / mean.delivered)


def performance_of(study: Study, design: AnyDesign, forward: Forward) -> Performance:
    """The times and error probabilities of ``design``, for a packet that is not dropped."""
    durations = durations_of(rounds_of(study).timeline(design))
    return averaged(durations, terms_by_case(study, design, forward))


def devices_of(
    study: Study, design: AnyDesign, cases: Sequence[tuple[Case, ForwardTerms]]
) -> int | None:
    """A period's channel uses in the data's direction, over the mean that a packet takes."""
    if study.requirement.period_ms is None:
        return None
    rounds = rounds_of(study)
    durations = durations_of(rounds.timeline(design))
    available, durations[OCCUPIED] = rounds.forward_load(design, study.requirement.period_ms)
    return math.floor(available / averaged(durations, cases).airtime * (1 + 1e-12))


def with_dropping(epsilon: float, q: float) -> float:
    """The error probability when a share 1 − q of the packets is dropped.

    >>> round(with_dropping(0.01, q=0.9), 3)
    0.109
    """
    return min(max((1 - q) + q * epsilon, SMALLEST), 1.0)
