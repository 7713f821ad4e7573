"""Shifting a design's thresholds, all rounds together, until it just meets a target."""

from functools import cache

import numpy as np
from scipy import special

from vlnsf_ray.bounds.theorem import ForwardTerms
from vlnsf_ray.evaluation.performance import durations_of, model_of, stack
from vlnsf_ray.evaluation.source import Forward
from vlnsf_ray.search.thresholds import Choice, gamma_f_of, solve_thresholds
from vlnsf_ray.spec.design import Design
from vlnsf_ray.spec.study import Study

# The spacings, in nats, of successive scans of γ_dec.
_SPACINGS = (1 / 2, 1 / 8, 1 / 32, 1 / 128, 1 / 512)
_MOST_SLIDES = 8


class Tuner:
    """Keeps the differences between the rounds of ``design``, and moves what they share."""

    def __init__(self, study: Study, design: Design, forward: Forward) -> None:
        self._study, self._design, self._forward = study, design, forward
        self._link = model_of(study).link()
        self._durations = durations_of(study, design)
        self._gammas = np.array([each.gamma_dec for each in design.schedule])
        tested = design.schedule[:1] if design.is_uniform else design.schedule[:-1]
        self._n_f = [each.n_f for each in tested] or [1]
        p_cs = [self._link.errors(each.n_f, each.gamma_f)[1] for each in tested] or [0.5]
        odds = special.logit(np.clip(p_cs, 1e-30, 1 - 1e-9))
        self._offsets = [float(each - odds[0]) for each in odds]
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
        """The best design for ``target``, or that of the lowest ε when it cannot be met."""
        best = self._best([0.0], target)
        assert best is not None
        for spacing in _SPACINGS[: 1 if roughly else None] * self._study.has_threshold:
            for _ in range(_MOST_SLIDES):
                centre = best[0]
                found = self._best([centre + k * spacing for k in range(-3, 4)], target)
                assert found is not None
                # On a plateau stay in the middle, where printed thresholds round safely.
                if found[1].cost < best[1].cost - 1e-9:
                    best = found
                if abs(best[0] - centre) < 3 * spacing:
                    break
        return self._shifted(*best), best[1]

    def _shifted(self, shift: float, choice: Choice) -> Design:
        design = self._design
        distinct = design.schedule[:1] if design.is_uniform else design.schedule
        rounds = tuple(
            each.model_copy(
                update={
                    "gamma_dec": float(gamma_dec),
                    "gamma_f": gamma_f_of(self._link, each.n_f, choice.odds + offset),
                }
            )
            for each, gamma_dec, offset in zip(
                distinct, self._gammas + shift * self._moves, [*self._offsets, 0.0], strict=False
            )
        )
        schedule = rounds * (len(design.schedule) // len(rounds))
        return Design(schedule=schedule, q=choice.q, s=design.s)
