"""The tables of a study file, read by the types of their models' fields."""

import itertools
from collections.abc import Mapping
from typing import Any, TypeVar

from pydantic import BaseModel

from vlnsf_ray.errors import InputError
from vlnsf_ray.spec.fields import MAX_LATENCY
from vlnsf_ray.spec.messages import shown, validated
from vlnsf_ray.spec.study import Search
from vlnsf_ray.spec.sweeps import SweptValues, alternatives, listed, read_sweep
from vlnsf_ray.spec.values import as_meant, choice, number

_Model = TypeVar("_Model", bound=BaseModel)

# Numbers that may also be words, such as "qam256" or "any", which their own fields read.
_SPELLED_NUMBERS = {"mcs_table", "dmrs_additional_position", "arrival_symbol"}
GRANT_AXES = ("prbs", "mcs", "repetitions", "cdm_groups")
_SEARCH_AXES = ("n_tot", "n_f", "n_p", "s", "symbols", "feedback_symbols", *GRANT_AXES)


def read_axes(
    model: type[BaseModel], table: Mapping[str, Any], where: str
) -> dict[str, SweptValues]:
    """The values of each key, slowest axis first. Only numbers, choices and names sweep.

    Feedback keys vary faster than the rest, so neighbouring studies share a forward channel.
    """
    axes = {}
    for key in sorted(model.model_fields, key=lambda key: key.startswith("feedback_")):
        if key not in table:
            continue
        value, field = table[key], f"{where}.{key}"
        allowed = alternatives(model.model_fields[key].annotation)
        given = value if isinstance(value, list) and value else [value]
        if key in _SPELLED_NUMBERS and any(isinstance(each, str) for each in given):
            axes[key] = listed(given)
        elif all(each in (int, float, "any") for each in allowed):
            axes[key] = read_sweep(value, field, whole=float not in allowed)
        elif allowed == [str] or (allowed == [bool] and key == "configured_grant"):
            axes[key] = listed(given)
        elif all(isinstance(each, str) for each in allowed):
            axes[key] = listed(list(dict.fromkeys(choice(w, allowed, field) for w in given)))
        else:
            axes[key] = listed([value])
    return axes


def expand(model: type[_Model], axes: Mapping[str, SweptValues], where: str) -> list[_Model]:
    """One validated model for each point of the cross product."""
    points = itertools.product(*(_distinct(axis.values(), key) for key, axis in axes.items()))
    models = [_model_at(model, dict(zip(axes, point, strict=True)), where) for point in points]
    names = [key for key in axes if alternatives(model.model_fields[key].annotation) == [str]]
    if names or _SPELLED_NUMBERS.intersection(axes):
        # Two spellings of a name are one point.
        return list({repr(each): each for each in models}.values())
    return models


def _distinct(values: list[Any], key: str) -> list[Any]:
    return list({repr(as_meant(value, key)): value for value in values}.values())


def _model_at(model: type[_Model], point: Mapping[str, Any], where: str) -> _Model:
    try:
        return validated(model, {key: as_meant(value, key) for key, value in point.items()}, where)
    except InputError:
        # A value just inside an open limit, such as a crossover under 0.5, has to stay there.
        return validated(model, point, where)


def read_search(table: Mapping[str, Any]) -> Search:
    """The ``[search]`` table. Its lists are candidates within a study, not more studies."""
    values: dict[str, object] = {}
    for key, value in table.items():
        field = f"search.{key}"
        allowed = alternatives(Search.model_fields[key].annotation)
        words = [each for each in allowed if isinstance(each, str)]
        if key in _SEARCH_AXES:
            values[key] = _read_candidates(value, words, field, whole=key != "s")
        elif words:
            values[key] = choice(value, words, field)
        else:
            values[key] = number(value, field, whole=float not in allowed)
    return validated(Search, values, "search")


def _read_candidates(value: object, words: list[str], field: str, *, whole: bool) -> object:
    if isinstance(value, str) and value.strip()[:1].isalpha():
        return choice(value, words, field)
    sweep = read_sweep(value, field, whole=whole)
    if sweep.count > MAX_LATENCY:
        raise InputError(
            f"{field}: {shown(value)} has more than {MAX_LATENCY:,} values; "
            'narrow it, or write "any"'
        )
    return tuple(sorted(sweep.values()))
