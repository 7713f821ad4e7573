"""The fixed-length, no-feedback code that a variable-length design is compared with."""

import math
from typing import NamedTuple

from vlnsf_ray.baseline.block_bounds import BlockLayout
from vlnsf_ray.baseline.dropping import Dropping, SentFraction, quickest_length
from vlnsf_ray.baseline.formulas import Bound, Formulas, formulas_of
from vlnsf_ray.baseline.integer_search import first_true
from vlnsf_ray.baseline.sampled import FixedParameters, Measured, SampledBaseline
from vlnsf_ray.baseline.tilted_sums import probability
from vlnsf_ray.bounds.theorem import Times
from vlnsf_ray.evaluation.performance import outage_advice
from vlnsf_ray.evaluation.rows.question import Row, question_columns
from vlnsf_ray.evaluation.source import Source
from vlnsf_ray.readers.error_limits import ONLY_AN_ALLOWANCE, is_only_a_limit
from vlnsf_ray.readers.verdicts import TOO_CLOSE
from vlnsf_ray.spec.study import Study

_LONG_CODE = 256
# An upper limit this many times ε gets a warning. A real code's is less precise by design.
_LOOSE_BOUND, _LOOSE_COUNT = 1.25, 1.75


class Rival(NamedTuple):
    """The fixed-length codes that meet a study's requirement, if any does."""

    shortest: int | None = None
    quickest: Dropping | None = None
    # Where the quickest time may lie, given the error of an approximation. Without a code, inf.
    time_range: tuple[float, float] = (math.inf, math.inf)
    # The bound of a random code.
    method: str | None = None
    # Its times, where they are not simply its length.
    own_times: Times | None = None
    # The blocks and pilots of a real code's shortest length.
    layout: BlockLayout | None = None

    @property
    def times(self) -> Times | None:
        """Those of the quickest code. Sent once, every packet takes the code's whole length."""
        if self.own_times or self.quickest is None:
            return self.own_times
        time = self.quickest.time
        return Times(time, time, time, delivery_time=self.quickest.blocklength)


