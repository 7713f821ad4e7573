"""The columns of a result row that say how its search ended."""

from collections.abc import Callable
from typing import Any

from vlnsf_ray.evaluation.error_bars import Estimate
from vlnsf_ray.evaluation.performance import model_of, outage_advice
from vlnsf_ray.evaluation.rows.measures import error_columns, measure_columns
from vlnsf_ray.evaluation.rows.packet_limit import why_limited
from vlnsf_ray.evaluation.rows.question import Row, design_columns
from vlnsf_ray.readers.verdicts import told_apart
from vlnsf_ray.search.driver import Confirmed
from vlnsf_ray.spec.study import Study


def outcome_columns(
    study: Study, best: Confirmed[Any], why: Callable[[Study, Estimate[Any]], str]
) -> Row:
    """The columns for the design, its times and its ε, or for why no feasible design was found."""
    is_met = best.is_met
    # If the packet limit left it open whether the target is met, the design is still reported, so
    # that the user can evaluate it with more packets.
    limited = None if is_met else why_limited(study, best.estimate)
    if is_met or limited:
        row = design_columns(study, best.design) | measure_columns(study, best.estimate)
        return row | ({"feasible": True} if is_met else {"feasible": False, "reason": limited})
    reason = why(study, best.estimate)
    return error_columns(study, best.estimate) | {"feasible": False, "reason": reason}


def nearest_miss(study: Study, found: Estimate[Any]) -> str:
    """The target and the lowest ε reached, with the digits that tell them apart."""
    row, wanted = error_columns(study, found), study.requirement.epsilon
    target, lowest, upper = told_apart(wanted, row["epsilon"], row["epsilon_upper"])
    text = f"epsilon {target}: the lowest reached is {lowest}"
    return text if row["epsilon"] > wanted else f"{text}, but its upper confidence limit is {upper}"


def why_missed(study: Study, found: Estimate[Any]) -> str:
    """The ``reason``, for free rounds."""
    requirement, epsilon = study.requirement, error_columns(study, found)["epsilon"]
    cures = "Raise max_latency or epsilon, send fewer bits, or improve the channel"
    if model_of(study).fades_last and found.performance.timeout > epsilon / 2:
        cures = "Most of that is outage, in which the channel is too weak until the deadline"
    cures += outage_advice(study)
    keys = "n_tot", "n_f", "n_p", "symbols", "feedback_symbols"
    if narrowed := [f"search.{key}" for key in keys if getattr(study.search, key) != "any"]:
        cures += f"; or widen {' or '.join(narrowed)}"
    return (
        f"No design was found that delivers {requirement.bits} bits within "
        f"{requirement.max_latency} channel uses at {nearest_miss(study, found)}. {cures}."
    )
