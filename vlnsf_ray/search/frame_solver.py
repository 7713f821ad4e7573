"""The best thresholds of each frame, on the search's samples."""

from collections.abc import Iterable
from functools import partial

import numpy as np

from vlnsf_ray.bounds.law import Floats
from vlnsf_ray.bounds.theorem import ForwardTerms
from vlnsf_ray.channels.feedback import FixedLink
from vlnsf_ray.evaluation.cache import ByteCache
from vlnsf_ray.evaluation.performance import (
    model_of,
)
from vlnsf_ray.evaluation.source import Shape, Source, TermsTable
from vlnsf_ray.search.frames import Frame, FrameSpace
from vlnsf_ray.search.thresholds import gamma_f_of, is_feasible, solve_thresholds
from vlnsf_ray.search.trials import Trial, rank
from vlnsf_ray.spec.study import Study

_TABLE_BYTES = 200e6


class FrameSolver:
    """Solves frames for one study, and remembers each as a trial."""

    def __init__(self, study: Study, source: Source, depth: int = 0) -> None:
        self.study, self.source, self._depth = study, source, depth
        self.space = FrameSpace(study)
        self.trials: dict[Frame, Trial] = {}
        self.best: Trial | None = None
        self._link = model_of(study).link()
        self._tables = ByteCache[TermsTable](_TABLE_BYTES, lambda it: 3 * it.terms.waiting.nbytes)

    def solve(self, frame: Frame) -> Trial:
        """The trial of ``frame``, with γ_dec, γ_f and q at their best."""
        if frame not in self.trials:
            rounds = self.study.rounds_of(frame.n_tot)
            gammas, terms = self._table(self.space.shape(frame), rounds)
            best = self._solve_rounds(frame, gammas, terms)
            # A link with a threshold can be set to hear an ACK whatever is sent. One without
            # gets the same design, "always stop", by having a single round.
            if rounds > 1 and isinstance(self._link, FixedLink):
                first = ForwardTerms(*(part[:, :1].copy() for part in terms))
                single = self._solve_rounds(frame, gammas, first)
                best = single if single.cost < best.cost - 1e-3 else best
            self.record([best])
        return self.trials[frame]

    def _solve_rounds(self, frame: Frame, gammas: Floats, terms: ForwardTerms) -> Trial:
        requirement, rounds = self.study.requirement, terms.waiting.shape[1]
        choice = solve_thresholds(
            terms,
            np.repeat(self._durations(frame, rounds), rounds, axis=1),
            self._link,
            [frame.n_f],
            requirement,
            target=requirement.epsilon,
            interpolate=not self.source.has_atoms,
        )
        gamma_dec = float(np.interp(choice.row, np.arange(gammas.size), gammas))
        gamma_f = gamma_f_of(self._link, frame.n_f, choice.odds)
        return Trial(choice.cost, frame, rounds, gamma_dec, gamma_f, *choice[3:])

    def _durations(self, frame: Frame, rounds: int) -> Floats:
        idle = self.study.channel.idle_uses if frame.n_f or rounds > 1 else 0
        return np.array([[frame.n_tot + idle], [frame.n_tot], [frame.n_tot - frame.n_f]], float)

    def record(self, trials: Iterable[Trial]) -> None:
        """Take in trials, such as those that another worker ran."""
        for trial in trials:
            self.trials.setdefault(trial.frame, trial)
            if self.best is None or rank(trial) < rank(self.best):
                self.best = trial

    def longest_useful(self) -> float:
        """No frame is better whose first round alone, less the packets dropped, takes longer."""
        if self.best is None or not is_feasible(self.best.cost):
            return self.study.requirement.max_latency
        need, has_slot = self.study.requirement, self.space.n_f[0] > 0
        idle = self.study.channel.idle_uses if has_slot and need.objective != "airtime" else 0
        return self.best.cost / (1 - need.epsilon) - idle

    def _table(self, shape: Shape, rounds: int) -> TermsTable:
        """The forward link's terms against γ_dec. They serve every n_f with the same ``shape``."""
        compute = partial(self.source.equal_rounds, self.study, shape, rounds, self._depth)
        return self._tables.get((shape, rounds), compute)
