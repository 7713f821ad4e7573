"""Trials: the designs that a search tried, with their results on the search's own samples."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from vlnsf_ray.bounds.theorem import Times
from vlnsf_ray.evaluation.performance import with_dropping
from vlnsf_ray.search.driver import Candidate
from vlnsf_ray.search.equal.sizes import EqualRoundSizes
from vlnsf_ray.search.thresholds import is_feasible
from vlnsf_ray.spec.design import Design, Round
from vlnsf_ray.spec.study import Study


class Trial(NamedTuple):
    """A design of equal rounds, and its results on the search's samples.

    A lower ``cost`` is better. The ``times`` allow for q. ``epsilon``
    excludes dropped packets.
    """

    cost: float
    sizes: EqualRoundSizes
    rounds: int
    gamma_dec: float
    gamma_f: float | None
    q: float
    times: Times
    epsilon: float
    # Whether the design is a single round, which is sent without its feedback.
    skips_feedback: bool = False

    def as_sent(self) -> "Trial":
        """The trial with the feedback removed from its sizes, if it ``skips_feedback``."""
        if not self.skips_feedback:
            return self
        sizes = self.sizes._replace(n_tot=self.sizes.n_tot - self.sizes.n_f, n_f=0)
        return self._replace(sizes=sizes, gamma_f=None)

    def design(self) -> Design:
        """The equal rounds that the trial stands for."""
        sent = self.as_sent()
        n_tot, n_f, n_p, s = sent.sizes
        each = Round(
            n=n_tot - n_f, n_f=n_f, n_p=n_p, gamma_dec=self.gamma_dec, gamma_f=sent.gamma_f
        )
        return Design.uniform(each, self.rounds, q=self.q, s=s)

    def as_schedule(self) -> "ScheduleTrial":
        """The same trial as a ``ScheduleTrial``, which lists every round."""
        return ScheduleTrial(self.cost, self.design(), self.times, self.epsilon)


class ScheduleTrial(NamedTuple):
    """As ``Trial``, for unequal rounds."""

    cost: float
    design: Design
    times: Times
    epsilon: float

    def candidate(self) -> Candidate[Design]:
        return Candidate(
            self.design, self.cost if is_feasible(self.cost) else math.inf, self.epsilon
        )


@dataclass
class TrialLog:
    """The trials of a study, in the order they ran."""

    equal: list[Trial] = field(default_factory=list)
    schedules: list[ScheduleTrial] = field(default_factory=list)

    def add(self, other: "TrialLog") -> None:
        self.equal += other.equal
        self.schedules += other.schedules


def rank(trial: Trial) -> tuple[float, EqualRoundSizes]:
    """The sort key of trials. The sizes break ties, so the order never depends on chance."""
    return trial.cost, trial.sizes


def trial_columns(study: Study, log: TrialLog) -> dict[str, list[Any]]:
    """The columns of the trials table."""
    trials, schedules = [each.as_sent() for each in log.equal], log.schedules
    every: list[Trial | ScheduleTrial] = [*trials, *schedules]
    designs = [each.design for each in schedules]
    blank: list[Any] = [None] * len(schedules)
    unset = {} if study.has_threshold else {"gamma_dec": None}
    shares = [each.q for each in trials] + [design.q for design in designs]
    return {
        "study": [study.key] * len(every),
        "number": list(range(len(every))),
        "n_tot": [each.sizes.n_tot for each in trials] + blank,
        "n_f": [each.sizes.n_f for each in trials] + blank,
        "n_p": [each.sizes.n_p for each in trials] + blank,
        "gamma_f": [each.gamma_f for each in trials] + blank,
        "gamma_dec": [each.gamma_dec if study.has_threshold else None for each in trials] + blank,
        "q": shares,
        "s": [each.sizes.s for each in trials] + [design.s for design in designs],
        "max_rounds": [each.rounds for each in trials]
        + [len(design.schedule) for design in designs],
        "feasible": [is_feasible(each.cost) for each in every],
        **{name: [getattr(each.times, name) for each in every] for name in Times._fields},
        "epsilon": [with_dropping(each.epsilon, q) for each, q in zip(every, shares, strict=True)],
        "schedule": [None] * len(trials)
        + [[each.model_dump() | unset for each in design.schedule] for design in designs],
    }
