"""Checkpoints for the many small steps of a search, such as the trial of one design.

A resumed study takes the same steps in the same order, and finds their results here. Steps are
saved a few seconds' worth at a time, since a file for each would cost more than the step.
"""

import time
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

from pydantic import TypeAdapter

from vlnsf_ray.evaluation import journal
from vlnsf_ray.evaluation.journal import Journal, KeepingJournal, checkpoint_name, current_journal

_Value = TypeVar("_Value")
# Steps are saved this many times ``WORTH_NOTING_SECONDS`` apart, and none before the first save is
# due, so that a quick study pays nothing.
_SAVED_EVERY = 5


class _Steps:
    """The steps of one study: those that an earlier run saved, and those not yet saved."""

    def __init__(self, kept: Journal) -> None:
        self.known: dict[str, Any] = {}
        self._files, self._new = 0, dict[str, Any]()
        while (saved := kept.recall(checkpoint_name("steps", self._files), dict)) is not None:
            self.known |= saved
            self._files += 1
        self._started = self._saved_at = time.monotonic()

    @property
    def is_long(self) -> bool:
        return time.monotonic() - self._started >= _SAVED_EVERY * journal.WORTH_NOTING_SECONDS

    def add(self, name: str, value: object) -> None:
        self._new[name] = value
        if time.monotonic() - self._saved_at >= _SAVED_EVERY * journal.WORTH_NOTING_SECONDS:
            current_journal().keep(checkpoint_name("steps", self._files), self._new)
            self._files, self._new, self._saved_at = self._files + 1, {}, time.monotonic()


_steps_of: WeakKeyDictionary[Journal, _Steps] = WeakKeyDictionary()
_adapter_of: Callable[[Any], TypeAdapter[Any]] = cache(TypeAdapter)


def step(kind: type[_Value], compute: Callable[[], _Value], *identity: object) -> _Value:
    """``compute()``, or what it gave in an earlier run of this study.

    ``identity`` must hold all that the result depends on, and the result must hold no array.
    """
    if not isinstance(kept := current_journal(), KeepingJournal):
        return compute()
    if kept not in _steps_of:
        _steps_of[kept] = _Steps(kept)
    steps = _steps_of[kept]
    if steps.known and (name := checkpoint_name(*identity)) in steps.known:
        value: _Value = _adapter_of(kind).validate_python(steps.known[name])
        return value
    value = compute()
    if steps.is_long:
        steps.add(checkpoint_name(*identity), value)
    return value
