"""The ``DesignSearch`` of grants. The screen proposes designs, and decoding them corrects it."""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from vlnsf_ray.bounds.theorem import Times
from vlnsf_ray.channels.nr.channel import SharedChannel
from vlnsf_ray.evaluation.error_bars import Estimate, confirm, estimate
from vlnsf_ray.evaluation.journal import phase
from vlnsf_ray.evaluation.performance import terms_by_case
from vlnsf_ray.evaluation.real_code.budget import counting_precision
from vlnsf_ray.evaluation.source import BATCHES, Forward, FreshSamples, Source
from vlnsf_ray.evaluation.sources import SourceOf
from vlnsf_ray.evaluation.work import gather
from vlnsf_ray.search.driver import Candidate, DesignSearch
from vlnsf_ray.search.grants.calibration import CalibratedScreen, Measurement
from vlnsf_ray.search.grants.descent import Descent
from vlnsf_ray.search.grants.scoring import Scored, Scorer
from vlnsf_ray.search.grants.screen import Screen
from vlnsf_ray.search.grants.space import GrantSpace, Plan
from vlnsf_ray.spec.command import Rank
from vlnsf_ray.spec.grant import GrantDesign, Missed
from vlnsf_ray.spec.study import Study
from vlnsf_ray.threads import one_numpy_thread

# To be confirmed, a design must lie about this many standard errors under its target. A small block
# can afford the further packets that a narrower gap takes.
_HEADROOM, _SMALL_HEADROOM, _SMALL_BITS = 2.2, 0.9, 2000
# A wave of designs is decoded together. Their costs are within the factor ``_CLOSE``.
_MOST_WAVES, _DESIGNS_A_WAVE, _CLOSE = 8, 3, 1.04
# A design that is predicted at this fraction of the aim needs no runner-up.
_SAFE = 0.03
# The search ends after this many waves in a row that gain nothing.
_PATIENCE = 2
# A design is decoded, or given one more round, if it promises this fraction of the best cost.
_PROMISING = 0.996
# The relative standard errors of a trial's ε and airtime, and the most doublings of its packets.
_TRIAL_ERROR, _TRIAL_TIME_ERROR, _TRIAL_LEVELS = 0.08, 0.003, 2
_TRIAL_PRECISION = 0.01


class GrantTrial(NamedTuple):
    """A decoded design, with its results on the search's packets."""

    design: GrantDesign
    times: Times
    epsilon: float
    measurements: list[Measurement]


class Workbench:
    """What the searches of one study share: the screen, and the designs decoded so far."""

    def __init__(self, study: Study, source_of: SourceOf) -> None:
        assert isinstance(study.channel, SharedChannel)
        self.study, self.space, self.scorer = study, GrantSpace(study), Scorer(study)
        self.screen = CalibratedScreen(Screen(study.channel.propagation, study.seed))
        self.trials: dict[Plan, GrantTrial] = {}
        self._source_of = source_of

    def decode(self, designs: dict[Plan, GrantDesign]) -> None:
        """One task for each design. Another seed keeps the confirming packets independent."""
        precision = max(self.study.search.precision, _TRIAL_PRECISION)
        search = self.study.search.model_copy(update={"precision": precision})
        rough = self.study.changed(seed=self.study.seed ^ 1, search=search)
        calls = []
        for design in designs.values():
            is_steep = self.screen.is_steep(tuple(self.scorer.rounds.allocations(design.schedule)))
            calls.append((rough if is_steep else rough.changed(command=Rank()), design))
        with phase("decoding candidates"):
            trials = gather(self._source_of(rough), decode_trial, calls, packets=4096)
        self.trials.update(zip(designs, trials, strict=True))
        self.screen.learn([each for trial in trials for each in trial.measurements])


