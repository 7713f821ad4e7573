"""Local search among equal rounds. A valley is a local minimum of the cost over n_tot."""

import itertools
from collections.abc import Iterable, Sequence

from vlnsf_ray.evaluation.source import Source
from vlnsf_ray.evaluation.work import gather
from vlnsf_ray.search.equal.sizes import EqualRoundSizes
from vlnsf_ray.search.equal.solver import EqualRoundSolver
from vlnsf_ray.search.thresholds import INFEASIBLE, is_feasible
from vlnsf_ray.search.trials import Trial, rank
from vlnsf_ray.spec.study import Study

# A move is a number of steps through the sorted allowed values of each of (n_tot, n_f, n_p, s).
_Step = tuple[int, int, int, int]
_WITHIN_LENGTH: Sequence[_Step] = [(0, 1, 0, 0), (0, 0, 1, 0), (0, 0, 0, 1), (0, 1, -1, 0)]
# The diagonal moves change n_f or n_p while keeping the number of data symbols, to which the cost
# is most sensitive.
_ANY: Sequence[_Step] = [(1, 0, 0, 0), (1, 1, 0, 0), (1, 0, 1, 0), *_WITHIN_LENGTH, (0, 0, 1, 1)]
# Valleys within this factor of the best cost are polished, up to this many of them.
_CONTENDER, _MOST_CONTENDERS = 1.02, 5


def _descend(solver: EqualRoundSolver, start: EqualRoundSizes, moves: Sequence[_Step]) -> Trial:
    """Descend to a local minimum: try each move both ways, doubling it while the cost falls."""
    best, settled = solver.solve(start), False
    while not settled:
        settled = True
        for move, size in itertools.product(moves, (1, -1)):
            while True:
                sizes = solver.space.step(best.sizes, move, size)
                if not solver.space.holds(sizes) or solver.solve(sizes).cost >= best.cost:
                    break
                best, settled, size = solver.solve(sizes), False, 2 * size
    return best


def best_of_length(solver: EqualRoundSolver, start: EqualRoundSizes) -> Trial:
    """The best sizes near ``start`` that have the same n_tot."""
    best = _descend(solver, start, _WITHIN_LENGTH)
    # There can be a second local minimum at the shortest feedback, where the transmitter stops
    # after one round whatever the feedback says.
    silent = solver.space.step(best.sizes, (0, -1, 0, 0), len(solver.space.n_f))
    if solver.solve(silent).cost < 1.02 * best.cost:
        return min(best, _descend(solver, silent, _WITHIN_LENGTH), key=rank)
    return best


def polish(solver: EqualRoundSolver, start: EqualRoundSizes) -> Trial:
    """Descend from ``start``, then try all nearby sizes, and repeat while one of them is better.

    Integer lengths make the cost uneven, so a descent alone can stop in a shallow local minimum.
    """
    space = solver.space
    # With a discrete metric (BSC, BEC) the cost jumps between adjacent lengths, so look further.
    reach = 4 if solver.source.has_atoms else 2
    near = range(-reach, reach + 1)
    best = _descend(solver, start, _ANY)
    while True:
        moves = itertools.product(near, near, (-1, 0, 1), (0,))
        all_sizes = dict.fromkeys(space.step(best.sizes, move, 1) for move in moves)
        challenger = min(
            (solver.solve(sizes) for sizes in all_sizes if space.holds(sizes)), key=rank
        )
        if challenger.cost >= best.cost:
            return best
        best = _descend(solver, challenger.sizes, _ANY)


def profile_of(trials: Iterable[Trial]) -> list[Trial]:
    """The best trial of each n_tot, shortest first."""
    best = {trial.sizes.n_tot: trial for trial in sorted(trials, key=rank, reverse=True)}
    return [best[n_tot] for n_tot in sorted(best)]


def polish_valleys(solver: EqualRoundSolver) -> None:
    """Polish each valley of the cost over n_tot that could hold the optimum."""
    profile = profile_of(solver.trials.values())
    valleys = [
        trial
        for place, trial in enumerate(profile)
        if trial is min(profile[max(place - 1, 0) : place + 2], key=rank)
    ]
    valleys.sort(key=rank)
    limit = _CONTENDER * valleys[0].cost if is_feasible(valleys[0].cost) else INFEASIBLE
    starts = [trial.sizes for trial in valleys if trial.cost <= limit] or [valleys[0].sizes]
    calls = [(solver.study, sizes) for sizes in starts[:_MOST_CONTENDERS]]
    for trials in gather(solver.source, _polish, calls):
        solver.record(trials)


def _polish(source: Source, study: Study, start: EqualRoundSizes) -> list[Trial]:
    solver = EqualRoundSolver(study, source)
    polish(solver, start)
    return list(solver.trials.values())
