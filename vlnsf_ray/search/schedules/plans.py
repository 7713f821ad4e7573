"""Plans, and the moves of the local search that change them.

A plan is a design in the form that the search for unequal rounds works on: it has no q, and each
round (a stage) has the log-odds of p_cs in place of γ_f. A place is the index of a stage.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

from scipy import special

from vlnsf_ray.bounds.law import Floats
from vlnsf_ray.channels.layouts import RoundLayout
from vlnsf_ray.channels.rounds import durations_of
from vlnsf_ray.evaluation.performance import best_last_gamma_dec, gamma_range, model_of
from vlnsf_ray.search.equal.sizes import EqualRoundSpace, moved, nearest, up_to
from vlnsf_ray.search.thresholds import HIGHEST_LOGIT, LOWEST_LOGIT, gamma_f_of
from vlnsf_ray.spec.design import Design, Round
from vlnsf_ray.spec.study import Study

# The limit on rounds if max_rounds is not set, and the cap on it if it is. More rounds gain little,
# and each adds five parameters to the search.
_USUAL_ROUNDS, _MOST_ROUNDS = 16, 32
# The pilot counts to search, four per octave. Each needs samples of its own, and the optimum is too
# flat for a finer spacing to matter.
_PILOTS = tuple(sorted({round(2 ** (k / 4)) for k in range(58)}))


class Stage(NamedTuple):
    """One round of a plan.

    ``logit`` is the log-odds of the false-ACK probability p_cs. It replaces γ_f so that p_cs stays
    the same when a move changes n_f.
    """

    n: int
    n_f: int
    n_p: int
    gamma_dec: float
    logit: float
    # The redundancy version. None takes the study's own, or else the one that repeats the fewest
    # coded bits, which can change with the round lengths.
    rv: int | None = None


class Plan(NamedTuple):
    """The rounds in order, the last without a feedback, and the decoding metric's scale s."""

    stages: tuple[Stage, ...]
    s: float


# A move changes a plan by a signed step size. It returns None if the plan would be unchanged or
# invalid.
Move = Callable[[Plan, float], Plan | None]
# Changes the stage at an index, in place, by a signed step size.
_Change = Callable[[list[Stage], int, float], None]


def _places(value: float, size: float) -> int:
    """``size``·``value`` rounded to an integer step of at least 1, with the sign of ``size``."""
    return max(round(abs(size) * value), 1) * (1 if size > 0 else -1)


