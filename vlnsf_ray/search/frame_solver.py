"""The best thresholds of each frame, on the search's samples."""

from collections import OrderedDict
from collections.abc import Iterable

import numpy as np

from vlnsf_ray.bounds.all_thresholds import tabulate
from vlnsf_ray.bounds.law import Floats, Law, trim
from vlnsf_ray.bounds.stopping import LOG_HUGE, Walk, walk_step
from vlnsf_ray.bounds.theorem import ForwardTerms, forward_terms
from vlnsf_ray.channels._feedback import FixedLink
from vlnsf_ray.search.assess import (
    ForwardLink,
    gamma_range,
    model_of,
    negligible_for,
    stack,
    uses_tilt,
)
from vlnsf_ray.search.frames import Frame, FrameSpace
from vlnsf_ray.search.samples import SampleBank, Shape
from vlnsf_ray.search.thresholds import gamma_f_of, is_feasible, solve_thresholds
from vlnsf_ray.search.trials import Trial, rank
from vlnsf_ray.spec.study import Study

# Lattice points a standard deviation. Frames are only ranked here; the figures come later.
RESOLUTION = 20
_MOST_EXACT_THRESHOLDS = 96
_TABLE_BYTES = 200e6

_Table = tuple[Floats, ForwardTerms]


def light_law(study: Study, bank: SampleBank, shape: Shape, rounds: int, depth: int = 0) -> Law:
    """The search's law of a round, less the tails that cannot matter to ``rounds`` of them."""
    return trim(bank.search_law(shape, depth), negligible_for(study) / rounds)


class FrameSolver:
    """Solves frames for one study, and remembers each as a trial."""

    def __init__(self, study: Study, bank: SampleBank, depth: int = 0) -> None:
        self.study, self.bank, self._depth = study, bank, depth
        self.space = FrameSpace(study)
        self.trials: dict[Frame, Trial] = {}
        self.best: Trial | None = None
        self._link = model_of(study).link()
        self._tables: OrderedDict[tuple[Shape, int], _Table] = OrderedDict()
        self._table_bytes = 0

    def solve(self, frame: Frame) -> Trial:
        """The trial of ``frame``, with γ_dec, γ_f and q at their best."""
        if frame not in self.trials:
            rounds = self.study.rounds_of(frame.n_tot)
            gammas, terms = self._table(frame.shape, rounds)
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
            np.full(rounds, float(frame.n_tot)),
            self._link,
            [frame.n_f],
            requirement,
            target=requirement.epsilon,
            interpolate=not self.bank.is_exact,
        )
        gamma_dec = float(np.interp(choice.row, np.arange(gammas.size), gammas))
        gamma_f = gamma_f_of(self._link, frame.n_f, choice.odds)
        return Trial(choice.cost, frame, rounds, gamma_dec, gamma_f, *choice[3:])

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
        return self.best.cost / (1 - self.study.requirement.epsilon)

    def _table(self, shape: Shape, rounds: int) -> _Table:
        """The forward link's terms against γ_dec. They serve every n_f with the same ``shape``."""
        key = (shape, rounds)
        if key in self._tables:
            self._tables.move_to_end(key)
            return self._tables[key]
        table = (self._exact_table if self.bank.is_exact else self._lattice_table)(shape, rounds)
        self._tables[key] = table
        self._table_bytes += 3 * table[1].waiting.nbytes
        while self._table_bytes > _TABLE_BYTES:
            self._table_bytes -= 3 * self._tables.popitem(last=False)[1][1].waiting.nbytes
        return table

    def _lattice_table(self, shape: Shape, rounds: int) -> _Table:
        study, requirement = self.study, self.study.requirement
        law = light_law(study, self.bank, shape, rounds, self._depth)
        span = gamma_range(study, rounds)
        step = walk_step([law] * rounds, span[1], RESOLUTION)
        grid = (step, rounds, span, negligible_for(study))
        sent = tabulate(law, *grid, with_overshoot=study.channel.matched)
        overshoot = sent.overshoot if study.channel.matched else None
        if uses_tilt(study):
            tilted = light_law(study, self.bank, shape._replace(tilted=True), rounds, self._depth)
            overshoot = tabulate(tilted, *grid, with_overshoot=True).overshoot

        log_ville = np.minimum(requirement.log_rivals - sent.gamma_dec, LOG_HUGE)[:, None]
        crossing = None if overshoot is None else np.exp(log_ville) * overshoot
        unresolved = None
        if requirement.bound == "tight":
            # This term comes from walks that end near log(M − 1). It hardly grows with γ_dec,
            # so its value at a high threshold serves for all.
            high = np.full(rounds, span[1] - 9)
            unresolved = Walk([law] * rounds, step).stop(high, requirement.log_rivals).unresolved
        return sent.gamma_dec, forward_terms(sent.waiting, log_ville, crossing, unresolved)

    def _exact_table(self, shape: Shape, rounds: int) -> _Table:
        """With atoms nothing changes between the values that a walk can take: try the gaps."""
        law = light_law(self.study, self.bank, shape, rounds)
        low, high = gamma_range(self.study, rounds)
        bases = (law.origin * np.arange(1, rounds + 1) - low) % law.step + low
        steps = law.step * np.arange(-1, (high - low) / law.step + 1)
        values = np.unique(np.round(np.add.outer(bases, steps), 6))
        wanted = np.searchsorted(values, np.linspace(low, high, _MOST_EXACT_THRESHOLDS))
        gaps = np.unique(np.clip(wanted, 1, values.size - 1))
        gammas = (values[gaps - 1] + values[gaps]) / 2
        forward = ForwardLink(self.study, [shape] * rounds, lambda _: law, RESOLUTION)
        return gammas, stack([forward.terms(float(gamma)) for gamma in gammas])
