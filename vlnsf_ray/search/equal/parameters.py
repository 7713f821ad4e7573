"""Conversion between a design of equal rounds and the parameters of an Optuna trial."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import optuna
from optuna.distributions import FloatDistribution, IntDistribution

from vlnsf_ray.bounds.theorem import Times
from vlnsf_ray.evaluation.performance import gamma_range, model_of, performance_of, with_dropping
from vlnsf_ray.search.equal.sizes import EqualRoundSizes, nearest, up_to
from vlnsf_ray.search.equal.solver import EqualRoundSolver
from vlnsf_ray.search.thresholds import HIGHEST_LOGIT, INFEASIBLE, gamma_f_of, is_feasible
from vlnsf_ray.search.trials import Trial

_Range = IntDistribution | FloatDistribution


def _whole(axis: Sequence[int]) -> IntDistribution:
    return IntDistribution(axis[0], axis[-1], log=axis[0] > 0)


class Parameters:
    """The Optuna parameters: n_tot, n_f, n_p, γ_dec, γ_f and q, and s where it is searched.

    Each is in its natural unit. The ranges are the same in every trial, as many samplers require. A
    sampler can therefore draw sizes that the study does not allow, which are then replaced by the
    nearest allowed ones.
    """

    def __init__(self, solver: EqualRoundSolver) -> None:
        self._solver = solver
        study, space = solver.study, solver.space
        target, link = study.requirement.epsilon, model_of(study).link()
        rounds = max(study.equal_rounds_of(space.n_tot[0]), 1)
        self.ranges: dict[str, _Range] = {
            "n_tot": _whole(space.n_tot),
            "n_f": _whole(up_to(space.n_f, space.n_tot[-1] - 1)),
            "n_p": _whole(space.pilot_counts(space.n_tot[-1] - space.n_f[0])),
            "gamma_dec": FloatDistribution(*gamma_range(study, rounds)),
            "q": FloatDistribution(1 - target, 1.0),
        }
        corners = [
            gamma_f
            for n_f in (self.ranges["n_f"].low, self.ranges["n_f"].high)
            for logit in (math.log(target) - 12, HIGHEST_LOGIT)
            if (gamma_f := gamma_f_of(link, int(n_f), logit)) is not None
        ]
        if corners:
            low, high = min(corners), max(corners)
            self.ranges["gamma_f"] = FloatDistribution(low, high, log=low > 0)
        if len(space.s) > 1:
            self.ranges["s"] = FloatDistribution(space.s[0], space.s[-1], log=True)

    def of(self, trial: Trial) -> dict[str, Any]:
        """The Optuna parameters of ``trial``, clipped to their ranges."""
        values = trial._asdict() | trial.sizes._asdict()
        return {name: min(max(values[name], r.low), r.high) for name, r in self.ranges.items()}

    def draw(self, asked: optuna.Trial) -> Trial:
        """Ask Optuna's sampler for parameters, and return the evaluated trial."""
        drawn: dict[str, Any] = {
            name: asked.suggest_int(name, each.low, each.high, log=each.log)
            if isinstance(each, IntDistribution)
            else asked.suggest_float(name, each.low, each.high, log=each.log)
            for name, each in self.ranges.items()
        }
        space = self._solver.space
        n_tot = nearest(space.n_tot, drawn["n_tot"])
        n_f = nearest(space.feedback_lengths(n_tot), drawn["n_f"])
        n_p = nearest(space.pilot_counts(n_tot - n_f), drawn["n_p"])
        sizes = EqualRoundSizes(n_tot, n_f, n_p, nearest(space.s, drawn.get("s", 1.0)))
        solved = self._solver.trials.get(sizes)
        if solved is not None and self.of(solved) == drawn:
            return solved
        return self._evaluate(sizes, drawn)

    def _evaluate(self, sizes: EqualRoundSizes, drawn: Mapping[str, Any]) -> Trial:
        study, q = self._solver.study, drawn["q"]
        rounds = self._solver.space.most_rounds(sizes)
        alone = rounds == 1 and self._solver.space.lone_round_skips_feedback
        thresholds = drawn["gamma_dec"], drawn.get("gamma_f")
        trial = Trial(math.inf, sizes, rounds, *thresholds, q, Times(0, 0, 0, 0), 1.0, alone)
        forward = self._solver.source.forward(study, [self._solver.space.layout(sizes)] * rounds)
        result = performance_of(study, trial.design(), forward)
        meets = with_dropping(result.epsilon, q) <= study.requirement.epsilon
        time = getattr(result.times(q), study.requirement.objective)
        return trial._replace(
            cost=time if meets else INFEASIBLE + math.log(1 - q + q * result.epsilon),
            times=result.times(q),
            epsilon=result.epsilon,
        )

    def value(self, trial: Trial) -> float:
        """What the sampler minimises: the time, or max_latency·(1 + log(ε/target)) on a miss."""
        if is_feasible(trial.cost):
            return trial.cost
        requirement = self._solver.study.requirement
        excess = trial.cost - INFEASIBLE - math.log(requirement.epsilon)
        return requirement.max_latency * (1 + excess)
