"""The default ``nested`` strategy: a sweep over n_tot, with a local search in n_f, n_p and s.

Work is handed out in batches (waves). The contents of a wave depend only on the study and on
earlier waves, so the trials are the same however many workers run them.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

import optuna
from optuna.distributions import BaseDistribution
from optuna.trial import FrozenTrial

from vlnsf_ray.evaluation.source import Source
from vlnsf_ray.evaluation.work import gather
from vlnsf_ray.search.equal.descent import best_of_length, polish_valleys, profile_of
from vlnsf_ray.search.equal.parameters import Parameters
from vlnsf_ray.search.equal.sizes import EqualRoundSizes, nearest, up_to
from vlnsf_ray.search.equal.solver import EqualRoundSolver
from vlnsf_ray.search.thresholds import is_feasible
from vlnsf_ray.search.trials import Trial, rank
from vlnsf_ray.spec.study import Study

# Successive n_tot are at most this ratio apart. Each octave of them is split into this many
# independent runs, which workers can take in parallel.
_LADDER_RATIO = 1.025
_RUNS = 4
# The sweep towards shorter rounds ends once a whole octave costs over this many times the best.
_GIVE_UP = 1.05


class StructuredSampler(optuna.samplers.BaseSampler):
    """An Optuna sampler that proposes the sweep's sizes, each with its best thresholds.

    It stops the Optuna study when the sweep is done.
    """

    def __init__(self, solver: EqualRoundSolver, parameters: Parameters) -> None:
        self._parameters = parameters
        self._proposals = _proposals(solver)
        self._next = next(self._proposals)

    def infer_relative_search_space(
        self, study: optuna.Study, trial: FrozenTrial
    ) -> dict[str, BaseDistribution]:
        return dict(self._parameters.ranges)

    def sample_relative(
        self, study: optuna.Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        return self._parameters.of(self._next)

    def sample_independent(
        self, study: optuna.Study, trial: FrozenTrial, name: str, distribution: BaseDistribution
    ) -> Any:
        return self._parameters.of(self._next)[name]

    def after_trial(self, study: optuna.Study, trial: FrozenTrial, state: Any, values: Any) -> None:
        if state.name != "COMPLETE" or (following := next(self._proposals, None)) is None:
            study.stop()
        else:
            self._next = following


def _proposals(solver: EqualRoundSolver) -> Iterator[Trial]:
    proposed = 0
    for _ in _waves(solver):
        yield from list(islice(solver.trials.values(), proposed, None))
        proposed = len(solver.trials)


def _waves(solver: EqualRoundSolver) -> Iterator[None]:
    """Sweep n_tot downwards by octaves, then polish the best local minima. Yields after each wave.

    The cost against n_tot is a sawtooth, with one tooth for each typical number of rounds per
    packet. An octave always contains a whole tooth, so an octave that is clearly worse than the
    best ends the sweep.
    """
    _scout(solver)
    yield
    top = max(solver.longest_useful(), solver.space.n_tot[0])
    while top >= solver.space.n_tot[0]:
        lengths = _ladder(solver, top / 2, top)
        size = math.ceil(len(lengths) / _RUNS) or 1
        runs = [lengths[start : start + size] for start in range(0, len(lengths), size)]
        calls = [(solver.study, run, _closest_sizes(solver, run[0])) for run in runs]
        swept = [trial for trials in gather(solver.source, _sweep, calls) for trial in trials]
        solver.record(swept)
        yield
        assert solver.best is not None
        past_best = top / 2 < solver.best.sizes.n_tot
        if swept and past_best and _is_hopeless(min(swept, key=rank), solver.best):
            break
        top /= 2
    polish_valleys(solver)
    yield


def _scout(solver: EqualRoundSolver) -> None:
    """Try one n_tot per octave, upwards, to find the longest round that is worth sweeping."""
    space, like = solver.space, None
    wanted = max(solver.study.requirement.bits / 4, 8)
    while True:
        n_tot = nearest(space.n_tot, wanted)
        trial = best_of_length(solver, space.fit(n_tot, like))
        like = trial.sizes if trial.epsilon < 0.9 else None
        if n_tot == space.n_tot[-1] or 2 * wanted > 1.5 * solver.longest_useful():
            break
        wanted *= 2
    if solver.longest_useful() >= space.n_tot[-1]:
        best_of_length(solver, space.fit(space.n_tot[-1], like))


def _ladder(solver: EqualRoundSolver, low: float, high: float) -> list[int]:
    """The lengths to try in (low, high], longest first."""
    lengths = up_to(solver.space.n_tot, high)[len(up_to(solver.space.n_tot, low)) :]
    rungs = math.ceil(math.log(2) / math.log(_LADDER_RATIO))
    if len(lengths) <= rungs:
        return list(reversed(lengths))
    wanted = {nearest(lengths, high / _LADDER_RATIO**rung) for rung in range(rungs)}
    # Also try the longest n_tot that fits the deadline 1, 2, … 24 times. One channel use more loses
    # a whole round, which matters when the deadline is tight.
    latency, timing = solver.study.requirement.max_latency, solver.study.channel.free_timing
    tips = (up_to(lengths, timing.longest_round(latency, rounds)) for rounds in range(1, 25))
    return sorted(wanted | {tip[-1] for tip in tips if tip}, reverse=True)


def _closest_sizes(solver: EqualRoundSolver, n_tot: int) -> EqualRoundSizes | None:
    useful = [trial for trial in profile_of(solver.trials.values()) if trial.epsilon < 0.9]
    all_sizes = (trial.sizes for trial in useful)
    return min(all_sizes, key=lambda sizes: abs(math.log(sizes.n_tot / n_tot)), default=None)


def _sweep(
    source: Source, study: Study, lengths: Sequence[int], like: EqualRoundSizes | None
) -> list[Trial]:
    solver = EqualRoundSolver(study, source)
    for n_tot in lengths:
        like = best_of_length(solver, solver.space.fit(n_tot, like)).sizes
    return list(solver.trials.values())


def _is_hopeless(octave: Trial, best: Trial) -> bool:
    if is_feasible(best.cost):
        return octave.cost > _GIVE_UP * best.cost
    return octave.epsilon > min(2 * best.epsilon, 0.999)
