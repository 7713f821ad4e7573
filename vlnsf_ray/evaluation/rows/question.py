"""The columns of a result row that state the study's settings, its code and its design.

Rows are plain dictionaries. A column that a row leaves out is null.
"""

import json
from typing import Any

from vlnsf_ray.channels.layouts import RoundLayout
from vlnsf_ray.evaluation.performance import layouts_of, model_of, rounds_of
from vlnsf_ray.spec.design import AnyDesign
from vlnsf_ray.spec.study import Study

Row = dict[str, Any]
# A study's row, and the columns of its trials.
Solved = tuple[Row, dict[str, list[Any]]]


def question_columns(study: Study) -> Row:
    """The columns that state the study's settings: channel, requirement, code and seed."""
    parameters = study.channel.parameters()
    requirement = study.requirement
    return {
        "channel": study.channel.kind,
        "snr_db": parameters.pop("snr_db", None),
        "feedback_snr_db": parameters.pop("feedback_snr_db", None),
        "channel_parameters": json.dumps(parameters, sort_keys=True, default=str),
        "bits": requirement.bits,
        "max_latency": requirement.max_latency,
        **in_milliseconds(study, {"max_latency": requirement.max_latency}),
        "target_epsilon": requirement.epsilon,
        "objective": requirement.objective,
        "bound": requirement.bound,
        **({"period_ms": requirement.period_ms} if requirement.period_ms else {}),
        "rounds": study.search.rounds,
        "code": study.code and json.dumps({"kind": study.code.kind, **study.code.parameters()}),
        "seed": study.seed,
        # A study has the same hash under every command.
        "study": (study.changed(command=None) if study.command else study).key,
    }


def code_columns(study: Study, first: RoundLayout | None = None) -> Row:
    """The ``code`` column, in enough detail to implement the code.

    The 5G code's base graph depends on the length of the ``first`` round.
    """
    if study.code is None:
        return {}
    from vlnsf_ray.codes.codec import build_codec
    from vlnsf_ray.evaluation.real_code.versions import coded_bits

    codec = build_codec(study.code, study.requirement.bits, study.channel)
    if first is not None:
        codec = codec.for_layout(first, coded_bits(model_of(study), first))
    return {"code": json.dumps(codec.description(), separators=(",", ":"))}


def in_milliseconds(study: Study, times: Row) -> Row:
    """A ``_ms`` column for each of ``times`` in channel uses, if the channel has a symbol rate."""
    rate = study.channel.uses_per_ms
    return {f"{name}_ms": value / rate for name, value in times.items()} if rate else {}


def design_columns(study: Study, design: AnyDesign) -> Row:
    """The columns that state a design, and its code."""
    row: Row = {"max_rounds": len(design.schedule), "q": design.q}
    if study.channel.has_grid:
        symbol = study.channel.round_unit
        row["timeline"] = [
            {key: getattr(each, key) / symbol for key in ("start", "decoded", "known")}
            for each in rounds_of(study).timeline(design)
        ]
    return (
        row
        | rounds_of(study).columns(study, design)
        | code_columns(study, layouts_of(study, design)[0])
    )
