"""The search on the screen: a scan of every kind of first round, and then one field at a time."""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator
from functools import cache, partial

from vlnsf_ray.channels.nr.link import VERSION_CYCLE, Pucch
from vlnsf_ray.search.grants.scoring import Scored, Scorer, Waiting
from vlnsf_ray.search.grants.screen import HeardGrants
from vlnsf_ray.search.grants.space import Choice, GrantSpace, Plan

# The kinds of first round that are tried with real later rounds, and the starts of descents.
_SHORTLIST, _DESCENTS = 12, 2
# A move must lower the cost, or ε if that misses the target, to these fractions.
_GAIN, _GAIN_IN_EPSILON = 0.9998, 0.97
# A kind of first round is of no interest if it costs this many times the best of the scan.
_FAR_BEHIND = 1.15
_MOST_SWEEPS = 6

_Score = Callable[[Plan], Scored]


class Descent:
    """One search for a ``target``, under one model of the decoder. It keeps every ``score``."""

    def __init__(self, space: GrantSpace, scorer: Scorer, waiting: Waiting, target: float) -> None:
        self._space, self._scorer, self._waiting, self._target = space, scorer, waiting, target
        self.scores: dict[Plan, Scored] = {}
        self._with_sure_rounds = cache(self._score_with_sure_rounds)

    def score(self, plan: Plan) -> Scored:
        if plan not in self.scores:
            grants = self._space.grants(plan)
            self.scores[plan] = self._scorer.modelled(grants, self._waiting, self._target)
        return self.scores[plan]

    def shortlist(self, rounds: int) -> list[Plan]:
        """The best plan of equal rounds for each of the most promising kinds of first round.

        Where later rounds may differ, they are for now assumed to decode whenever they are heard.
        """
        is_final = rounds == 1 or self._space.is_uniform
        score: _Score = self.score if is_final else partial(self._with_sure_rounds, 1)
        return self._scan(self._space.shapes(), rounds, score)[:_SHORTLIST]

    def improve(self, shortlist: list[Plan], starts: Iterable[Plan]) -> None:
        """Search from the ``shortlist``, and from any other ``starts`` with as many rounds."""
        if not shortlist:
            return
        rounds = len(shortlist[0])
        plans = [*starts, *self._scan((plan[0] for plan in shortlist), rounds, self.score)]
        if self._space.is_uniform:
            plans += [moved for plan in plans for moved in self._with_other_pucch(plan)]
        elif rounds > 1:
            plans += filter(None, (self._fit_last(plan, math.inf) for plan in shortlist))
        plans = sorted(dict.fromkeys(plans), key=lambda plan: self.score(plan).rank)
        for plan in plans[:_DESCENTS] if rounds > 1 and not self._space.is_uniform else ():
            self._descend(plan, [each[0] for each in shortlist])

    def _score_with_sure_rounds(self, first_sure: int, plan: Plan) -> Scored:
        """The score if every round from ``first_sure`` on, counted from 0, is sure to decode."""
        grants = self._space.grants(plan)
        begins = self._scorer.rounds.allocations(grants)[first_sure].starts[0]

        def waiting(heard: HeardGrants) -> float:
            return self._waiting(heard) if heard[-1].starts[0] < begins else 0.0

        return self._scorer.modelled(grants, waiting, self._target)

    def _scan(self, shapes: Iterable[Choice], rounds: int, score: _Score) -> list[Plan]:
        """Equal rounds of each shape on their best number of PRBs, best first."""
        found, least = [], math.inf
        for shape in shapes:
            if (timed := self._repeated(shape, rounds)) is None:
                continue
            widths = self._space.widths(timed, 0)
            plans = _Plans(partial(self._widened, timed), widths)
            end = self._affordable(plans, 0, _FAR_BEHIND * least)
            if plan := _best_of(plans, end, end - 1 if least < math.inf else end // 8, score):
                found.append(plan)
                least = min(least, score(plan).cost)
        return sorted(found, key=lambda plan: score(plan).rank)

    def _repeated(self, shape: Choice, rounds: int) -> Plan | None:
        """Rounds of this shape. The later ones are shortened if the deadline demands it."""
        space, pucch = self._space, 0 if self._space.link.timing.is_uplink else 1
        later = [shape]
        if not space.is_uniform:
            later += [
                shape._replace(symbols=symbols, repetitions=repetitions, cdm_groups=groups)
                for repetitions in space.repetitions[::-1]
                for symbols in space.symbols[::-1]
                for groups in space.cdm_groups
                if repetitions <= shape.repetitions and symbols <= shape.symbols
            ]
        for each in later if rounds > 1 else [shape]:
            plan = tuple(
                (each if nu else shape)._replace(
                    rv=VERSION_CYCLE[nu], pucch_symbols=pucch if nu < rounds - 1 else 0
                )
                for nu in range(rounds)
            )
            has_data = space.link.elements(each.symbols, each.cdm_groups)
            if has_data and space.duration(plan) <= space.deadline:
                return plan
        return None

    def _widened(self, plan: Plan, prbs: int) -> Plan | None:
        """The first round on ``prbs``, and the others with about as many resource elements."""
        first, timing = plan[0]._replace(prbs=prbs), self._space.link.timing
        # Where the first grant can be missed, a reserved MCS is often too weak a start.
        for states_size in (timing.has_pdcch(0) and self._space.link.grant_loss > 0, False):
            later = (_same_area(first, each._replace(states_size=states_size)) for each in plan[1:])
            if snapped := self._space.snapped((first, *later)):
                return snapped
        return None

    def _affordable(self, plans: "_Plans", number: int, bound: float) -> int:
        """How many of the first ``plans`` may cost under ``bound``, were round ``number`` sure."""
        if bound == math.inf:
            return len(plans)

        def is_dear(place: int) -> bool:
            plan = plans[place]
            return (
                plan is not None
                and self._scorer.floor(self._with_sure_rounds(number, plan)) >= bound
            )

        return bisect_left(range(len(plans)), True, key=is_dear)

    def _fit_last(self, plan: Plan, bound: float) -> Plan | None:
        """``plan`` with the best PRBs in its last round. None if it cannot cost under ``bound``."""
        last = len(plan) - 1
        widths = self._space.widths(plan, last)
        if bound < math.inf and not self._with_sure_rounds(last, plan).is_met:
            return None
        plans = _Plans(lambda prbs: (*plan[:last], plan[last]._replace(prbs=prbs)), widths)
        end = self._affordable(plans, last, bound)
        return _best_of(plans, end, min(bisect_left(widths, plan[last].prbs), end - 1), self.score)

    def _descend(self, best: Plan, firsts: list[Choice]) -> None:
        for _ in range(_MOST_SWEEPS):
            before = best
            for number in range(len(best)):
                moves = list(self._moves(best[number], number, len(best)))
                if not number:
                    moves += [each._replace(pucch_symbols=best[0].pucch_symbols) for each in firsts]
                for moved in moves:
                    plan = self._space.snapped((*best[:number], moved, *best[number + 1 :]))
                    plan = plan and self._fit_last(plan, self.score(best).cost)
                    if plan and _beats(self.score(plan), self.score(best)):
                        best = plan
            if best == before:
                return

    def _moves(self, each: Choice, number: int, rounds: int) -> Iterator[Choice]:
        space = self._space
        shapes = [each._replace(cdm_groups=groups) for groups in space.cdm_groups]
        for name, values, steps in (
            ("symbols", space.symbols, (-4, -2, -1, 1, 2, 4)),
            ("repetitions", space.repetitions, (-1, 1)),
            ("bits_per_symbol", space.modulations, (-1, 1)),
        ):
            place = values.index(getattr(each, name))
            near = {values[min(max(place + step, 0), len(values) - 1)] for step in steps}
            shapes += [each._replace(**{name: value}) for value in sorted(near)]  # type: ignore[arg-type]
        for shape in shapes:
            if shape != each:
                yield _same_area(each, shape)
                # Under a deadline or a power limit, a round may simply need more or less.
                if number < rounds - 1:
                    yield shape
        if number < rounds - 1:
            step = max(each.prbs // 5, 2)
            yield from (each._replace(prbs=each.prbs + more) for more in (-1, 1, -step, step))
            if isinstance(space.link.answers, Pucch):
                yield each._replace(pucch_symbols=3 - each.pucch_symbols)
        if number:
            yield from (each._replace(rv=rv) for rv in range(4) if rv != each.rv)
            if space.link.grant_loss and space.link.timing.has_pdcch(0):
                for rv in (each.rv, 0, 3):
                    yield each._replace(states_size=not each.states_size, rv=rv)

    def _with_other_pucch(self, plan: Plan) -> Iterator[Plan]:
        """Equal rounds with a PUCCH of two symbols, on any PRBs."""
        if isinstance(self._space.link.answers, Pucch) and len(plan) > 1:
            longer = (*(each._replace(pucch_symbols=2) for each in plan[:-1]), plan[-1])
            widths = self._space.widths(plan, 0)
            plans = _Plans(partial(self._widened, longer), widths)
            if found := _best_of(plans, len(plans), widths.index(plan[0].prbs), self.score):
                yield found


class _Plans:
    """The plan for each of some ``widths``, built when asked for. None where it is not legal."""

    def __init__(self, build: Callable[[int], Plan | None], widths: list[int]) -> None:
        self._build, self._widths = cache(build), widths

    def __len__(self) -> int:
        return len(self._widths)

    def __getitem__(self, place: int) -> Plan | None:
        return self._build(self._widths[place])


def _same_area(old: Choice, new: Choice) -> Choice:
    area = old.prbs * old.symbols * old.repetitions
    return new._replace(prbs=max(round(area / (new.symbols * new.repetitions)), 1))


def _beats(new: Scored, old: Scored) -> bool:
    if old.is_met:
        return new.cost < _GAIN * old.cost
    return new.is_met or new.rank[0] < _GAIN_IN_EPSILON * old.rank[0]


def _best_of(plans: _Plans, end: int, place: int, score: _Score) -> Plan | None:
    """The best of the first ``end`` plans, by a pattern search from ``place``."""

    def rank(place: int) -> tuple[float, float]:
        plan = plans[place]
        return score(plan).rank if plan else (math.inf, 0.0)

    if not end:
        return None
    step = max(place // 4, 1)
    while step:
        near = (min(place + step, end - 1), max(place - step, 0))
        if (moved := next((k for k in near if rank(k) < rank(place)), None)) is not None:
            place, step = moved, step + (step + 1) // 2
        elif place == end - 1 and rank(place)[0] > 2:
            break
        else:
            step //= 2
    return plans[place]
