"""Plans, the schedule search's form of a design, and the moves that lead from one to another."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from vlnsf_ray.bounds.law import Floats
from vlnsf_ray.bounds.theorem import ELAPSED
from vlnsf_ray.evaluation.performance import best_last_gamma_dec, gamma_range, model_of, pauses_of
from vlnsf_ray.evaluation.source import Shape
from vlnsf_ray.search.frames import FrameSpace, moved, nearest
from vlnsf_ray.search.thresholds import HIGHEST_ODDS, LOWEST_ODDS, gamma_f_of
from vlnsf_ray.spec.design import Design, Round
from vlnsf_ray.spec.study import Study

# Without max_rounds. More rounds gain little, and each costs the search five parameters.
_USUAL_ROUNDS, _MOST_ROUNDS = 16, 32
# Each pilot count needs samples of its own, and the optimum is flat at this spacing.
_PILOTS = tuple(sorted({round(2 ** (k / 4)) for k in range(58)}))


class Stage(NamedTuple):
    """A round, with its γ_f given as the log-odds of p_cs so that n_f can change under it."""

    n: int
    n_f: int
    n_p: int
    gamma_dec: float
    odds: float
    # The redundancy version. None is the one that repeats least, which can change with the lengths.
    rv: int | None = None


class Plan(NamedTuple):
    """The stages in order, the last with no feedback slot, and the metric's scale."""

    stages: tuple[Stage, ...]
    s: float


# Takes a plan and a signed size. Gives None when that changes nothing or breaks a rule.
Move = Callable[[Plan, float], Plan | None]
# Changes the stage at a place, by a signed size.
_Change = Callable[[list[Stage], int, float], None]


def _places(value: float, size: float) -> int:
    """A signed share of ``value``, as a whole number that is not zero."""
    return max(round(abs(size) * value), 1) * (1 if size > 0 else -1)