def _shortest_by_formula(study: Study, bound: Bound, quick: Bound) -> int | None:
    requirement, unit = study.requirement, study.search.multiple_of
    # The margin lets a bound that equals the target, such as 2^−n, meet it despite rounding.
    goal, limit = math.log(requirement.epsilon) + 1e-12, requirement.max_latency // unit
    guess = first_true(lambda n: quick(n * unit) <= goal, requirement.bits // unit, limit, step=64)
    units = first_true(lambda n: bound(n * unit) <= goal, guess or limit, limit)
    return units and units * unit


def _rival_by_formula(study: Study, formulas: Formulas, sent_fraction: SentFraction) -> Rival:
    target, limit = study.requirement.epsilon, study.requirement.max_latency

    def ranking(n: int) -> float:
        # The exact bounds of a long code are slow, and add nothing where the quick one applies.
        is_enough = n > _LONG_CODE and formulas.quick(n) < 0
        return math.exp(formulas.quick(n) if is_enough else formulas.achievable(n))

    def at_best(n: int) -> float:
        # An error in the odds ε/(1 − ε), so that a code that is sure to fail stays so.
        log_epsilon = formulas.achievable(n)
        return log_epsilon - math.log1p(-math.expm1(formulas.error) * math.expm1(log_epsilon))

    def at_worst(n: int) -> float:
        return min(formulas.achievable(n) + formulas.error, formulas.proven(n))

    def code(bound: Bound, n: int) -> Dropping:
        return Dropping(n, sent_fraction(math.exp(bound(n)), target))

    def time(bound: Bound, known: int | None) -> float:
        """Of the ``known`` length if it drops packets under ``bound``, or else the shortest."""
        if known and (dropping := code(bound, known)).q < 1 and known != shortest:
            return dropping.time
        n = _shortest_by_formula(study, bound, formulas.quick)
        return math.inf if n is None else code(bound, n).time

    shortest = _shortest_by_formula(study, formulas.achievable, formulas.quick)
    unit = study.search.multiple_of
    n = (
        shortest
        and quickest_length(ranking, shortest, limit, target, sent_fraction, unit).blocklength
    )
    quickest = code(formulas.achievable, n) if n else None
    return Rival(shortest, quickest, (time(at_best, n), time(at_worst, n)), formulas.method)


def fixed_length_rival(study: Study, source: Source, sent_fraction: SentFraction) -> Rival:
    """The shortest fixed-length code, and the quickest that drops packets by ``sent_fraction``."""
    if formulas := formulas_of(study):
        return _rival_by_formula(study, formulas, sent_fraction)
    baseline = SampledBaseline(study, source, FixedParameters())
    if (found := baseline.shortest(precise=False)) is None:
        return Rival(method=baseline.method)
    quickest = baseline.quickest(found, sent_fraction)
    return Rival(baseline.occupied(found.layout), quickest, (quickest.time,) * 2, baseline.method)


def baseline_row(
    study: Study, source: Source, blocklength: int | None, fixed: FixedParameters
) -> Row:
    """The bounds at ``blocklength``, or those of the shortest code that meets the target.

    Where no code does, the row has no blocklength and gives the bounds at max_latency.
    """
    limit = study.requirement.max_latency
    if formulas := formulas_of(study):
        n = blocklength or _shortest_by_formula(study, formulas.achievable, formulas.quick)
        row = _formula_columns(formulas, n or limit)
        if study.channel.kind == "awgn":
            # Programs read these two on this channel, which has no sampling error.
            row |= {"epsilon_upper": row["epsilon"], "samples": 0}
        # The margin lets a bound that equals the target meet it despite rounding.
        lower = upper = row["epsilon"] / (1 + 1e-12)
    else:
        baseline = SampledBaseline(study, source, fixed)
        found = None if blocklength else baseline.shortest(precise=True)
        n = blocklength or (baseline.occupied(found.layout) if found else None)
        if n and found and found.layout.blocklength < n:
            found = min(found, baseline.best_within(n), key=lambda each: each.epsilon_upper)
        found = found or baseline.best_within(n or limit)
        row = _sampled_columns(study, found, n)
        lower, upper = found.epsilon_lower, found.epsilon_upper
    return question_columns(study) | row | verdict_columns(study, n, lower, upper)


def verdict_columns(study: Study, n: int | None, lower: float, upper: float) -> Row:
    """Whether a code of ``n`` channel uses, with these limits on ε, meets the requirement."""
    target, limit = study.requirement.epsilon, study.requirement.max_latency
    reason: str | None
    if n is None:
        subject = "length of this code" if study.code else "fixed-length code"
        reason = f"no {subject} was found that meets the target in {limit} channel uses"
        reason += outage_advice(study)
    elif n > limit:
        reason = f"{n} channel uses exceed max_latency = {limit}"
    elif lower <= target < upper:
        reason = f"{TOO_CLOSE}: the target lies within the confidence limits of epsilon"
    else:
        missed = f"the {'code' if study.code else 'bound'} does not meet the target"
        reason = None if upper <= target else f"{missed} in {n} channel uses"
    return {"feasible": reason is None, "reason": reason, "blocklength": n}


def _formula_columns(formulas: Formulas, n: int) -> Row:
    epsilon = probability(formulas.achievable(n))
    row: Row = {"method": formulas.method, "epsilon": epsilon}
    if formulas.best_scale is not None:
        row["s"] = formulas.best_scale(n)
    if formulas.converse is not None:
        # The two can meet, and rounding must not then put them out of order.
        row["epsilon_converse"] = min(probability(formulas.converse(n)), epsilon)
    return row | {"epsilon_proven": probability(formulas.proven(n))}


def _sampled_columns(study: Study, found: Measured, blocklength: int | None) -> Row:
    return {"s": found.layout.s} | measured_columns(study, found, blocklength, "RCUs")


def measured_columns(study: Study, found: Measured, blocklength: int | None, method: str) -> Row:
    """The ε of a sampled code, its blocks, and its warnings."""
    code, warnings = found.layout, study.warnings
    row: Row = {
        "method": method,
        "epsilon": found.epsilon,
        "epsilon_lower": found.epsilon_lower,
        "epsilon_upper": found.epsilon_upper,
        "samples": found.samples,
        "errors": found.errors,
    }
    if study.channel.has_pilots:
        row |= {"n_tot": code.length * study.channel.blocks, "n_p": code.n_p, "blocks": code.blocks}
    if blocklength and code.blocklength < blocklength:
        warnings.append(f"whole blocks fill {code.blocklength} of the {blocklength} channel uses")
    if is_only_a_limit(row, is_real_code=study.code is not None):
        warnings.append(ONLY_AN_ALLOWANCE)
    elif found.epsilon_upper > (_LOOSE_COUNT if study.code else _LOOSE_BOUND) * found.epsilon:
        warnings.append("epsilon rests on few samples; rely on epsilon_upper")
    return row | {"warning": "; ".join(warnings) or None}
