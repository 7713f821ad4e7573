"""The ways in which a packet is lost, as terms of ε and as events that a ladder can follow.

With R rounds, ε is a weighted sum of R + 1 probabilities, here called *risks*. Risk ν is that the
packet would be lost if transmission ended after round ν. The last risk is that a wrong message is
accepted before the last round.

Thresholds may shift by any t within ±``max_threshold_shift`` nats. So each event gives a packet a
*score*, and the packet is in the event at the shift t if its score is above ``level_at(t)``.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from vlnsf_ray.bounds.law import Floats
from vlnsf_ray.evaluation.packets.table import ACCEPTED_WRONG, WAITING, WAITING_WRONG
from vlnsf_ray.evaluation.performance import rounds_of
from vlnsf_ray.evaluation.real_code.crc_passes import assumed_pass_rate
from vlnsf_ray.evaluation.real_code.reception import CERTAIN, Decisions
from vlnsf_ray.spec.design import AnyDesign
from vlnsf_ray.spec.study import Study


def risks_of(sums: Floats, is_tight: bool) -> Floats:
    """[risk, set], from the ``sums[sum, round, set]`` of a tally."""
    risks = np.vstack([sums[WAITING_WRONG if is_tight else WAITING], sums[ACCEPTED_WRONG, -1:]])
    risks[-2] += risks[-1]
    risks[-1] = sums[ACCEPTED_WRONG, :-1].sum(axis=0)
    return risks


def copy_risks(sums: Floats, into: Floats, risks: range, is_tight: bool) -> None:
    """Copy the part of ``sums[…, sum, round, set]`` that makes up ``risks``."""
    last = sums.shape[-2] - 1
    for risk in risks:
        parts = [WAITING_WRONG] + [WAITING] * (not is_tight) + [ACCEPTED_WRONG] * (risk == last)
        place = (parts, risk) if risk <= last else (ACCEPTED_WRONG, slice(last))
        into[..., *place, :] = sums[..., *place, :]


def stakes_of(study: Study, design: AnyDesign) -> Floats:
    """[risk]: roughly the factor with which each risk, or its allowance, enters ε.

    Transmission ends after an early round if a NACK is heard as an ACK, or if every later grant is
    missed. A strong CRC is taken to pass a fixed share of each round's failures. True odds bound a
    wrong acceptance by its threshold.
    """
    assert study.code is not None
    rounds = len(design.schedule)
    cases = [case for case in rounds_of(study).cases(design) if case.missed == design.missed]
    stakes, total = np.zeros(rounds + 1), sum(case.probability for case in cases)
    for case in filter(lambda case: case.listens, cases):
        ends = np.append(case.feedback.p_cs[: rounds - 1], 1.0)
        chances = ends * np.append(1.0, np.cumprod(1 - ends[:-1])) * (case.probability / total)
        np.add.at(stakes, np.arange(rounds).clip(max=case.listens - 1), chances)
    stakes[-1] = rounds > 1
    if passing := assumed_pass_rate(study.code, study.requirement.bits):
        stakes[:-2] += passing
        stakes[-1] = 0.0
    elif study.code.has_true_odds(study.channel):
        stakes[-1] = special.expit(-np.array(design.gammas[:-1])).sum()
    return stakes


@dataclass(frozen=True)
class Loss:
    """The event that contains risk ``first`` and those of all later rounds.

    The packet reaches such a round, and is wrong there or, unless ``is_tight``, still waits. If
    ``first`` is the number of rounds, the event is a wrong acceptance before the last round.
    """

    first: int
    gammas: tuple[float, ...]
    shifting: tuple[bool, ...]
    max_threshold_shift: float
    is_tight: bool

    @property
    def is_early_acceptance(self) -> bool:
        return self.first == len(self.gammas)

    @property
    def widest(self) -> float:
        """The level of the event that is followed over SNR.

        For an early acceptance it is any wrong decision, since confident ones are rare at every
        SNR.
        """
        return -2 * CERTAIN if self.is_early_acceptance else -self.max_threshold_shift

    def level_at(self, shifts: Floats) -> Floats:
        return shifts if self.is_early_acceptance else -shifts

    def scores(self, decisions: Decisions) -> Floats:
        margins = decisions.confidence - np.array(self.gammas)[:, None]
        fixed = np.where(margins < 0, -np.inf, np.inf)
        margins = np.where(np.array(self.shifting)[:, None], margins, fixed)
        # [round, packet]: the packet reaches the round at every shift above this.
        passed = np.vstack([np.full_like(margins[:1], -np.inf), margins[:-1]])
        passed = np.maximum.accumulate(passed)
        if self.is_early_acceptance:
            is_wrong = ~decisions.right & (passed < self.max_threshold_shift)
            return np.asarray(np.where(is_wrong, margins, -np.inf)[:-1].max(axis=0))
        fails = np.where(decisions.right, np.inf if self.is_tight else margins, -np.inf)
        return np.asarray(-np.maximum(passed, fails)[self.first :].min(axis=0))
