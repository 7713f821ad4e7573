"""The source for a random code with independent rounds.

The accumulated metric is then a random walk with one step per round. The terms follow from
convolving the steps' distributions (laws) round by round, and removing the mass that crosses γ_dec.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import cache, cached_property, partial

import numpy as np

from vlnsf_ray.bounds.all_thresholds import tabulate
from vlnsf_ray.bounds.law import NEGLIGIBLE, Floats, Law, trim
from vlnsf_ray.bounds.stopping import LOG_HUGE, Walk, walk_step
from vlnsf_ray.bounds.theorem import ForwardTerms, forward_terms
from vlnsf_ray.channels.base import ChannelModel
from vlnsf_ray.channels.layouts import RoundLayout
from vlnsf_ray.evaluation.cache import ByteCache
from vlnsf_ray.evaluation.error_bars import UNSEEN
from vlnsf_ray.evaluation.performance import gamma_range, layouts_of, needs_posterior_walk, stack
from vlnsf_ray.evaluation.round_laws import RoundLaws
from vlnsf_ray.evaluation.source import (
    BATCHES,
    TIME_SHARE,
    Allowances,
    Forward,
    Sampling,
    Source,
    TermsTable,
)
from vlnsf_ray.evaluation.tails import Tail, is_trusted
from vlnsf_ray.spec.design import AnyDesign
from vlnsf_ray.spec.study import Study

# Lattice points per standard deviation: for ranking designs, for reported results, and for
# differences between results (the jackknife and the allowances).
_RANKING, FINE, COARSE = 20, 128, 32
_MOST_EXACT_THRESHOLDS = 96
# The search trims its laws as if a design had at least this many rounds, so that designs with fewer
# share the same cached laws.
_ROUNDS_TRIMMED_FOR = 16


def _negligible_for(study: Study) -> float:
    """A probability too small to affect the choice of a design. Reported results do not use it.

    The factor 1/20 is there because trimmed mass also counts as undetected errors, with a weight of
    up to exp(3) ≈ 20.
    """
    return 1e-4 * min(study.requirement.epsilon, 0.01) / 20


class Recursion(Source):
    """A source that convolves the law of one block, sampled or exact, into rounds and packets."""

    def __init__(self, channel: ChannelModel, seed: int) -> None:
        super().__init__(channel, seed)
        self.laws = RoundLaws(self)
        self.has_atoms = self.laws.has_atoms
        self._light_laws: ByteCache[Law] = self.new_cache(30e6, lambda law: law.mass.nbytes)

    def equal_rounds(
        self, study: Study, layout: RoundLayout, rounds: int, depth: int
    ) -> TermsTable:
        if self.has_atoms:
            return self._exact_table(study, layout, rounds)
        requirement = study.requirement
        law = self._light_law(_negligible_for(study) / rounds, layout, depth)
        span = gamma_range(study, rounds)
        step = walk_step([law] * rounds, span[1], _RANKING)
        grid = (step, rounds, span, _negligible_for(study))
        sent = tabulate(law, *grid, with_overshoot=study.channel.matched)
        overshoot = sent.overshoot if study.channel.matched else None
        if needs_posterior_walk(study):
            posterior = self._light_law(
                _negligible_for(study) / rounds, layout._replace(posterior=True), depth
            )
            overshoot = tabulate(posterior, *grid, with_overshoot=True).overshoot

        log_ville = np.minimum(requirement.log_wrong_words - sent.gamma_dec, LOG_HUGE)[:, None]
        crossing = None if overshoot is None else np.exp(log_ville) * overshoot
        unresolved = None
        if requirement.bound == "tight":
            # This term comes from walks that end near log(M − 1). It hardly grows with γ_dec,
            # so its value at a high threshold serves for all.
            high = np.full(rounds, span[1] - 9)
            unresolved = (
                Walk([law] * rounds, step).stop(high, requirement.log_wrong_words).unresolved
            )
        terms = forward_terms(sent.waiting, log_ville, crossing, unresolved)
        return TermsTable(sent.gamma_dec, terms)

    def _exact_table(self, study: Study, layout: RoundLayout, rounds: int) -> TermsTable:
        """``equal_rounds`` for a discrete metric.

        The terms are constant between neighbouring values that the accumulated metric can take, so
        the thresholds are placed midway between such values.
        """
        law = self._light_law(_negligible_for(study) / rounds, layout)
        low, high = gamma_range(study, rounds)
        bases = (law.origin * np.arange(1, rounds + 1) - low) % law.step + low
        # List only the lattice points near each wanted threshold: on a nearly useless channel there
        # are billions in the range.
        near = np.linspace(0, high - low, _MOST_EXACT_THRESHOLDS) // law.step
        steps = law.step * np.unique(np.add.outer(near, np.arange(-2, 3)))
        values = np.unique(np.round(np.add.outer(bases, steps), 6))
        wanted = np.searchsorted(values, np.linspace(low, high, _MOST_EXACT_THRESHOLDS))
        gaps = np.unique(np.clip(wanted, 1, values.size - 1))
        gammas = (values[gaps - 1] + values[gaps]) / 2
        forward = Walks(study, [layout] * rounds, lambda _: law, _RANKING)
        return TermsTable(gammas, stack([forward.terms(float(gamma)) for gamma in gammas]))

    def forward(self, study: Study, layouts: Sequence[RoundLayout]) -> Forward:
        rounds = max(len(layouts), _ROUNDS_TRIMMED_FOR)
        negligible = _negligible_for(study) / rounds
        return Walks(study, layouts, partial(self._light_law, negligible), _RANKING, negligible)

    def _light_law(self, negligible: float, layout: RoundLayout, depth: int = 0) -> Law:
        """The search's law of a round, with its ``negligible`` tails trimmed for speed."""
        return self._light_laws.get(
            (layout, depth, negligible),
            lambda: trim(self.laws.search_law(layout, depth), negligible),
        )

    def fresh(self, study: Study, design: AnyDesign, level: int) -> "_FreshWalks":
        layouts, law_of = layouts_of(study, design), partial(self.laws.fresh_law, level=level)
        twins = [layout._replace(posterior=True) for layout in layouts] * needs_posterior_walk(
            study
        )
        sampling = self.sampling(study, {*layouts, *twins}, level)
        return _FreshWalks(study, layouts, law_of, sampling, self.has_atoms)

    def sampling(self, study: Study, layouts: Iterable[RoundLayout], level: int) -> Sampling:
        """The number of fresh blocks at ``level``, and the stopping rule, for ``layouts``."""
        count, precision = self.laws.fresh_count(level), study.search.precision
        highest = self.laws.highest_level(layouts)
        return Sampling(level, count, highest, precision, TIME_SHARE * precision)

    def mean_metric(self, study: Study, layout: RoundLayout) -> float:
        return self.laws.search_law(layout).mean

    def depth_for(self, level: int) -> int:
        if self.laws.is_exact:
            return 0
        quarter = self.laws.fresh_count(level) // 4
        return max((quarter // self.channel.effort.search).bit_length() - 1, 0)


class Walks(Forward):
    """A ``Forward`` that follows the random walk of the sent codeword's metric through the rounds.

    Where ``needs_posterior_walk``, it also follows a codeword drawn from the decoder's posterior.
    """

    def __init__(
        self,
        study: Study,
        layouts: Sequence[RoundLayout],
        law_of: Callable[[RoundLayout], Law],
        resolution: float,
        negligible: float = NEGLIGIBLE,
    ) -> None:
        self._study, self._negligible = study, negligible
        self._rounds = len(layouts)
        self._sent = self._walk(layouts, law_of, resolution)
        self._posterior = None
        if needs_posterior_walk(study):
            posterior = [layout._replace(posterior=True) for layout in layouts]
            self._posterior = self._walk(posterior, law_of, resolution)
        self.on_spike = False

    @property
    def step(self) -> float:
        """The lattice step, in nats."""
        return self._sent.step

    def _walk(
        self,
        layouts: Sequence[RoundLayout],
        law_of: Callable[[RoundLayout], Law],
        resolution: float,
    ) -> Walk:
        law_by_layout = {layout: law_of(layout) for layout in dict.fromkeys(layouts)}
        laws = [law_by_layout[layout] for layout in layouts]
        return Walk(
            laws,
            walk_step(laws, gamma_range(self._study, len(laws))[1], resolution),
            self._negligible,
        )

    def terms(self, gamma_dec: Floats | float) -> ForwardTerms:
        """The terms at one threshold for all rounds, or one for each. Updates ``on_spike``."""
        requirement = self._study.requirement
        gammas = gamma_dec + np.zeros(self._rounds)
        sent = self._sent.stop(gammas, requirement.log_wrong_words)
        self.on_spike = sent.on_spike
        crossing = sent.crossing if self._study.channel.matched else None
        if self._posterior is not None:
            crossing = self._posterior.stop(gammas, requirement.log_wrong_words).crossing
        unresolved = sent.unresolved if requirement.bound == "tight" else None
        return forward_terms(
            sent.waiting, requirement.log_wrong_words - gammas, crossing, unresolved
        )


class _WithTails(Forward):
    """``forward``, with the limit of ``tails`` for each risk that its ``jackknife`` shows blind."""

    step = 1.0

    def __init__(self, study: Study, forward: Forward, jackknife: Sequence[Forward]) -> None:
        self._need, self._forward, self._jackknife = study.requirement, forward, jackknife
        self.on_spike, self.step = False, forward.step

    def terms(self, gamma_dec: Floats | float) -> ForwardTerms:
        waiting, undetected, unresolved = self._forward.terms(gamma_dec)
        gammas, unresolved = gamma_dec + np.zeros(waiting.size), unresolved.copy()
        risks = np.array([each.terms(gammas).unresolved for each in self._jackknife])
        if (blind := np.flatnonzero(~is_trusted(risks))).size:
            # A round's limit holds for the later ones too, and only the last needs its own.
            for some in filter(len, (blind[:-1], blind[-1:])):
                unresolved[some] = np.maximum(unresolved[some], self._limit(gammas, some[0]))
        return ForwardTerms(np.maximum(waiting, unresolved), undetected, unresolved)

    def _limit(self, gammas: Floats, nu: int) -> Floats:
        gammas, is_tight = gammas.copy(), self._need.bound == "tight"
        if is_tight:
            gammas[nu] = min(gammas[nu], self._need.log_wrong_words)

        def under(margin: float) -> Floats:
            return np.array([each.terms(gammas + margin).waiting[nu] for each in self._jackknife])

        return Tail.of(under).limit(0.0, is_tight=is_tight)


class _FreshWalks:
    """``FreshSamples`` on two lattices: a fine one for results, a coarse one for error bars."""

    def __init__(
        self,
        study: Study,
        layouts: Sequence[RoundLayout],
        law_of: Callable[..., Law],
        sampling: Sampling,
        has_atoms: bool,
    ) -> None:
        self._study, self._layouts, self._law_of = study, layouts, law_of
        self.sampling, self._has_atoms = sampling, has_atoms
        # Building the walks is the costly part of an estimate, and they serve any thresholds.
        self._walks = cache(self._new_walks)

    @cached_property
    def whole(self) -> Forward:
        return self._new_walks(FINE)

    def for_tuning(self) -> Forward:
        negligible = _negligible_for(self._study) / len(self._layouts)

        def light(layout: RoundLayout) -> Law:
            return trim(self._law_of(layout, resolution=FINE), negligible)

        return Walks(self._study, self._layouts, light, FINE / 2)

    def without(self, batch: int) -> Forward:
        return self._walks(COARSE, batch)

    def allowances(self, log_epsilon: Callable[[Forward], float]) -> Allowances:
        """The allowances for the unseen tail and for the lattice.

        Refining the lattice usually lowers ε. Rounding then errs on the safe side, and gets no
        allowance.
        """
        if self._has_atoms:
            # The metric takes only the values on its lattice, so nothing is rounded.
            return Allowances()
        coarse = log_epsilon(self._walks(COARSE))
        guarded: Forward = self._walks(COARSE, None, UNSEEN)
        if self._study.channel.has_pilots:
            guarded = _WithTails(self._study, guarded, [self.without(k) for k in range(BATCHES)])
        unseen = log_epsilon(guarded) - coarse
        # Richardson extrapolation: the lattice error goes as the step squared and FINE is four
        # times finer, so the error that remains is 1/15 of the difference.
        return Allowances(max(unseen, 0.0), max(log_epsilon(self.whole) - coarse, 0.0) / 15)

    def _new_walks(self, resolution: int, without: int | None = None, unseen: float = 0) -> Walks:
        law_of = partial(self._law_of, resolution=resolution, without=without, unseen=unseen)
        return Walks(self._study, self._layouts, law_of, resolution)

    def errors(self, gamma_dec: Floats) -> None:
        return None
