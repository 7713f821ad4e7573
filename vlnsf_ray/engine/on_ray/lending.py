"""Spreading one study's tasks over the actors that are lent to it."""

import time
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import islice
from typing import Any

import ray
from ray.exceptions import RayError

from vlnsf_ray.engine.messages import CPUS_PER_STUDY

# A helper has its next task at hand while the owner is busy.
_TASKS_PER_HELPER = 2
# How far the tasks may run ahead of the oldest one without a result, for each worker.
_AHEAD_PER_WORKER = 6


class _Window:
    """The tasks that have been taken from a stream, and whose results are not yet passed on."""

    def __init__(self, tasks: Iterable[Any]) -> None:
        self._stream = enumerate(tasks)
        self.unanswered: dict[int, Any] = {}
        self.results: dict[int, object] = {}
        self.waiting: deque[int] = deque()
        self.sent: dict[Any, int] = {}
        self.is_full = False

    def fill(self, size: int) -> None:
        room = max(size - len(self.unanswered) - len(self.results), 0)
        taken = dict(islice(self._stream, room))
        self.unanswered |= taken
        self.waiting += taken
        self.is_full = len(taken) == room

    def answer(self, index: int, result: object) -> None:
        """A task may have been given out twice."""
        if self.unanswered.pop(index, None) is not None:
            self.results[index] = result
            if index in self.waiting:
                self.waiting.remove(index)


class Crew:
    """An actor and its helpers for the length of one batch.

    Tasks are pure, so any whose helper is lost or late is done again. A study is therefore never
    much slower with helpers than without, and its numbers do not depend on them.
    """

    def __init__(self, perform: Callable[[Any], object], helpers: list[Any]) -> None:
        self._perform = perform
        # Another thread appends to this list as the driver lends actors.
        self._helpers = helpers
        self._lost: set[int] = set()
        # Unanswered calls, and the helper of each. Late ones outlive the spread that made them.
        self._calls: dict[Any, int] = {}
        # The task on offer, until a helper has it, and then that helper's call.
        self._offered: Any = None
        self._offered_call: Any = None

    def offer(self, task: Any) -> Callable[[], object]:
        """Give ``task`` to the first free helper. The function returned has its result, or None."""
        self._offered, self._offered_call = task, None
        self._place_offer()

        def result() -> object:
            call, self._offered = self._offered_call, None
            with suppress(RayError):
                return ray.get(call) if call and ray.wait([call], timeout=0)[0] else None
            return None

        return result

    def spread(self, tasks: Iterable[Any]) -> Iterator[object]:
        """The result of each task, in order. ``tasks`` is read only a little ahead."""
        window, passed, patience = _Window(tasks), 0, 0.0
        while True:
            while passed in window.results:
                yield window.results.pop(passed)
                passed += 1
            helpers = len(self._helpers) - len(self._lost)
            window.fill(_AHEAD_PER_WORKER * (helpers + 1))
            if not window.unanswered:
                return
            # The owner of a large crew does more by handing out tasks than by doing one.
            own = window.waiting.popleft() if window.waiting and helpers < CPUS_PER_STUDY else None
            self._delegate(window)
            if own is None:
                if self._collect(window, patience):
                    continue
                # The oldest task holds up a full window. Otherwise the newest is the least begun.
                own, *late = sorted(window.unanswered, reverse=not window.is_full)
                if patience and not window.waiting:
                    window.waiting += late[: max(helpers - len(set(self._calls.values())), 0)]
                    self._delegate(window)
            started = time.monotonic()
            window.answer(own, self._perform(window.unanswered[own]))
            patience = time.monotonic() - started
            self._collect(window, 0)

    def _delegate(self, window: _Window) -> None:
        self._place_offer()
        loads = Counter(self._calls.values())
        if self._offered_call in self._calls:
            # It may take long, so nothing is queued behind it.
            loads[self._calls[self._offered_call]] = _TASKS_PER_HELPER
        for depth in range(_TASKS_PER_HELPER):
            for number, helper in enumerate(list(self._helpers)):
                # The last task is better started by the owner than queued behind another.
                if len(window.waiting) <= depth:
                    return
                if number not in self._lost and loads[number] <= depth:
                    index = window.waiting.popleft()
                    call = helper.perform.remote(window.unanswered[index])
                    self._calls[call], window.sent[call] = number, index
                    loads[number] += 1

    def _place_offer(self) -> None:
        if self._offered is None:
            return
        if free := set(range(len(self._helpers))) - self._lost - set(self._calls.values()):
            self._offered_call = self._helpers[min(free)].perform.remote(self._offered)
            self._calls[self._offered_call], self._offered = min(free), None

    def _collect(self, window: _Window, timeout: float) -> bool:
        """Take in every answer that is there, if one comes in time."""
        calls = list(self._calls)
        if not calls or not ray.wait(calls, timeout=timeout)[0]:
            return False
        for call in ray.wait(calls, num_returns=len(calls), timeout=0)[0]:
            helper, index = self._calls.pop(call), window.sent.pop(call, None)
            if index in window.unanswered:
                try:
                    window.answer(index, ray.get(call))
                except RayError:
                    # If the task itself is at fault, it raises again where the study can see it.
                    self._lost.add(helper)
                    if index not in window.waiting:
                        window.waiting.appendleft(index)
        return True
