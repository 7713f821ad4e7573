"""The columns of a result row that hold a design's times and error probabilities."""

import math
from typing import Any

from vlnsf_ray.bounds.law import SMALLEST
from vlnsf_ray.bounds.theorem import Performance, Times
from vlnsf_ray.evaluation.error_bars import Estimate
from vlnsf_ray.evaluation.performance import layouts_of, model_of, rounds_of, with_dropping
from vlnsf_ray.evaluation.rows.question import Row, in_milliseconds
from vlnsf_ray.readers.error_limits import ONLY_AN_ALLOWANCE, is_only_a_limit
from vlnsf_ray.spec.design import AnyDesign
from vlnsf_ray.spec.study import Study

# A standard error is itself noisy, so a small excess over the precision deserves no warning.
_TOLERATED_SHORTFALL = 2.0
# When the allowance for unseen failures reaches this, one heavily weighted packet is about a tenth
# of ε.
_HEAVY_SHARE = 0.3


def measure_columns(study: Study, estimate: Estimate[Any]) -> Row:
    """The columns for the times, ε and the parts of ε, averaged over sent and dropped packets."""
    design, q, result = estimate.design, estimate.design.q, estimate.performance
    cases = rounds_of(study).cases(design)
    may_end_early = any(case.feedback.p_cs[: len(design.schedule) - 1].any() for case in cases)
    # Cap the total at 1. Only the union bound on undetected errors can push it higher.
    undetected = min(result.undetected, 1 - result.false_ack - result.timeout)
    last = design.gammas[-1]
    always_accepts = study.code is not None and last <= study.least_log_odds
    times: Row = {}
    for name, time, stderr in zip(
        Times._fields, result.times(q), estimate.time_stderrs, strict=True
    ):
        times |= {name: time, f"{name}_stderr": time * stderr}
    row: Row = {
        **times,
        **in_milliseconds(study, times),
        **_efficiency_columns(study, result),
        "transmissions": q * result.transmissions,
        "delivered": (q * estimate.stopped).tolist(),
        "epsilon_undetected": max(q * undetected, SMALLEST),
        "epsilon_false_ack": max(q * result.false_ack, SMALLEST * may_end_early),
        "epsilon_timeout": max(q * result.timeout, 0.0 if always_accepts else SMALLEST),
        "epsilon_dropped": 1 - q,
    }

    row |= rounds_of(study).error_columns(estimate.heard, undetected + result.timeout)
    if estimate.devices is not None:
        row["devices"] = estimate.devices
    return row | error_columns(study, estimate)


def _efficiency_columns(study: Study, result: Performance) -> Row:
    """Throughput (``rate``) and Eb/N0 per delivered bit. Both are null if ε is 1 or more."""
    delivered = study.requirement.bits * (1 - result.epsilon)
    if delivered <= 0:
        return {}
    row: Row = {"rate": delivered / result.airtime}
    if (es_n0 := model_of(study).es_n0) is not None:
        row["ebn0_db"] = 10 * math.log10(es_n0 * result.forward_uses / delivered)
    return row


def error_columns(study: Study, estimate: Estimate[Any]) -> Row:
    """The columns for ε, its limits, the sample size, and any warning about their accuracy."""
    warnings, q = study.warnings, estimate.design.q
    warnings += rounds_of(study).warnings(estimate.design)
    warnings += filter(None, [rate_warning(study, estimate.design)])
    row: Row = {
        "epsilon": with_dropping(estimate.performance.epsilon, q),
        "epsilon_upper": with_dropping(estimate.epsilon_upper, q),
        "epsilon_lower": min(1 - q + q * estimate.epsilon_lower, 1.0),
        "samples": estimate.sampling.size,
        "errors": estimate.errors,
        "method": estimate.sampling.method and estimate.sampling.method.value,
    }
    if is_only_a_limit(row, is_real_code=study.code is not None):
        warnings.append(f"{ONLY_AN_ALLOWANCE}.".capitalize())
    if estimate.shortfall > _TOLERATED_SHORTFALL:
        warnings.append(_too_few_samples(study, estimate))
    if estimate.on_spike:
        warnings.append(
            "gamma_dec lies just under a value that the metric takes very often, where the "
            "results change abruptly. Move gamma_dec by 0.1 either way to see by how much."
        )
    return row | {"warning": " ".join(warnings) or None}


def rate_warning(study: Study, design: AnyDesign) -> str | None:
    """What the code has to say of the first round's rate. A grant's is legal, or it is refused."""
    if study.code is None:
        return None
    from vlnsf_ray.evaluation.real_code.versions import coded_bits

    first = coded_bits(model_of(study), layouts_of(study, design)[0])
    return study.code.rate_warning(study.requirement.bits, first)


def _too_few_samples(study: Study, estimate: Estimate[Any]) -> str:
    """The warning for a missed precision. It lists only the quantities that miss it."""
    sampling, (stderr, unseen), causes = estimate.sampling, estimate.relative_errors, []
    if stderr > sampling.precision:
        causes.append(f"the standard error is {100 * stderr:.3g}% of epsilon")
    if unseen > 2 * sampling.precision:
        causes.append(
            f"errors too rare to show in {sampling.size:,} samples could add "
            f"{100 * math.expm1(unseen):.3g}% to epsilon"
        )
    times = estimate.time_stderr
    if times > sampling.time_precision:
        causes.append(f"the times have a standard error of {100 * times:.2g}%")
    text = (
        f"Too few samples for search.precision = {study.search.precision:g}, even at the sampling "
        f"limit: {', and '.join(causes)}. Quote epsilon_upper."
    )
    if sampling.method is None and model_of(study).fades_last and unseen > _HEAVY_SHARE:
        text += (
            " A few heavily weighted packets carry the estimate, so its standard error is itself "
            "uncertain."
        )
    return text