class PlanRules:
    """Builds and changes plans within the study's limits on latency, n_f, n_p and max_rounds."""

    def __init__(self, study: Study) -> None:
        self.space, self._channel = EqualRoundSpace(study), model_of(study)
        self._study, self._link, self._versions = study, self._channel.link(), None
        if study.has_versions:
            # Imported here so that studies without a code do not load the decoder.
            from vlnsf_ray.evaluation.real_code.versions import version_chooser

            self._versions = version_chooser(study)
        self._rounds, need = self._channel.free_rounds(), study.requirement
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
            need.log_wrong_words + (2 - math.log(need.epsilon)) if known is None else known
        )

    def layouts(self, plan: Plan) -> tuple[RoundLayout, ...]:
        """The forward part of each round."""
        header, stages = self._channel.header_length, plan.stages
        rounds = zip(stages, self._rounds.pauses(stages), strict=True)
        layouts = tuple(
            RoundLayout(each.n - header, each.n_p, plan.s, pause=gap) for each, gap in rounds
        )
        return self._versions(layouts, [each.rv for each in stages]) if self._versions else layouts

    def other_versions(self, plan: Plan, place: int) -> Iterator[Plan]:
        """``plan`` with each other redundancy version at ``place``, unless the study fixes it."""
        stages = list(plan.stages)
        if self._study.stated_version(place) is None:
            for rv in sorted(set(range(4)) - {self.layouts(plan)[place].rv}):
                stages[place] = stages[place]._replace(rv=rv)
                yield plan._replace(stages=tuple(stages))

    def longer_ends(self, plan: Plan) -> Iterator[Plan]:
        """``plan`` with its last round extended to the deadline, then half as far, and so on."""
        *early, last = plan.stages
        spare = (self._latency - self.span(plan.stages)) // self._unit
        while spare and 8 * spare * self._unit > last.n:
            if longer := self.plan([*early, last._replace(n=last.n + spare * self._unit)], plan.s):
                yield longer
            spare //= 2

    def span(self, stages: Sequence[Stage]) -> int:
        """The channel uses that ``stages`` take, including the feedback delays between them."""
        return self._rounds.timing.timeline(stages)[-1].known

    def durations(self, plan: Plan) -> Floats:
        """The ``durations_of`` the plan's timeline."""
        return durations_of(self._rounds.timing.timeline(plan.stages))

    def plan(self, stages: Sequence[Stage], s: float, spare: int = -1) -> Plan | None:
        """A valid plan from ``stages``, or None if a round would be too short to carry data.

        The last round loses its feedback, and gets the best γ_dec if that is known. Lengths
        are rounded to the study's unit. Any excess over the deadline is cut from the longest round
        after index ``spare``, or from the longest earlier round if ``spare`` is the last.
        """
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
        if self._study.search.symbols != "any":
            # A length between two that are allowed takes the shorter, which keeps the deadline.
            fitting = [up_to(self.space.n, each.n) or self.space.n[:1] for each in stages]
            stages = [each._replace(n=n[-1]) for each, n in zip(stages, fitting, strict=True)]
            if self.span(stages) > self._latency:
                return None
        shortest = self._channel.shortest_round
        if any(stage.n < shortest(stage.n_p) for stage in stages):
            return None
        return Plan(tuple(stages), s)

    def plan_of(self, design: Design) -> Plan:
        """``design`` as a plan, without checking or enforcing the study's limits."""
        stages = []
        for each in design.schedule:
            p_cs = self._link.errors(each.n_f, each.gamma_f)[1]
            logit = min(max(float(special.logit(p_cs)), LOWEST_LOGIT), HIGHEST_LOGIT)
            stages.append(Stage(each.n, each.n_f, each.n_p, each.gamma_dec, logit))
        for place, each in enumerate(design.schedule):
            if each.rv is not None and each.rv != self.layouts(Plan(tuple(stages), 1.0))[place].rv:
                stages[place] = stages[place]._replace(rv=each.rv)
        return Plan(tuple(stages), design.s)

    def design_of(self, plan: Plan) -> Design:
        """``plan`` as a design, with each round's log-odds converted to γ_f."""
        rounds = []
        for (n, n_f, n_p, gamma, logit, _), layout in zip(
            plan.stages, self.layouts(plan), strict=True
        ):
            gamma_f, rv = gamma_f_of(self._link, n_f, logit), layout.rv if self._versions else None
            rounds.append(Round(n=n, n_f=n_f, n_p=n_p, gamma_dec=gamma, gamma_f=gamma_f, rv=rv))
        return Design(schedule=tuple(rounds), s=plan.s)

    def pilots_for(self, n: float, like: RoundLayout) -> int:
        """The pilot count for a round of ``n`` uses: that of ``like``, scaled by √(n / like.n)."""
        return nearest(self._pilot_counts, like.n_p * math.sqrt(n / like.n))

    def moves(self, place: int, rounds: int, *, thresholds: bool = True) -> Iterator[Move]:
        """The moves that change round ``place`` of a plan with ``rounds`` rounds.

        If ``thresholds`` is false, γ_dec and γ_f are left alone in every round but the last.
        """
        changes: list[_Change] = [self._length]
        if self._pilot_counts[-1] > 0:
            changes.append(self._pilots)
        if place < rounds - 1:
            changes += [self._boundary, self._feedback_length, self._feedback_for_data]
            changes += self._thresholds() if thresholds else []
        elif self._study.has_threshold:
            changes.append(self._gamma_dec)
        return (partial(self._apply, change, range(place, place + 1)) for change in changes)

    def _thresholds(self) -> list[_Change]:
        changes: list[_Change] = [self._gamma_dec] if self._study.has_threshold else []
        return [*changes, self._logit] if self._channel.needs_gamma_f else changes

    def shifts(self, rounds: int) -> Iterator[Move]:
        """The moves that shift γ_dec, or the log-odds of p_cs, in all rounds but the last at once.

        For a decoder without a γ_dec, the length of the last round is moved instead.
        """
        for change in self._thresholds() * (rounds > 1):
            yield partial(self._apply, change, range(rounds - 1))
        if not self._study.has_threshold:
            yield self.last_length

    def last_length(self, plan: Plan, size: float) -> Plan | None:
        """The move that shortens the last round, or lengthens it at most to the deadline."""
        *early, last = plan.stages
        spare = (self._latency - self.span(plan.stages)) // self._unit * self._unit
        uses = min(self._longer(last.n, size) - last.n, spare)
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
            # If the plan filled the deadline, keep it full: the last round gets any time saved.
            saved = max(self._latency - self.span(stages), 0) // self._unit * self._unit
            stages[-1] = stages[-1]._replace(n=stages[-1].n + saved)
        changed = self.plan(stages, plan.s, places[-1])
        return None if changed == plan else changed

    def _uses(self, length: float, size: float) -> int:
        return self._unit * _places(length / self._unit, size)

    def _longer(self, n: int, size: float) -> int:
        """``n`` after a step of ``size``, which may be negative."""
        if self._study.search.symbols != "any":
            return moved(self.space.n, n, _places(len(self.space.n) / 2, size))
        return n + self._uses(n / 2, size)

    def _length(self, stages: list[Stage], place: int, size: float) -> None:
        stages[place] = stages[place]._replace(n=self._longer(stages[place].n, size))

    def _boundary(self, stages: list[Stage], place: int, size: float) -> None:
        stage, following = stages[place : place + 2]
        uses = self._uses(min(stage.n, following.n), size)
        stages[place] = stage._replace(n=stage.n + uses)
        stages[place + 1] = following._replace(n=following.n - uses)

    def _feedback_length(self, stages: list[Stage], place: int, size: float) -> None:
        stage = stages[place]
        # On a grid the lengths may be a whole symbol apart, so count them and not channel uses.
        count = len(up_to(self.space.n_f, stage.n_f)) if self._channel.has_grid else stage.n_f
        n_f = moved(self.space.n_f, stage.n_f, _places(count, size))
        stages[place] = stage._replace(n_f=n_f)

    def _feedback_for_data(self, stages: list[Stage], place: int, size: float) -> None:
        before = stages[place]
        self._feedback_length(stages, place, size)
        stages[place] = stages[place]._replace(n=before.n + before.n_f - stages[place].n_f)

    def _pilots(self, stages: list[Stage], place: int, size: float) -> None:
        stage = stages[place]
        n_p = moved(self._pilot_counts, stage.n_p, _places(4, size))
        # Keep the number of data symbols by changing n too, unless n is whole OFDM symbols.
        n = stage.n + (n_p - stage.n_p) * self._channel.blocks * (self._channel.round_unit == 1)
        stages[place] = stage._replace(n=n, n_p=n_p)

    def _gamma_dec(self, stages: list[Stage], place: int, size: float) -> None:
        gamma_dec = min(max(stages[place].gamma_dec + 4 * size, self._gammas[0]), self._gammas[1])
        stages[place] = stages[place]._replace(gamma_dec=gamma_dec)

    def _logit(self, stages: list[Stage], place: int, size: float) -> None:
        logit = min(max(stages[place].logit + 4 * size, LOWEST_LOGIT), HIGHEST_LOGIT)
        stages[place] = stages[place]._replace(logit=logit)

    def scale(self, plan: Plan, size: float) -> Plan | None:
        """The move that changes the metric scale s, which all rounds share."""
        s = moved(self.space.s, plan.s, _places(4, size))
        return None if s == plan.s else plan._replace(s=s)