class GrantSearch(DesignSearch[GrantDesign]):
    """Among the designs with these numbers of ``rounds``, those that cost less than ``bound``."""

    def __init__(self, bench: Workbench, rounds: Sequence[int], bound: float = math.inf) -> None:
        self._bench, self._rounds, self._bound = bench, rounds, bound
        self._shortlists: dict[int, list[Plan]] = {}
        self._bests: dict[int, Plan] = {}
        self._ranked: dict[float, list[Scored]] = {}

    def propose(
        self, target: float, miss: Estimate[GrantDesign] | None
    ) -> Iterable[Candidate[GrantDesign]]:
        ranked = [each for each in self.ranked(target) if each.is_met or miss is None]
        return map(self._bench.scorer.candidate, ranked)

    def ranked(self, target: float) -> list[Scored]:
        """The best designs for this ε, best first. Empty if none fits the deadline."""
        if target not in self._ranked:
            study = self._bench.study
            headroom = _SMALL_HEADROOM if study.requirement.bits <= _SMALL_BITS else _HEADROOM
            usual = study.requirement.epsilon * math.exp(-headroom * counting_precision(study))
            self._ranked[target] = self._explore(min(usual, target))
        return self._ranked[target]

    def tuner(
        self, design: GrantDesign, samples: FreshSamples
    ) -> Callable[[float], Candidate[GrantDesign]]:
        scorer = self._bench.scorer
        terms = [own for _, own in terms_by_case(self._bench.study, design, samples.for_tuning())]
        return lambda target: scorer.candidate(scorer.score(design.schedule, terms, target))

    def _explore(self, aim: float) -> list[Scored]:
        """Decode whatever might beat the best so far, if the screen's doubts went its way."""
        bench, costs = self._bench, []
        for wave in range(_MOST_WAVES):
            # The first scan of each number of rounds may have been on an uncorrected screen.
            if wave <= 1:
                self._shortlists.clear()
            least = min([self._bound, *(each.cost for each in self._trusted(aim))])
            costs.append(least)
            if wave > _PATIENCE and _PROMISING * costs[-1 - _PATIENCE] <= least < self._bound:
                break
            chosen = {} if bench.trials else self._promising(aim, 0.0, least)
            if not (chosen := chosen or self._promising(aim, -1.0, least)):
                break
            bench.decode(chosen)
        careful = [scored for _, scored in self._descend(aim, caution=1.0)[:1]]
        return sorted([*self._trusted(aim), *careful], key=lambda each: each.rank)

    def _promising(self, aim: float, caution: float, least: float) -> dict[Plan, GrantDesign]:
        """The next wave: designs not yet decoded that promise to cost less than the ``least``."""
        new = (pair for pair in self._descend(aim, caution) if pair[0] not in self._bench.trials)
        return _wave_of([pair for pair in new if pair[1].cost < _PROMISING * least], aim)

    def _trusted(self, aim: float) -> list[Scored]:
        """The decoded designs, on the corrected screen, which pools all their packets."""
        descent, trials = self._descent(aim, 0.0), self._bench.trials
        return [
            descent.score(plan)
            for plan, trial in trials.items()
            if len(plan) in self._rounds and trial.epsilon < 3 * aim
        ]

    def _descent(self, aim: float, caution: float) -> Descent:
        bench = self._bench
        waiting = partial(bench.screen.waiting, caution=caution)
        return Descent(bench.space, bench.scorer, waiting, aim)

    def _descend(self, aim: float, caution: float) -> list[tuple[Plan, Scored]]:
        """All the designs that a search on the screen has scored, best first."""
        descent, least = self._descent(aim, caution), self._bound
        with phase("screening grants"), one_numpy_thread():
            for rounds in self._rounds:
                if rounds not in self._shortlists:
                    self._shortlists[rounds] = descent.shortlist(rounds)
                starts = [self._bests[rounds]] if rounds in self._bests else []
                descent.improve(self._shortlists[rounds], starts)
                if not (own := [plan for plan in descent.scores if len(plan) == rounds]):
                    break
                best = self._bests[rounds] = min(own, key=lambda plan: descent.score(plan).rank)
                cost = descent.score(best).cost
                if _PROMISING * least <= cost < math.inf:
                    break
                least = min(least, cost)
        return sorted(descent.scores.items(), key=lambda pair: pair[1].rank)


def _wave_of(ranked: list[tuple[Plan, Scored]], aim: float) -> dict[Plan, GrantDesign]:
    """The best of ``ranked``, and close runners-up, which teach more if they begin differently."""
    wave: dict[Plan, GrantDesign] = {}
    for plan, scored in ranked:
        if len(wave) == _DESIGNS_A_WAVE or scored.cost > _CLOSE * ranked[0][1].cost:
            break
        if all(plan[0] != other[0] for other in wave):
            wave[plan] = scored.design
        if scored.epsilon < _SAFE * aim:
            break
    return wave


def decode_trial(source: Source, study: Study, design: GrantDesign) -> GrantTrial:
    """Decode ``design`` until it is known on which side of the target it lies. Runs as a task."""
    drawn: list[FreshSamples] = []

    def assess(study: Study, design: GrantDesign, samples: FreshSamples) -> Estimate[GrantDesign]:
        drawn.append(samples)
        return estimate(study, design, samples)

    def shortfall(found: Estimate[GrantDesign]) -> float:
        need, epsilon = study.requirement, found.performance.epsilon
        if found.epsilon_lower > need.epsilon:
            return 1.0
        of_times = (getattr(found.time_stderrs, need.objective) / _TRIAL_TIME_ERROR) ** 2
        if epsilon * math.exp(4 * found.epsilon_stderr) < need.epsilon / 2:
            return float(of_times)
        return float(max(of_times, (found.epsilon_stderr / _TRIAL_ERROR) ** 2))

    found = confirm(study, design, source.fresh, assess, shortfall, _TRIAL_LEVELS)
    result = found.performance
    return GrantTrial(design, result.times(), result.epsilon, _measured(study, design, drawn[-1]))


def _measured(study: Study, design: GrantDesign, samples: FreshSamples) -> list[Measurement]:
    """P[not decoded] after each heard round of each pattern, where failures were seen."""
    rounds, gammas, found = Scorer(study).rounds, np.array(design.gammas), []
    allocations, seen = rounds.allocations(design.schedule), set()

    def log_waiting(missed: Missed, nu: int, forward: Forward) -> float:
        return math.log(max(forward.missing(missed).terms(gammas).waiting[nu], 1e-308))

    for hearing in rounds.hearings(design.schedule):
        numbers = [nu for nu in range(hearing.listens) if nu not in hearing.missed]
        for count, nu in enumerate(numbers, start=1):
            if (heard := tuple(allocations[k] for k in numbers[:count])) in seen:
                continue
            seen.add(heard)
            log_of = partial(log_waiting, hearing.missed, nu)
            # The value includes an allowance for unseen failures, which is no measurement.
            allowed = samples.allowances(log_of).included
            scatter = math.sqrt(BATCHES - 1) * np.std(
                [log_of(samples.without(k)) for k in range(BATCHES)]
            )
            if allowed < 1:
                waiting = math.exp(log_of(samples.whole) - allowed)
                found.append(Measurement(heard, waiting, math.hypot(scatter, allowed)))
    return found
