"""The exhaustive search over the sizes of equal rounds."""

from vlnsf_ray.search.equal.descent import best_of_length, polish_valleys, profile_of
from vlnsf_ray.search.equal.solver import EqualRoundSolver
from vlnsf_ray.search.trials import Trial

MOST_GRID_TRIALS = 1_000_000


def search_grid(solver: EqualRoundSolver) -> list[Trial]:
    """Solve all sizes, shortest first, until one round alone costs more than the best design.

    If s is searched freely, the grid fixes it at 1. A local search, which also varies s, then
    starts from the best sizes of each n_tot, and the best local minima are polished.
    """
    space = solver.space
    free_scale = solver.study.search.s == "any" and len(space.s) > 1
    for n_tot in space.n_tot:
        # Go two channel uses further, in case the best so far fails on fresh samples.
        if n_tot > solver.longest_useful() + 2 or len(solver.trials) >= MOST_GRID_TRIALS:
            break
        for s in (1.0,) if free_scale else space.s:
            for sizes in space.all_sizes(n_tot, s):
                solver.solve(sizes)
    if free_scale:
        for trial in profile_of(solver.trials.values()):
            best_of_length(solver, trial.sizes)
        polish_valleys(solver)
    return list(solver.trials.values())
