"""The columns of a result row that state the study's settings, its code and its design.

Rows are plain dictionaries. A column that a row leaves out is null.
"""

import json
from typing import Any

from vlnsf_ray.evaluation.performance import layouts_of, model_of
from vlnsf_ray.evaluation.source import RoundLayout
from vlnsf_ray.spec.design import Design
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

    codec = build_codec(study.code, study.requirement.bits)
    if first is not None:
        codec = codec.for_first_round(coded_bits(model_of(study), first))
    return {"code": json.dumps(codec.description(), separators=(",", ":"))}


def in_milliseconds(study: Study, times: Row) -> Row:
    """A ``_ms`` column for each of ``times`` in channel uses, if the channel has a symbol rate."""
    rate = study.channel.uses_per_ms
    return {f"{name}_ms": value / rate for name, value in times.items()} if rate else {}


def design_columns(study: Study, design: Design) -> Row:
    """The columns that state a design.

    Every design has a ``schedule``. Only equal rounds also fill the columns of their sizes (n_tot,
    n_f, n_p) and of its thresholds.
    """
    schedule = [each.model_dump() for each in design.schedule]
    for each, rv in zip(schedule, study.versions_of(design), strict=True):
        each["gamma_dec"] = each["gamma_dec"] if study.has_threshold else None
        each["rv"] = rv if study.has_versions else None
    row: Row = {
        "rounds": "uniform" if design.is_uniform else "variable",
        "max_rounds": len(design.schedule),
        "q": design.q,
        "s": design.s,
        "schedule": schedule,
    }
    if design.is_uniform:
        first = schedule[0]
        row |= {key: first[key] for key in ("n_f", "n_p", "gamma_dec", "gamma_f")}
        row["n_tot"] = first["n"] + first["n_f"]
    return row | code_columns(study, layouts_of(study, design)[0])
