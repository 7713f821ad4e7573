"""Distributing a study's work to other workers, and checkpointing the results.

A task is a pure function of a source and some arguments, so any worker may run it, and more than
once. The helpers (idle workers lent to the study) are held in a context variable of the thread that
runs the study, like the journal.
"""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from types import GenericAlias
from typing import Any, Protocol, TypeVar, get_type_hints

from vlnsf_ray.channels.base import ChannelModel
from vlnsf_ray.evaluation.journal import TaskProgress, checkpoint_name, current_journal
from vlnsf_ray.evaluation.source import Coded, Source
from vlnsf_ray.spec.study import Study

_Result = TypeVar("_Result")
Calls = Sequence[tuple[Any, ...]]


@dataclass(frozen=True)
class Task:
    """A call ``function(source, *arguments)``. ``channel``, ``seed`` and ``coded`` fix the source.

    The source itself is not sent: each worker builds and caches its own.
    """

    channel: ChannelModel
    seed: int
    coded: Coded | None
    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    # A copy of ``Source.search_samples``. If it is given, the first argument must be the study.
    search_samples: Any = None

    def run(self, source: Source) -> tuple[Any, float]:
        """Run the task, and return its result and the seconds that it took."""
        started = time.perf_counter()
        if self.search_samples is not None:
            source.search_samples(self.arguments[0], self.search_samples)
        with helped_by(None):
            return self.function(source, *self.arguments), time.perf_counter() - started


class Helpers(Protocol):
    """The workers that are lent to a study."""

    def spread(self, tasks: Iterable[Task]) -> Iterable[Any]:
        """Yield the result of each task's ``run``, in order. ``tasks`` is consumed lazily."""

    def offer(self, task: Task) -> Callable[[], Any]:
        """Queue ``task`` for an idle worker.

        Returns a function that gives the result of ``task.run``, or None if it has not finished.
        """


_helpers: ContextVar[Helpers | None] = ContextVar("helpers", default=None)


@contextmanager
def helped_by(helpers: Helpers | None) -> Iterator[None]:
    token = _helpers.set(helpers)
    try:
        yield
    finally:
        _helpers.reset(token)


def current_helpers() -> Helpers | None:
    return _helpers.get()


def run_tasks(
    source: Source,
    function: Callable[..., _Result],
    calls: Iterable[tuple[Any, ...]],
    search_samples: Any = None,
) -> Iterator[tuple[_Result, float]]:
    """Yield ``function(source, *call)`` and its duration in seconds, for each call in order.

    The calls run on the study's helpers if it has any, and otherwise in this thread.
    """
    place = source.channel, source.seed, source.coded
    tasks = (Task(*place, function, call, search_samples) for call in calls)
    if (helpers := current_helpers()) and not (isinstance(calls, list) and len(calls) < 2):
        return iter(helpers.spread(tasks))
    return (task.run(source) for task in tasks)


def offer(task: Task) -> Callable[[], Any]:
    """Queue ``task`` for an idle helper.

    Returns a function that gives the task's result, or None if no helper has finished it.
    """
    done = helpers.offer(task) if (helpers := current_helpers()) else lambda: None
    return lambda: (timed := done()) and timed[0]


def state_name(source: Source, *parts: object) -> str:
    """The checkpoint name for a state that depends on ``source`` and ``parts``."""
    return checkpoint_name(source.channel.forward_key(), source.seed, repr(source.coded), parts)


def gather(
    source: Source, function: Callable[..., _Result], calls: Calls, packets: int = 0
) -> list[_Result]:
    """Run ``calls`` as ``run_tasks`` does, with checkpoints, and return all their results in order.

    Results that an interrupted run saved are not computed again. Each call draws ``packets``
    packets. If that is 0, each is a step of the search, and its first argument is the study.
    """
    named = [[each.key if isinstance(each, Study) else each for each in call] for call in calls]
    name = state_name(source, function.__name__, named)
    kind: Any = GenericAlias(list, get_type_hints(function)["return"])
    results: list[_Result] = current_journal().recall(name, kind) or []
    progress, rest = (
        TaskProgress(name, len(results) * packets, len(calls) * packets),
        calls[len(results) :],
    )
    if packets or not rest:
        timed = run_tasks(source, function, rest)
    elif source.search_cost(rest[0][0]).divides_designs:
        timed = ((function(source, *call), 0.0) for call in rest)
    else:
        timed = run_tasks(source, function, rest, source.search_samples(rest[0][0]))
    for result, seconds in timed:
        results = [*results, result]
        progress.advance(packets, seconds, results)
    return results.copy()
