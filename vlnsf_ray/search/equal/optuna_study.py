"""The Optuna study that searches equal rounds, whichever sampler drives it."""

import pickle

import optuna
from optuna.samplers import BaseSampler, TPESampler

from vlnsf_ray.optuna_logs import quiet_optuna
from vlnsf_ray.search.equal.descent import polish_valleys
from vlnsf_ray.search.equal.grid import search_grid
from vlnsf_ray.search.equal.parameters import Parameters
from vlnsf_ray.search.equal.solver import EqualRoundSolver
from vlnsf_ray.search.equal.structured import StructuredSampler
from vlnsf_ray.search.trials import Trial


def search_equal_rounds(solver: EqualRoundSolver) -> list[Trial]:
    """Run the study's strategy, and return its trials in the order they ran."""
    study, search = solver.study, solver.study.search
    if search.strategy == "grid":
        # The grid is the cross-check on the samplers, so it does not run through Optuna.
        return search_grid(solver)
    with quiet_optuna():
        run = _Run(solver)
        if study.sampler is not None:
            # Unpickle a fresh copy: samplers have state, and earlier studies must not affect this
            # one.
            run.draw(pickle.loads(study.sampler), search.trials)
        elif search.strategy == "joint":
            # Most of the space is a plateau of ε = 1, and only random draws find its edge.
            random = search.trials // 2
            run.draw(TPESampler(seed=study.seed % 2**32, n_startup_trials=random), search.trials)
            run.polish()
        else:
            run.draw(StructuredSampler(solver, run.parameters), None)
    return run.trials


class _Run:
    """An Optuna study, and its trials as this package's ``Trial`` records."""

    def __init__(self, solver: EqualRoundSolver) -> None:
        self._solver, self._study = solver, optuna.create_study()
        self.parameters = Parameters(solver)
        self.trials: list[Trial] = []

    def draw(self, sampler: BaseSampler, draws: int | None) -> None:
        """Let ``sampler`` draw until it stops, or ``draws`` times."""
        self._study.sampler = sampler
        self._study.optimize(self._objective, draws, callbacks=[self._solve_new_sizes])

    def polish(self) -> None:
        """Refine the best local minima, since TPE often stops a few channel uses short of them."""
        known = len(self._solver.trials)
        polish_valleys(self._solver)
        for trial in list(self._solver.trials.values())[known:]:
            self._add(trial)

    def _objective(self, asked: optuna.Trial) -> float:
        self.trials.append(self.parameters.draw(asked))
        return self.parameters.value(self.trials[-1])

    def _solve_new_sizes(self, *_: object) -> None:
        """After the sampler draws new sizes, add a trial with their best thresholds.

        Few pairs of thresholds meet the target, so a sampler would rarely draw a good one itself.
        """
        if self.trials and self.trials[-1].sizes not in self._solver.trials:
            self._add(self._solver.solve(self.trials[-1].sizes))

    def _add(self, solved: Trial) -> None:
        self.trials.append(solved)
        self._study.add_trial(
            optuna.trial.create_trial(
                params=self.parameters.of(solved),
                distributions=dict(self.parameters.ranges),
                value=self.parameters.value(solved),
            )
        )
