"""The rows of a given design, at each point of a campaign."""

from collections.abc import Callable, Mapping
from typing import Any

import pyarrow as pa

from vlnsf_ray.evaluation.error_bars import Estimate, confirm
from vlnsf_ray.evaluation.performance import with_dropping
from vlnsf_ray.evaluation.real_code.forecast import announce_counting
from vlnsf_ray.evaluation.rows.measures import measure_columns
from vlnsf_ray.evaluation.rows.packet_limit import why_limited
from vlnsf_ray.evaluation.rows.question import Row, code_columns, design_columns, question_columns
from vlnsf_ray.evaluation.rows.verdicts import TOO_CLOSE, told_apart
from vlnsf_ray.evaluation.source import Source
from vlnsf_ray.evaluation.sources import Sources
from vlnsf_ray.interrupts import plain_interrupts
from vlnsf_ray.spec.campaign import Campaign
from vlnsf_ray.spec.design import Design
from vlnsf_ray.spec.design_input import build_design, read_schedule, with_rows_code
from vlnsf_ray.spec.study import Study
from vlnsf_ray.store.schema import results_table
from vlnsf_ray.threads import one_thread

OnProgress = Callable[[int, int], None]


def evaluate_campaign(
    campaign: Campaign, design: Mapping[str, Any], on_progress: OnProgress | None = None
) -> pa.Table:
    """Evaluate the arguments ``design`` at every point, once all points have accepted them."""
    pairs = designs_of(campaign, design)
    announce_counting([study for study, _ in pairs])
    return evaluate_designs(pairs, campaign.name, on_progress)


def evaluate_designs(
    pairs: list[tuple[Study, Design]], name: str, on_progress: OnProgress | None = None
) -> pa.Table:
    """The row of each study's design."""
    rows: list[Row] = []
    sources = Sources()
    with one_thread(), plain_interrupts():
        for study, each in pairs:
            if on_progress is not None:
                on_progress(len(rows), len(pairs))
            rows.append(design_row(study, sources.of(study), each))
    return results_table(rows, name)


def designs_of(campaign: Campaign, given: Mapping[str, Any]) -> list[tuple[Study, Design]]:
    """Each study, with the code of a row that was ``given``, and its design."""
    if given.get("schedule") is not None:
        given = {**given, "schedule": read_schedule(given["schedule"])}
    studies = [with_rows_code(study, given.get("schedule")) for study in campaign.studies]
    # A code that cannot be built is refused before any work.
    code_columns(studies[0])
    return [(study, build_design(study, **given)) for study in studies]


def design_row(study: Study, source: Source, design: Design) -> Row:
    """The row of a given design. It is feasible if the upper limit of ε meets the target."""
    estimate = confirm(study, design, source.fresh)
    row = question_columns(study) | design_columns(study, design)
    row |= measure_columns(study, estimate)
    target = study.requirement.epsilon
    row |= {"feasible": row["epsilon_upper"] <= target, "trials": 0}
    if not row["feasible"]:
        row["reason"] = why_limited(study, estimate) or _why_not_shown(study, estimate, row)
    return row


def _why_not_shown(study: Study, estimate: Estimate, row: Row) -> str:
    """A design misses its target only if the lower limit of ε does."""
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
