"""The code that measures a result row again: the row's own, unless the study states another."""

import json
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from vlnsf_ray.channels.layouts import RoundLayout
from vlnsf_ray.errors import InputError
from vlnsf_ray.evaluation.performance import layouts_of, rounds_of
from vlnsf_ray.evaluation.rows.question import code_columns
from vlnsf_ray.spec.code import CodeSpec, read_code
from vlnsf_ray.spec.files import parse_text
from vlnsf_ray.spec.messages import shown
from vlnsf_ray.spec.search_space import check_code
from vlnsf_ray.spec.study import Study

# It follows from the payload, which the study may have changed.
_DERIVED = "lifting_size"


def with_rows_code(study: Study, given: Mapping[str, Any]) -> Study:
    """``study`` with the code of any result row that is ``given`` as the schedule.

    The row's values beat the study's defaults. Those that the study states stand, with a notice.
    """
    if (text := given.get("schedule", {}).get("code")) is None:
        return study
    theirs = dict(parse_text(text, "schedule.code") if isinstance(text, str) else text)
    if study.code is None or study.code.needs_search:
        return _with(study, read_code(theirs))
    # The row's rounds suit its own code, which may lack the threshold that the study's has.
    reader = study
    with suppress(InputError):
        reader = _with(study, read_code(theirs))
    first = layouts_of(reader, rounds_of(reader).read(reader, given))[0]
    if not (differing := _differing(study, first, theirs)):
        return study
    if "kind" not in differing:
        known = type(study.code).model_fields.keys()
        stated = study.code.model_dump(mode="json", include=study.code.model_fields_set)
        taken = {key: theirs[key] for key in differing.keys() & theirs.keys() & known}
        # The row's other keys may not suit those stated, as its order may not suit other
        # generators.
        with suppress(InputError):
            study = _with(study, read_code(taken | stated | {"kind": study.code.kind}))
        differing = _differing(study, first, theirs)
    keys = ["kind"] if "kind" in differing else list(differing)
    clashes = ", ".join(
        f"{key} = {shown(differing[key])} for {shown(theirs.get(key))}" for key in keys
    )
    notice = f"This is not the code of the row given as the schedule: [code] has {clashes}."
    return study.changed(notice=notice) if differing else study


def _with(study: Study, code: CodeSpec) -> Study:
    check_code(code, study.search, [study.channel], [study.requirement.bits])
    return study.changed(code=code)


def _differing(study: Study, first: RoundLayout, theirs: Mapping[str, Any]) -> dict[str, Any]:
    """The study's values of the keys in which its code differs from the row's."""
    ours = json.loads(code_columns(study, first)["code"])
    keys = dict.fromkeys([*ours, *theirs])
    return {k: ours.get(k) for k in keys if k != _DERIVED and ours.get(k) != theirs.get(k)}
