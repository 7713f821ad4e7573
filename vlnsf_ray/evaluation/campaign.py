"""The ``evaluate`` command: the result row of a given design, for each study of a campaign."""

from collections.abc import Mapping
from typing import Any

from vlnsf_ray.evaluation.error_bars import Estimate, confirm
from vlnsf_ray.evaluation.performance import rounds_of, with_dropping
from vlnsf_ray.evaluation.rows.measures import measure_columns
from vlnsf_ray.evaluation.rows.packet_limit import why_limited
from vlnsf_ray.evaluation.rows.question import Row, code_columns, design_columns, question_columns
from vlnsf_ray.evaluation.rows_code import with_rows_code
from vlnsf_ray.evaluation.source import Source
from vlnsf_ray.readers.verdicts import TOO_CLOSE, told_apart
from vlnsf_ray.spec.command import Evaluate
from vlnsf_ray.spec.design import AnyDesign
from vlnsf_ray.spec.studies import Campaign, by_code
from vlnsf_ray.spec.study import Study


def evaluate_points(campaign: Campaign, given: Mapping[str, Any]) -> list[Study]:
    """The campaign's studies, each set to evaluate the design ``given``.

    The design is validated against every study before any is returned.
    """
    pairs = designs_of(campaign, given)
    return [study.changed(command=Evaluate(design=design)) for study, design in pairs]


def designs_of(campaign: Campaign, given: Mapping[str, Any]) -> list[tuple[Study, AnyDesign]]:
    """Each study, paired with the design that the arguments ``given`` describe for it.

    ``given["schedule"]``, if present, must come from ``read_schedule``.
    """
    studies = [with_rows_code(study, given) for study in campaign.studies]
    # Build each code once, so that an invalid one is refused before any work starts.
    for alike in by_code(studies):
        code_columns(alike[0])
    return [(study, rounds_of(study).read(study, given)) for study in studies]


def design_row(study: Study, source: Source, design: AnyDesign) -> Row:
    """The row of a given design. It is feasible if the upper limit of ε meets the target."""
    estimate = confirm(study, design, source.fresh)
    row = question_columns(study) | design_columns(study, design)
    row |= measure_columns(study, estimate)
    target = study.requirement.epsilon
    row |= {"feasible": row["epsilon_upper"] <= target, "trials": 0}
    if not row["feasible"]:
        row["reason"] = why_limited(study, estimate) or _why_not_shown(study, estimate, row)
    return row


def _why_not_shown(study: Study, estimate: Estimate[Any], row: Row) -> str:
    """The ``reason`` of an infeasible row: a clear miss only if ε's lower limit exceeds the target.

    Otherwise the confidence limits straddle the target, and the result is too close to tell.
    """
    lowest = with_dropping(estimate.epsilon_lower, estimate.design.q)
    target, epsilon, lower, upper = told_apart(
        study.requirement.epsilon, row["epsilon"], lowest, row["epsilon_upper"]
    )
    if lowest > study.requirement.epsilon:
        return f"Epsilon, {epsilon}, is above the target of {target}."
    return (
        f"{TOO_CLOSE}: epsilon is {epsilon}, and its 99% limits, {lower} and {upper}, lie either "
        f"side of the target of {target}. A lower search.precision draws more samples."
    )
