"""A design's times and ε, from its forward terms and its feedback link."""

import math
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from vlnsf_ray.bounds.law import SMALLEST, Floats
from vlnsf_ray.bounds.theorem import FeedbackErrors, ForwardTerms, Performance, performance
from vlnsf_ray.channels.base import ChannelModel
from vlnsf_ray.channels.feedback import Link
from vlnsf_ray.evaluation.source import Forward, RoundLayout
from vlnsf_ray.spec.design import Design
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
    if model_of(study).has_symbol_gains and search.precision < _YARDSTICK_PRECISION:
        search = search.model_copy(update={"precision": _YARDSTICK_PRECISION})
    return study.changed(code=None, search=search)


def outage_advice(study: Study) -> str:
    """Advice to append to an infeasible row's ``reason``, if fades last across rounds.

    No code can average out such fades, so only more diversity or SNR helps.
    """
    if not model_of(study).fades_last:
        return ""
    diversity = "resource_blocks" if model_of(study).has_symbol_gains else "diversity_branches"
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


def layouts_of(study: Study, design: Design) -> list[RoundLayout]:
    """The forward part of each round."""
    header, pauses = study.channel.header_length, pauses_of(model_of(study), design.schedule)
    rounds = zip(design.schedule, study.versions_of(design), pauses, strict=True)
    return [
        RoundLayout(r.n - header, r.n_p, design.s, rv=rv, pause=pause) for r, rv, pause in rounds
    ]


class _Answered(Protocol):
    @property
    def n_f(self) -> int: ...


def pauses_of(channel: ChannelModel, rounds: Sequence[_Answered]) -> list[int]:
    """``RoundLayout.pause`` for each round, from the length of the feedback before it."""
    return [0, *(channel.pause(each.n_f) for each in rounds[:-1])]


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


def durations_of(study: Study, design: Design) -> Floats:
    """[part, round]: the channel uses of each round in total, without idle ones, and forward."""
    occupied = [each.n + each.n_f for each in design.schedule]
    forward = [each.n for each in design.schedule]
    return np.array([design.lengths(study.channel.idle_uses), occupied, forward], dtype=np.float64)


def feedback_errors(link: Link, rounds: Sequence[Sequence[float]]) -> FeedbackErrors:
    """The ACK/NACK error probabilities, from ``link.errors_by_fade`` of each round."""
    table = np.array(rounds)
    return FeedbackErrors(table[:, 1:].copy(), table[:, 0].copy(), link.shares)


def parts_of(
    study: Study, design: Design, forward: Forward
) -> tuple[Floats, ForwardTerms, FeedbackErrors]:
    """The inputs of Theorem 1 for ``design``: round durations, forward terms, feedback errors."""
    link = model_of(study).link()
    errors = {each: link.errors_by_fade(each.n_f, each.gamma_f) for each in set(design.schedule)}
    terms = forward.terms(np.array([each.gamma_dec for each in design.schedule]))
    by_round = [errors[each] for each in design.schedule]
    return durations_of(study, design), terms, feedback_errors(link, by_round)


def performance_of(study: Study, design: Design, forward: Forward) -> Performance:
    """The times and error probabilities of ``design``, for a packet that is not dropped."""
    return performance(*parts_of(study, design, forward))


def with_dropping(epsilon: float, q: float) -> float:
    """The error probability when a share 1 − q of the packets is dropped.

    >>> round(with_dropping(0.01, q=0.9), 3)
    0.109
    """
    return min(max((1 - q) + q * epsilon, SMALLEST), 1.0)
