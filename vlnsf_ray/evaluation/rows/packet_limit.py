"""The ``reason`` of a real code's row when ``search.max_packets`` leaves the verdict open."""

from typing import Any

from vlnsf_ray.evaluation.error_bars import Estimate
from vlnsf_ray.evaluation.performance import with_dropping
from vlnsf_ray.readers.verdicts import TOO_CLOSE, told_apart
from vlnsf_ray.spec.study import Study


def why_limited(study: Study, estimate: Estimate[Any]) -> str | None:
    """The ``reason`` for a missed target if more packets might have shown it met, else None."""
    target, q, packets = study.requirement.epsilon, estimate.design.q, estimate.sampling.size
    if study.code is None or estimate.shortfall <= 1:
        return None
    if with_dropping(estimate.epsilon_lower, q) > target:
        return None
    wanted, upper = told_apart(target, with_dropping(estimate.epsilon_upper, q))
    return (
        f"{TOO_CLOSE}: sampling stopped at search.max_packets. {packets:,} packets show only "
        f"that epsilon is under {upper}, and do not rule out the target of {wanted}. "
        "Raise that limit."
    )