class PlanRules:
    """Makes only plans that fit the study's latency, n_f, n_p and max_rounds."""

    def __init__(self, study: Study) -> None:
        self.space, self._channel = FrameSpace(study), model_of(study)
        self._study, self._link, self._versions = study, self._channel.link(), None
        if study.has_versions:
            # Only a study with a code pays for loading the decoder.
            from vlnsf_ray.evaluation.real_code.versions import version_chooser

            self._versions = version_chooser(study)
        need = study.requirement
        self._latency, self._unit = need.max_latency, study.round_unit
        self.most_rounds = min(study.search.max_rounds or _USUAL_ROUNDS, _MOST_ROUNDS)
        self._gammas = gamma_range(study, self.most_rounds)
        any_pilots = study.search.n_p == "any" and self._channel.has_pilots
        self._pilot_counts = (
            self._channel.searched_pilots(_PILOTS) if any_pilots else self.space.n_p
        )
        known = best_last_gamma_dec(study)
        self._last_is_known = known is not None
        self.last_gamma_dec = (
            need.log_rivals + (2 - math.log(need.epsilon)) if known is None else known
        )

    def shapes(self, plan: Plan) -> tuple[Shape, ...]:
        """The forward part of each round."""
        header, stages = self._channel.header_length, plan.stages
        rounds = zip(stages, pauses_of(self._channel, stages), strict=True)
        shapes = tuple(Shape(each.n - header, each.n_p, plan.s, pause=gap) for each, gap in rounds)
        return self._versions(shapes, [each.rv for each in stages]) if self._versions else shapes

    def other_versions(self, plan: Plan, place: int) -> Iterator[Plan]:
        """``plan`` with each other version at ``place``, if the study leaves that open."""
        stages = list(plan.stages)
        if self._study.stated_version(place) is None:
            for rv in sorted(set(range(4)) - {self.shapes(plan)[place].rv}):
                stages[place] = stages[place]._replace(rv=rv)
                yield plan._replace(stages=tuple(stages))

    def longer_ends(self, plan: Plan) -> Iterator[Plan]:
        """``plan`` with all the spare time in its last round, then half of it, and so on."""
        *early, last = plan.stages
        spare = (self._latency - self.span(plan.stages)) // self._unit
        while spare and 8 * spare * self._unit > last.n:
            if longer := self.plan([*early, last._replace(n=last.n + spare * self._unit)], plan.s):
                yield longer
            spare //= 2

    def span(self, stages: Sequence[Stage]) -> int:
        """The channel uses that ``stages`` take, with a feedback delay between each two."""
        return sum(stage.n + stage.n_f for stage in stages) + self._channel.idle_uses * (
            len(stages) - 1
        )

    def durations(self, plan: Plan) -> Floats:
        """As ``durations_of`` a design."""
        delay = self._channel.idle_uses
        table = np.array([(n + n_f + delay, n + n_f, n) for n, n_f, *_ in plan.stages], float)
        table[-1, ELAPSED] -= delay
        return table.T.copy()

    def plan(self, stages: Sequence[Stage], s: float, spare: int = -1) -> Plan | None:
        """Any time over the limit comes out of the longest stage after number ``spare``."""
        last, unit = stages[-1]._replace(n_f=0), self._unit
        if self._last_is_known:
            last = last._replace(gamma_dec=self.last_gamma_dec)
        stages = [*stages[:-1], last]
        if unit > 1:
            stages = [each._replace(n=max(round(each.n / unit), 1) * unit) for each in stages]
        if (over := self.span(stages) - self._latency) > 0:
            donors = range(spare + 1, len(stages)) or range(len(stages) - 1) or range(1)
            donor = max(donors, key=lambda place: (stages[place].n, place))
            stages[donor] = stages[donor]._replace(n=(stages[donor].n - over) // unit * unit)
        shortest = self._channel.shortest_round
        if any(stage.n < shortest(stage.n_p) for stage in stages):
            return None
        return Plan(tuple(stages), s)

    def plan_of(self, design: Design) -> Plan:
        """``design`` as it is, whether or not it keeps the rules."""
        stages = []
        for each in design.schedule:
            p_cs = self._link.errors(each.n_f, each.gamma_f)[1]
            odds = min(max(float(special.logit(p_cs)), LOWEST_ODDS), HIGHEST_ODDS)
            stages.append(Stage(each.n, each.n_f, each.n_p, each.gamma_dec, odds))
        for place, each in enumerate(design.schedule):
            if each.rv is not None and each.rv != self.shapes(Plan(tuple(stages), 1.0))[place].rv:
                stages[place] = stages[place]._replace(rv=each.rv)
        return Plan(tuple(stages), design.s)

    def design_of(self, plan: Plan) -> Design:
        """``plan``, with a γ_f in place of each round's odds."""
        rounds = []
        for (n, n_f, n_p, gamma, odds, _), shape in zip(
            plan.stages, self.shapes(plan), strict=True
        ):
            gamma_f, rv = gamma_f_of(self._link, n_f, odds), shape.rv if self._versions else None
            rounds.append(Round(n=n, n_f=n_f, n_p=n_p, gamma_dec=gamma, gamma_f=gamma_f, rv=rv))
        return Design(schedule=tuple(rounds), s=plan.s)

    def pilots_for(self, n: float, like: Shape) -> int:
        """The pilots of a round of ``n`` uses, which grow as the root of its length."""
        return nearest(self._pilot_counts, like.n_p * math.sqrt(n / like.n))

    def moves(self, place: int, rounds: int, *, thresholds: bool = True) -> Iterator[Move]:
        """Every way to change one parameter of the stage at ``place``, out of ``rounds``.

        Without ``thresholds``, those of a stage that expects an answer are left alone.
        """
        changes: list[_Change] = [self._length, *[self._pilots] * (self._pilot_counts[-1] > 0)]
        if place == rounds - 1:
            changes += [self._gamma_dec] * self._study.has_threshold
        else:
            changes += [self._boundary, self._feedback_length, self._feedback_for_data]
            changes += self._thresholds() * thresholds
        return (partial(self._apply, change, range(place, place + 1)) for change in changes)

    def _thresholds(self) -> list[_Change]:
        changes: list[_Change] = [self._gamma_dec] * self._study.has_threshold
        return changes + [self._odds] * self._channel.needs_gamma_f

    def shifts(self, rounds: int) -> Iterator[Move]:
        """The moves of one threshold in all the stages that expect an answer.

        Without a γ_dec, the length of the last round takes its place.
        """
        for change in self._thresholds() * (rounds > 1):
            yield partial(self._apply, change, range(rounds - 1))
        if not self._study.has_threshold:
            yield self.last_length

    def last_length(self, plan: Plan, size: float) -> Plan | None:
        """The move of the last round's end, as far as the deadline."""
        *early, last = plan.stages
        spare = (self._latency - self.span(plan.stages)) // self._unit * self._unit
        uses = min(self._uses(last.n / 2, size), spare)
        return self.plan([*early, last._replace(n=last.n + uses)], plan.s) if uses else None

    def _apply(
        self,
        change: _Change,
        places: range,
        plan: Plan,
        size: float,
    ) -> Plan | None:
        stages = list(plan.stages)
        for place in places:
            change(stages, place, size)
        if places[-1] < len(stages) - 1 and self.span(plan.stages) > self._latency - self._unit:
            # A plan that needs all of the deadline gives what it saves to its last round.
            saved = max(self._latency - self.span(stages), 0) // self._unit * self._unit
            stages[-1] = stages[-1]._replace(n=stages[-1].n + saved)
        changed = self.plan(stages, plan.s, places[-1])
        return None if changed == plan else changed

    def _uses(self, length: float, size: float) -> int:
        return self._unit * _places(length / self._unit, size)

    def _length(self, stages: list[Stage], place: int, size: float) -> None:
        stage = stages[place]
        stages[place] = stage._replace(n=stage.n + self._uses(stage.n / 2, size))

    def _boundary(self, stages: list[Stage], place: int, size: float) -> None:
        stage, following = stages[place : place + 2]
        uses = self._uses(min(stage.n, following.n), size)
        stages[place] = stage._replace(n=stage.n + uses)
        stages[place + 1] = following._replace(n=following.n - uses)

    def _feedback_length(self, stages: list[Stage], place: int, size: float) -> None:
        stage = stages[place]
        n_f = moved(self.space.n_f, stage.n_f, _places(stage.n_f, size))
        stages[place] = stage._replace(n_f=n_f)

    def _feedback_for_data(self, stages: list[Stage], place: int, size: float) -> None:
        before = stages[place]
        self._feedback_length(stages, place, size)
        stages[place] = stages[place]._replace(n=before.n + before.n_f - stages[place].n_f)

    def _pilots(self, stages: list[Stage], place: int, size: float) -> None:
        stage = stages[place]
        n_p = moved(self._pilot_counts, stage.n_p, _places(4, size))
        # The data symbols stay as they are, unless lengths are whole OFDM symbols.
        n = stage.n + (n_p - stage.n_p) * self._channel.blocks * (self._channel.round_unit == 1)
        stages[place] = stage._replace(n=n, n_p=n_p)

    def _gamma_dec(self, stages: list[Stage], place: int, size: float) -> None:
        gamma_dec = min(max(stages[place].gamma_dec + 4 * size, self._gammas[0]), self._gammas[1])
        stages[place] = stages[place]._replace(gamma_dec=gamma_dec)

    def _odds(self, stages: list[Stage], place: int, size: float) -> None:
        odds = min(max(stages[place].odds + 4 * size, LOWEST_ODDS), HIGHEST_ODDS)
        stages[place] = stages[place]._replace(odds=odds)

    def scale(self, plan: Plan, size: float) -> Plan | None:
        """The move of s, which all stages share."""
        s = moved(self.space.s, plan.s, _places(4, size))
        return None if s == plan.s else plan._replace(s=s)
