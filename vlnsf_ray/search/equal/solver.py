"""The best number of rounds and thresholds for given sizes, on the search's samples."""

from collections.abc import Iterable
from functools import partial

import numpy as np

from vlnsf_ray.bounds.law import Floats
from vlnsf_ray.bounds.theorem import ForwardTerms
from vlnsf_ray.channels.feedback import FixedLink
from vlnsf_ray.channels.layouts import RoundLayout
from vlnsf_ray.channels.rounds import durations_of
from vlnsf_ray.evaluation.cache import ByteCache
from vlnsf_ray.evaluation.performance import model_of
from vlnsf_ray.evaluation.source import Source, TermsTable
from vlnsf_ray.evaluation.steps import step
from vlnsf_ray.search.equal.sizes import EqualRoundSizes, EqualRoundSpace
from vlnsf_ray.search.thresholds import gamma_f_of, is_feasible, solve_thresholds
from vlnsf_ray.search.trials import Trial, rank
from vlnsf_ray.spec.study import Study
from vlnsf_ray.spec.timeline import FreeTiming, RoundLengths

_TABLE_BYTES = 200e6
# Rounds fill the deadline unless fewer rounds save at least this fraction of the time.
_LEAST_GAIN = 1e-4
# The scan over the number of rounds advances by 1 + rounds // _STRIDE.
_STRIDE = 8


def equal_durations(timing: FreeTiming, each: RoundLengths, rounds: int) -> Floats:
    """The ``durations_of`` equal rounds. All but the last are alike, so two are enough to time."""
    two = durations_of(timing.timeline([each] * min(rounds, 2)))
    return two if rounds <= 2 else np.repeat(two, [rounds - 1, 1], axis=1)


class EqualRoundSolver:
    """Optimises the thresholds of equal rounds for one study, and caches each result as a trial.

    Each unit of ``depth`` doubles the number of search samples. A design gets at least
    ``fewest_rounds`` rounds, if that many fit.
    """

    def __init__(
        self, study: Study, source: Source, depth: int = 0, fewest_rounds: int = 1
    ) -> None:
        self.study, self.source, self._depth = study, source, depth
        self._fewest_rounds = fewest_rounds
        self.space = EqualRoundSpace(study)
        self.trials: dict[EqualRoundSizes, Trial] = {}
        self.best: Trial | None = None
        self._link, self._timing = model_of(study).link(), study.channel.free_timing
        self._tables = ByteCache[TermsTable](_TABLE_BYTES, lambda it: 3 * it.terms.waiting.nbytes)

    def solve(self, sizes: EqualRoundSizes) -> Trial:
        """The trial of ``sizes``, with the number of rounds, γ_dec, γ_f and q at their best."""
        if sizes not in self.trials:
            identity = self.study.key, self.source.is_screen, self._depth, self._fewest_rounds
            self.record([step(Trial, partial(self._new_trial, sizes), *identity, sizes)])
        return self.trials[sizes]

    def _new_trial(self, sizes: EqualRoundSizes) -> Trial:
        rounds = self.space.most_rounds(sizes)
        table = self._table(self.space.layout(sizes), rounds)
        best = self._solve_rounds(sizes, table, rounds)
        if self.study.search.n_tot != "divisors":
            return self._with_fewer_rounds(best, table)
        if rounds > 1 and isinstance(self._link, FixedLink):
            # As in the paper, these rounds fill the deadline. There γ_f can be set so that an ACK
            # is always heard, which in effect sends one round. A link without a threshold cannot do
            # that, so a single round is tried explicitly.
            single = self._solve_rounds(sizes, table, 1)
            return single if single.cost < best.cost - 1e-3 else best
        return best

    def _with_fewer_rounds(self, filling: Trial, table: TermsTable) -> Trial:
        """The trial with the best number of rounds. ``filling`` has the most that are allowed.

        Too few rounds cause timeouts. Each extra round may be sent needlessly after a lost ACK, and
        is one more chance of accepting a wrong codeword. So the cost first falls and then rises
        with the number of rounds, and the scan stops once it no longer falls.
        """
        terms, sizes = table.terms, filling.sizes
        least_epsilon = (terms.undetected.cumsum(axis=1) + terms.unresolved).min(axis=0)
        enough = np.flatnonzero(least_epsilon[:-1] <= self.study.requirement.epsilon)
        if not enough.size or self._fewest_rounds >= filling.rounds:
            return filling
        best = self._solve_rounds(sizes, table, max(int(enough[0]) + 1, self._fewest_rounds))
        while (count := best.rounds + 1 + best.rounds // _STRIDE) < filling.rounds:
            trial = self._solve_rounds(sizes, table, count)
            if trial.cost >= best.cost * (1 - _LEAST_GAIN * is_feasible(best.cost)):
                break
            best = trial
        # One round wins a tie: the longer design would then always stop after its first round.
        margin = _LEAST_GAIN * is_feasible(filling.cost) * (-1 if best.rounds == 1 else 1)
        return best if best.cost < filling.cost * (1 - margin) else filling

    def _solve_rounds(self, sizes: EqualRoundSizes, table: TermsTable, rounds: int) -> Trial:
        requirement, gammas = self.study.requirement, table.gamma_dec
        alone = rounds == 1 and self.space.lone_round_skips_feedback
        each = RoundLengths(sizes.n_tot - sizes.n_f, 0 if alone else sizes.n_f)
        feedback_length = max(sizes.n_f, self.space.n_f[0])
        choice = solve_thresholds(
            ForwardTerms(*(np.ascontiguousarray(part[:, :rounds]) for part in table.terms)),
            equal_durations(self._timing, each, rounds),
            self._link,
            [feedback_length],
            requirement,
            target=requirement.epsilon,
            interpolate=not self.source.has_atoms,
        )
        gamma_dec = float(np.interp(choice.row, np.arange(gammas.size), gammas))
        gamma_f = gamma_f_of(self._link, feedback_length, choice.logit)
        thresholds = gamma_dec, gamma_f, choice.q
        return Trial(choice.cost, sizes, rounds, *thresholds, choice.times, choice.epsilon, alone)

    def record(self, trials: Iterable[Trial]) -> None:
        """Store ``trials``, which may come from another worker, and update ``best``."""
        for trial in trials:
            self.trials.setdefault(trial.sizes, trial)
            if self.best is None or rank(trial) < rank(self.best):
                self.best = trial

    def longest_useful(self) -> float:
        """An upper limit on the n_tot of any design that could beat the best trial so far.

        A longer first round alone takes more time than that trial, even if the largest
        allowed fraction of packets is dropped.
        """
        if self.best is None or not is_feasible(self.best.cost):
            return max(self.study.requirement.max_latency, self.space.n_tot[-1])
        need, feedback_length = self.study.requirement, self.space.n_f[0]
        longest = self.best.cost / (1 - need.epsilon)
        if need.objective == "delivery_time":
            return longest + self.space.n_f[-1]
        return longest + feedback_length if self.space.lone_round_skips_feedback else longest

    def _table(self, layout: RoundLayout, rounds: int) -> TermsTable:
        """The forward terms at each γ_dec, cached for all sizes with this forward ``layout``."""
        compute = partial(self.source.equal_rounds, self.study, layout, rounds, self._depth)
        return self._tables.get((layout, rounds), compute)
