"""The searches among rounds of free lengths, as the driver sees them."""

from collections.abc import Callable, Iterable

from vlnsf_ray.evaluation.error_bars import Estimate
from vlnsf_ray.evaluation.performance import model_of
from vlnsf_ray.evaluation.source import FreshSamples, Source
from vlnsf_ray.search.driver import Candidate, DesignSearch
from vlnsf_ray.search.equal.descent import polish
from vlnsf_ray.search.equal.optuna_study import search_equal_rounds
from vlnsf_ray.search.equal.solver import EqualRoundSolver
from vlnsf_ray.search.schedules.growth import search_schedules
from vlnsf_ray.search.screened import decode_equal_rounds, decode_schedules
from vlnsf_ray.search.threshold_shift import Tuner
from vlnsf_ray.search.trials import ScheduleTrial, Trial, TrialLog, rank
from vlnsf_ray.spec.design import Design
from vlnsf_ray.spec.study import Study

_Candidates = Iterable[Candidate[Design]]
# The ε from a screen (a quick approximation of the decoder) may be off by a factor _SCREENS_ERROR.
# If its lowest ε misses the target by less than that, the screen is searched again with a target of
# _EASED times that lowest ε.
_SCREENS_ERROR, _EASED = 3.0, 1.25


class FreeSearch(DesignSearch[Design]):
    """A search that adds its trials to ``log``, and shifts all rounds' thresholds together."""

    def __init__(self, study: Study, source: Source, log: TrialLog) -> None:
        self.study, self.source, self.log = study, source, log

    def tuner(self, design: Design, samples: FreshSamples) -> Callable[[float], Candidate[Design]]:
        tuner = Tuner(self.study, design, samples.for_tuning())
        return lambda target: tuner.trial(target).candidate()


def _ranked_equal(trials: Iterable[Trial]) -> _Candidates:
    return (each.as_schedule().candidate() for each in sorted(trials, key=rank))


def _ranked(trials: Iterable[ScheduleTrial]) -> _Candidates:
    return (each.candidate() for each in sorted(trials, key=lambda each: each.cost))


class Known(FreeSearch):
    """Proposes ``candidates`` once, and nothing after a miss."""

    def __init__(self, study: Study, source: Source, candidates: _Candidates) -> None:
        super().__init__(study, source, TrialLog())
        self._candidates = candidates

    @classmethod
    def solved_by(cls, solver: EqualRoundSolver) -> "Known":
        return cls(solver.study, solver.source, _ranked_equal(solver.trials.values()))

    def propose(self, target: float, miss: Estimate[Design] | None) -> _Candidates:
        return () if miss else self._candidates


class EqualRounds(FreeSearch):
    """The study's strategy over equal rounds. After a miss, a local search from its best."""

    _best: Trial

    def propose(self, target: float, miss: Estimate[Design] | None) -> _Candidates:
        if miss is None:
            solver = EqualRoundSolver(self.study, self.source)
            self.log.equal += search_equal_rounds(solver)
        elif self.study.sampler is None:
            solver = self._after_a_miss(target)
            polish(solver, self._best.sizes)
            self.log.equal += solver.trials.values()
        else:
            # The result of a user's sampler is that sampler's own.
            return ()
        assert solver.best is not None
        self._best = solver.best
        return _ranked_equal(solver.trials.values())

    def _after_a_miss(self, target: float) -> EqualRoundSolver:
        """A solver for the lower ``target``, or else one that adds a round.

        Under fades that last, the search's packets are weighted for rounds that fill the deadline.
        They can miss the timeouts of fewer rounds altogether, and no lower target would show those.
        """
        longer = EqualRoundSolver(self.study, self.source, fewest_rounds=self._best.rounds + 1)
        has_room = self._best.rounds < longer.space.most_rounds(self._best.sizes)
        if model_of(self.study).fades_last and has_room and self.study.search.n_tot != "divisors":
            return longer
        return EqualRoundSolver(self.study.requiring(epsilon=target), self.source)


class UnequalRounds(FreeSearch):
    """The search for unequal rounds, from the best equal ones, ``uniform``."""

    def __init__(self, study: Study, source: Source, log: TrialLog, uniform: Design) -> None:
        super().__init__(study, source, log)
        self._uniform = uniform

    def propose(self, target: float, miss: Estimate[Design] | None) -> _Candidates:
        trials = search_schedules(self.study.requiring(epsilon=target), self.source, self._uniform)
        self.log.schedules += trials
        return _ranked(trials)


class RealCodeRounds(FreeSearch):
    """Equal and then unequal rounds, with nothing confirmed between them: that would take too long.

    If the source has a screen, the search runs on that, and only its best designs are decoded.
    """

    _screened: tuple[float, TrialLog] | None = None

    def propose(self, target: float, miss: Estimate[Design] | None) -> _Candidates:
        goal = self.study.requiring(epsilon=target)
        if self.source.screen is None:
            found = self._search(goal, self.source)
        else:
            screened, found = self._screen(goal, self.source.screen), TrialLog()
            if screened.schedules:
                found.schedules = decode_schedules(goal, self.source, screened.schedules)
            else:
                found.equal = decode_equal_rounds(goal, self.source, screened.equal)
            self.log.add(found)
        return _ranked(found.schedules) if found.schedules else _ranked_equal(found.equal)

    def _screen(self, goal: Study, screen: Source) -> TrialLog:
        """The trials of a search on ``screen``.

        The previous trials are reused unless the target has fallen by more than the screen's error.
        """
        target = goal.requirement.epsilon
        if self._screened is None or target < self._screened[0] / _SCREENS_ERROR:
            found = self._search(goal, screen)
            lowest = min(each.epsilon for each in found.schedules or found.equal)
            if target < lowest < min(_SCREENS_ERROR * target, 0.5):
                found = self._search(goal.requiring(epsilon=_EASED * lowest), screen)
            self._screened = target, found
        return self._screened[1]

    def _search(self, goal: Study, source: Source) -> TrialLog:
        found = TrialLog(search_equal_rounds(EqualRoundSolver(goal, source)))
        if goal.search.rounds == "variable":
            found.schedules = search_schedules(goal, source, min(found.equal, key=rank).design())
        self.log.add(found)
        return found
