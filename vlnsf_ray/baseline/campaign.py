"""The rows of the fixed-length baseline, at each point of a campaign."""

from collections.abc import Mapping
from typing import Any

import pyarrow as pa

from vlnsf_ray.baseline.sampled import Pins, check_blocklength, choices_of
from vlnsf_ray.baseline.shortest import baseline_row
from vlnsf_ray.errors import InputError
from vlnsf_ray.evaluation.campaign import OnProgress
from vlnsf_ray.evaluation.performance import model_of
from vlnsf_ray.evaluation.real_code.forecast import announce_counting
from vlnsf_ray.evaluation.rows.question import question_columns
from vlnsf_ray.evaluation.sources import Sources
from vlnsf_ray.interrupts import plain_interrupts
from vlnsf_ray.spec.campaign import Campaign
from vlnsf_ray.spec.fields import SCALES
from vlnsf_ray.spec.values import within
from vlnsf_ray.store.schema import INT, QUESTION, REAL, TEXT, as_in_results, with_name

_FIXED_LENGTH = pa.schema(
    [
        *as_in_results(f"{QUESTION} feasible reason"),
        ("blocklength", INT),
        *as_in_results("epsilon epsilon_upper"),
        ("epsilon_proven", REAL),
        ("epsilon_converse", REAL),
        ("method", TEXT),
        ("blocks", INT),
        *as_in_results("n_tot n_p s samples seed warning code"),
        ("random_coding_epsilon", REAL),
        ("random_coding_blocklength", INT),
        *as_in_results("converse_blocklength"),
    ]
)


@plain_interrupts()
def fixed_length_campaign(
    campaign: Campaign, given: Mapping[str, Any], on_progress: OnProgress | None = None
) -> pa.Table:
    """The baseline of every point, once all points have accepted the arguments ``given``."""
    channel = campaign.studies[0].channel
    blocklength, n_tot, n_p = (
        within(given[name], name, 1, channel.most_uses) for name in ("blocklength", "n_tot", "n_p")
    )
    s = within(given["s"], "s", *SCALES)
    for name in ("n_tot", "n_p", "s"):
        if given[name] is not None and not channel.has_pilots:
            raise InputError(
                f"{name} describes fading blocks, and {channel.kind} has none; omit it"
            )

    row_of = baseline_row
    if campaign.studies[0].code is not None:
        # Only a study with a code pays for loading the decoder.
        from vlnsf_ray.baseline.coded import coded_row

        if s is not None:
            raise InputError("s: a real code is decoded with s = 1; omit it")
        row_of = coded_row

    pins = Pins(n_tot, n_p, s)
    if blocklength:
        for study in campaign.studies:
            check_blocklength(study, blocklength)
    for study in {
        (
            e.channel.blocks,
            e.channel.round_unit,
            e.channel.needs_pilots,
            e.requirement.max_latency,
        ): e
        for e in campaign.studies
    }.values():
        choices_of(study, pins, blocklength or study.requirement.max_latency)

    announce_counting(campaign.studies)
    rows: list[dict[str, Any]] = []
    known: dict[tuple[object, ...], dict[str, Any]] = {}
    sources = Sources()
    for study in campaign.studies:
        if on_progress is not None:
            on_progress(len(rows), len(campaign.studies))
        forward, need = study.channel.forward_key(), study.requirement
        source = sources.get(model_of(study), study.seed, None)
        # The feedback link, the objective and the bound play no part in a baseline.
        key = (forward, need.bits, need.max_latency, need.epsilon)
        if key not in known:
            known[key] = row_of(study, source, blocklength, pins)
        rows.append(known[key] | question_columns(study) | {"code": known[key].get("code")})
    return with_name(pa.Table.from_pylist(rows, schema=_FIXED_LENGTH), campaign.name)
