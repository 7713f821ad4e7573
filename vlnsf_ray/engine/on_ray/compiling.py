"""Compiling each kernel once a node, and telling that time from work.

numba's disk cache has no lock, so the actors of a new node would all compile the same kernels.
"""

import fcntl
import os
import time
from contextlib import suppress
from typing import Any

from numba.core import event

# All that one process waits for others: one of them may be stuck, or unable to save its code.
_LONGEST_WAIT_SECONDS = 120.0
_POLL_SECONDS = 0.05


class Compiling(event.Listener):  # type: ignore[misc]
    """Once it is made, this process compiles only in its turn, and only what is still missing."""

    def __init__(self, node_folder: str) -> None:
        self._lock_file = os.path.join(node_folder, "vlnsf-compiling.lock")
        self._depth = 0
        self._turn: int | None = None
        self._patience = _LONGEST_WAIT_SECONDS
        # The seconds spent compiling, and the moment at which the present spell began.
        self._spent: tuple[float, float | None] = (0.0, None)
        # numba holds this lock from looking in the cache until it has saved what it compiled.
        event.register("numba:compiler_lock", self)
        # The cache's class is private to numba. Without it, each process compiles for itself.
        with suppress(ImportError, AttributeError):
            self._wait_before_compiling()

    def _wait_before_compiling(self) -> None:
        from numba.core.caching import Cache

        load = Cache.load_overload

        def load_or_take_turn(*arguments: Any) -> Any:
            found = load(*arguments)
            if found is None and self._turn is None:
                self._take_turn()
                found = load(*arguments)
            return found

        Cache.load_overload = load_or_take_turn

    def clock(self) -> float:
        """Seconds on a clock that stands still while kernels are loaded, awaited or compiled."""
        spent, since = self._spent
        return (time.monotonic() if since is None else since) - spent

    def on_start(self, _: object) -> None:
        self._depth += 1
        if self._depth == 1:
            self._spent = (self._spent[0], time.monotonic())

    def on_end(self, _: object) -> None:
        self._depth -= 1
        if self._depth == 0:
            self._spent = (time.monotonic() - self.clock(), None)
            if self._turn is not None:
                os.close(self._turn)
                self._turn = None

    def _take_turn(self) -> None:
        # Without a lock to be had, compiling twice is only a waste.
        with suppress(OSError):
            self._turn = os.open(self._lock_file, os.O_RDWR | os.O_CREAT, 0o600)
            while self._patience > 0:
                with suppress(BlockingIOError):
                    fcntl.flock(self._turn, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    return
                time.sleep(_POLL_SECONDS)
                self._patience -= _POLL_SECONDS
