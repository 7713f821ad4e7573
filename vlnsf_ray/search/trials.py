"""Trials: the designs that a search tried, with their results on the search's own samples."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from vlnsf_ray.evaluation.performance import with_dropping
from vlnsf_ray.search.equal.sizes import EqualRoundSizes
from vlnsf_ray.search.thresholds import is_feasible
from vlnsf_ray.spec.design import Design, Round
from vlnsf_ray.spec.study import Study


class Trial(NamedTuple):
    """A design of equal rounds, and its results on the search's samples.

    A lower ``cost`` is better. The times are in channel uses and include the factor q. ``epsilon``
    excludes dropped packets.
    """

    cost: float
    sizes: EqualRoundSizes
    rounds: int
    gamma_dec: float
    gamma_f: float | None
    q: float
    service_time: float
    receiver_latency: float
    airtime: float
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
        times = self.service_time, self.receiver_latency, self.airtime
        return ScheduleTrial(self.cost, self.design(), *times, self.epsilon)


class ScheduleTrial(NamedTuple):
    """As ``Trial``, for unequal rounds."""

    cost: float
    design: Design
    service_time: float
    receiver_latency: float
    airtime: float
    epsilon: float


def rank(trial: Trial) -> tuple[float, EqualRoundSizes]:
    """The sort key of trials. The sizes break ties, so the order never depends on chance."""
    return trial.cost, trial.sizes


def trial_columns(
    study: Study, trials: Sequence[Trial], schedules: Sequence[ScheduleTrial]
) -> dict[str, list[Any]]:
    """The columns of the trials table, in the order the trials ran."""
    trials = [each.as_sent() for each in trials]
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
        "service_time": [each.service_time for each in every],
        "receiver_latency": [each.receiver_latency for each in every],
        "airtime": [each.airtime for each in every],
        "epsilon": [with_dropping(each.epsilon, q) for each, q in zip(every, shares, strict=True)],
        "schedule": [None] * len(trials)
        + [[each.model_dump() | unset for each in design.schedule] for design in designs],
    }
