"""Plans with one round more, or one fewer."""

from collections.abc import Iterator

from vlnsf_ray.search.equal.sizes import nearest
from vlnsf_ray.search.schedules.plans import Plan, PlanRules


def insertions(rules: PlanRules, plan: Plan) -> Iterator[list[Plan]]:
    """For each round, a list of plans with that round split in two at various points.

    The last round is also tried with a copy of itself appended. Yields nothing if the plan already
    has the most rounds allowed.
    """
    stages = plan.stages
    for place, stage in enumerate(stages if len(stages) < rules.most_rounds else ()):
        is_last = place == len(stages) - 1
        # The last round has no feedback, so its thresholds do not suit a round that does. Copy
        # those of the round before.
        model = stages[place - 1] if is_last and place > 0 else stage
        n_f = nearest(rules.space.n_f, model.n_f or len(stages) + 4)
        splits, layout = [], rules.layouts(plan)[place]
        for share in (0.15, 0.5, 0.85, *[0.3, 1.0] * is_last):
            n = max(round(share * stage.n), 1)
            n_p = rules.pilots_for(n, layout)
            early = model._replace(n=n, n_f=n_f, n_p=n_p)
            rest = stage.n - n or stage.n
            late = stage._replace(n=rest, n_p=rules.pilots_for(rest, layout))
            splits.append([*stages[:place], early, late, *stages[place + 1 :]])
        if plans := [each for split in splits if (each := rules.plan(split, plan.s, place))]:
            yield plans


def removals(rules: PlanRules, plan: Plan) -> Iterator[Plan]:
    """Plans with two neighbouring rounds merged, or with the last one gone."""
    stages = plan.stages
    shorter = [stages[:-1]] if len(stages) > 1 else []
    for place in range(len(stages) - 1):
        merged = stages[place + 1]._replace(n=stages[place].n + stages[place + 1].n)
        shorter.append((*stages[:place], merged, *stages[place + 2 :]))
    yield from (each for kept in shorter if (each := rules.plan(kept, plan.s)) is not None)
