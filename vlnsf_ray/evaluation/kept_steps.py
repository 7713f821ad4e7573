"""Keeping the result of each step of a search, so that a resumed study does not repeat it."""

from collections.abc import Callable, Iterable, Sequence
from functools import cache
from typing import Any, get_type_hints

from pydantic import ConfigDict, TypeAdapter

from vlnsf_ray.evaluation.journal import current_journal

# Gives the results of ``function`` for these calls, in order.
Steps = Callable[[Callable[..., Any], list[tuple[Any, ...]]], Iterable[Any]]


def kept_steps(
    run: Steps, function: Callable[..., Any], calls: Sequence[tuple[Any, ...]]
) -> list[Any]:
    """The results that the journal has, and those of ``run`` for the other calls.

    Each call begins with the study. Results are kept as JSON, by the function's return type. New
    ones are read back from it too, so that what follows cannot tell whether the study was resumed.
    """
    journal, form = current_journal(), _form_of(function)
    names = [(function.__name__, study.key, rest) for study, *rest in calls]
    texts = {at: kept[0].item() for at, name in enumerate(names) if (kept := journal.recall(name))}
    if missing := [at for at in range(len(calls)) if at not in texts]:
        for at, result in zip(missing, run(function, [calls[at] for at in missing]), strict=True):
            texts[at] = form.dump_json(result)
            journal.keep(names[at], [texts[at]].copy)
    return [form.validate_json(texts[at]) for at in range(len(calls))]


@cache
def _form_of(function: Callable[..., Any]) -> TypeAdapter[Any]:
    config = ConfigDict(ser_json_inf_nan="constants")
    return TypeAdapter(get_type_hints(function)["return"], config=config)
