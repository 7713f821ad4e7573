"""A design's objective and ε from its forward terms, and the order in which designs are ranked."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from vlnsf_ray.bounds.theorem import ELAPSED, OCCUPIED, ForwardTerms, Times
from vlnsf_ray.channels.nr.link import Pucch
from vlnsf_ray.channels.nr.rounds import GrantRounds
from vlnsf_ray.channels.rounds import durations_of
from vlnsf_ray.evaluation.performance import averaged, rounds_of
from vlnsf_ray.search.driver import Candidate
from vlnsf_ray.search.grants.pucch_thresholds import with_thresholds
from vlnsf_ray.search.grants.screen import HeardGrants
from vlnsf_ray.spec.grant import Grant, GrantDesign
from vlnsf_ray.spec.study import Study

# Gives P[not decoded] after some grants.
Waiting = Callable[[HeardGrants], float]
# Many designs take the same time. Airtime breaks the tie, with this weight.
_TIE = 1e-4
# A margin under the target makes a design quick to confirm. All of it is worth this fraction of the
# airtime, and the last of it that much more.
_MARGIN, _EDGE = 0.002, 0.005
# Once a pattern of grants adds under this fraction of the target, its later rounds are left out.
_NEGLIGIBLE = 1e-3


class Scored(NamedTuple):
    """A lower ``rank`` is better: first ε over the target, or 1 if it is met, and then a cost."""

    rank: tuple[float, float]
    design: GrantDesign
    times: Times
    epsilon: float

    @property
    def is_met(self) -> bool:
        return self.rank[0] == 1

    @property
    def cost(self) -> float:
        return self.rank[1] if self.is_met else math.inf


class Scorer:
    """Scores the designs of a study."""

    def __init__(self, study: Study) -> None:
        rounds = rounds_of(study)
        assert isinstance(rounds, GrantRounds)
        self.rounds, self._objective = rounds, study.requirement.objective
        self._has_thresholds = isinstance(rounds.link.answers, Pucch)

    def modelled(self, grants: Sequence[Grant], waiting: Waiting, target: float) -> Scored:
        """The score under a model of the decoder."""
        allocations, cases = self.rounds.allocations(grants), []
        for hearing in self.rounds.hearings(grants):
            heard: HeardGrants = ()
            chances = np.ones(len(grants))
            for nu in range(hearing.listens):
                matters = hearing.probability * chances[nu] > _NEGLIGIBLE * target
                if matters and nu not in hearing.missed:
                    heard += (allocations[nu],)
                    chances[nu:] = min(waiting(heard), chances[nu])
            cases.append(ForwardTerms(chances, np.zeros(len(grants)), chances))
        scored = self.score(grants, cases, target)
        # A design with too many independent gains could not be measured.
        return (
            scored._replace(rank=(math.inf, 0.0)) if self.rounds.size_fault(allocations) else scored
        )

    def score(self, grants: Sequence[Grant], terms: list[ForwardTerms], target: float) -> Scored:
        """The score with the best PUCCH thresholds. There are ``terms`` for each of the cases."""
        rounds, durations = self.rounds, durations_of(self.rounds.timeline_of(grants))
        if isinstance(pucch := rounds.link.answers, Pucch) and len(grants) > 1:
            costs = durations[OCCUPIED]
            if self._objective == "service_time":
                costs = durations[ELAPSED]
            hearings = list(zip(rounds.hearings(grants), terms, strict=True))
            grants = with_thresholds(pucch, grants, hearings, costs, target)
        design = GrantDesign(schedule=tuple(grants))
        result = averaged(durations, list(zip(rounds.cases(design), terms, strict=True)))
        times, excess = result.times(), result.epsilon / target
        if excess > 1:
            # Among designs that always fail, the way out is towards the larger ones.
            return Scored((round(excess, 9), -times.airtime), design, times, result.epsilon)
        # The thresholds take up any margin, and give it back when asked to.
        spent = (result.epsilon - (result.false_ack if self._has_thresholds else 0)) / target
        return Scored((1, self._cost(times, spent)), design, times, result.epsilon)

    def floor(self, scored: Scored) -> float:
        """The cost without its part for the margin, whether or not the target is met."""
        return self._cost(scored.times, 0.0)

    def _cost(self, times: Times, spent: float) -> float:
        airtime = times.airtime * (1 + _MARGIN * spent + _EDGE * spent**6)
        if self._objective == "airtime":
            return airtime
        return float(getattr(times, self._objective)) + _TIE * airtime

    def candidate(self, scored: Scored) -> Candidate[GrantDesign]:
        time = getattr(scored.times, self._objective) if scored.is_met else math.inf
        return Candidate(scored.design, time, scored.epsilon)
