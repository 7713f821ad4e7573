"""Shifting a design's thresholds, all rounds together, until it just meets a target."""

from functools import cache

import numpy as np
from scipy import special

from vlnsf_ray.bounds.theorem import ForwardTerms
from vlnsf_ray.channels.rounds import durations_of
from vlnsf_ray.evaluation.performance import model_of, stack
from vlnsf_ray.evaluation.source import Forward
from vlnsf_ray.search.thresholds import Choice, gamma_f_of, solve_thresholds
from vlnsf_ray.search.trials import ScheduleTrial
from vlnsf_ray.spec.design import Design
from vlnsf_ray.spec.study import Study

# The spacings, in nats, of successive scans of γ_dec.
_SPACINGS = (1 / 2, 1 / 8, 1 / 32, 1 / 128, 1 / 512)
_MOST_SLIDES = 8


class Tuner:
    """Tunes the thresholds of ``design`` with two offsets that are common to its rounds.

    One offset is added to γ_dec, and the other to the log-odds of p_cs, which sets γ_f. The
    differences between rounds are kept, but the last of unequal rounds keeps its own γ_dec, since
    that does not affect the time.
    """

    def __init__(self, study: Study, design: Design, forward: Forward) -> None:
        self._study, self._design, self._forward = study, design, forward
        self._link = model_of(study).link()
        self._durations = durations_of(model_of(study).free_rounds().timeline(design))
        self._gammas = np.array(design.gammas)
        tested = design.schedule[:1] if design.is_uniform else design.schedule[:-1]
        self._n_f = [each.n_f for each in tested] or [1]
        p_cs = [self._link.errors(each.n_f, each.gamma_f)[1] for each in tested] or [0.5]
        logit = special.logit(np.clip(p_cs, 1e-30, 1 - 1e-9))
        self._offsets = [float(each - logit[0]) for each in logit]
        self._moves = np.array(design.shifting, dtype=np.float64)
        while self._terms_at(0.0) is None:
            self._gammas -= forward.step / 4
        self._terms = cache(self._terms_at)

    def _terms_at(self, shift: float) -> ForwardTerms | None:
        terms = self._forward.terms(self._gammas + shift * self._moves)
        return None if self._forward.on_spike else terms

    def _best(self, shifts: list[float], target: float) -> tuple[float, Choice] | None:
        rows = {shift: terms for shift in shifts if (terms := self._terms(shift)) is not None}
        if not rows:
            return None
        choice = solve_thresholds(
            stack(list(rows.values())),
            self._durations,
            self._link,
            self._n_f,
            self._study.requirement,
            target=target,
            offsets=self._offsets,
        )
        return list(rows)[round(choice.row)], choice

    def tune(self, target: float, *, roughly: bool = False) -> tuple[Design, Choice]:
        """The fastest design with ε ≤ ``target``, or the one with the lowest ε if there is none.

        ``roughly`` scans γ_dec at the coarsest spacing only.
        """
        best = self._best([0.0], target)
        assert best is not None
        spacings = _SPACINGS[:1] if roughly else _SPACINGS
        for spacing in spacings if self._study.has_threshold else ():
            for _ in range(_MOST_SLIDES):
                centre = best[0]
                found = self._best([centre + k * spacing for k in range(-3, 4)], target)
                assert found is not None
                # Move only for a real gain. In the middle of a plateau of equal cost, rounding the
                # thresholds for display does not change the result.
                if found[1].cost < best[1].cost - 1e-9:
                    best = found
                if abs(best[0] - centre) < 3 * spacing:
                    break
        return self._shifted(*best), best[1]

    def trial(self, target: float) -> ScheduleTrial:
        """``tune``, as a trial."""
        design, choice = self.tune(target)
        return ScheduleTrial(choice.cost, design, choice.times, choice.epsilon)

    def _shifted(self, shift: float, choice: Choice) -> Design:
        design = self._design
        distinct = design.schedule[:1] if design.is_uniform else design.schedule
        rounds = tuple(
            each.model_copy(
                update={
                    "gamma_dec": float(gamma_dec),
                    "gamma_f": gamma_f_of(self._link, each.n_f, choice.logit + offset),
                }
            )
            for each, gamma_dec, offset in zip(
                distinct, self._gammas + shift * self._moves, [*self._offsets, 0.0], strict=False
            )
        )
        schedule = rounds * (len(design.schedule) // len(rounds))
        return Design(schedule=schedule, q=choice.q, s=design.s)
