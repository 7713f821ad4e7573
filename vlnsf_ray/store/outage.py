"""Riding out the outages of a remote store, and naming one that cannot be reached at all."""

import logging
import math
import random
import re
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TypeVar

from vlnsf_ray.errors import VlnsfError

_Result = TypeVar("_Result")

OUTAGE_SECONDS = 600.0
# Until a store has first answered, and once a run is ending: how long requests may keep failing,
# and how long one may go unanswered.
_BRIEF_SECONDS = 2.0
_SILENCE_SECONDS = 8.0
_FIRST_NOTICE_SECONDS = 3.0
_NOTICE_SECONDS = 60.0
_LONGEST_PAUSE_SECONDS = 4.0

# Arrow gives the kind of an S3, GCS or Azure error only in its text.
_REFUSAL = re.compile(
    r"ACCESS_DENIED|NO_SUCH_BUCKET|INVALID_ACCESS_KEY|SIGNATURE_DOES_NOT|HTTP status (30.|40[0-5])"
    r"|PERMISSION_DENIED|UNAUTHENTICATED|NOT_FOUND|INVALID_ARGUMENT"
    r"|Azure Error: \[\w*\] (30.|40[0-5])\b"
)
_BUSY = re.compile(r"SLOW_DOWN|THROTTLING|SERVICE_UNAVAILABLE|INTERNAL|EXHAUSTED|\b(429|50[0-4])\b")

_log = logging.getLogger("vlnsf_ray")


def _cause(error: OSError) -> str:
    # The bucket's name and the path are in the text too, and could match anything.
    return re.sub(r"'[^']*'", "''", str(error))


def is_refusal(error: OSError) -> bool:
    """Whether the store has answered no, so that asking again is useless."""
    is_final = isinstance(error, FileNotFoundError | PermissionError)
    return is_final or bool(_REFUSAL.search(_cause(error)))


class Patience:
    """Repeats the requests to one store, from any thread, for as long as there is hope."""

    def __init__(self, label: str) -> None:
        self._label = label
        self._has_answered = False
        self._is_hurried = False
        self._lock = threading.Lock()
        self._failing_since = math.inf
        self._told_at: float | None = None

    def hurry(self) -> None:
        """Wait for seconds only, from now on."""
        self._is_hurried = True

    def call(self, request: Callable[[], _Result], *, is_contact: bool = True) -> _Result:
        """The result of ``request``, which may run many times. A refusal is raised as it is.

        ``is_contact`` is false for a request whose success does not show that the store is there.
        """
        try:
            return self._repeat(request, is_contact)
        except KeyboardInterrupt:
            self.hurry()
            raise

    def _repeat(self, request: Callable[[], _Result], is_contact: bool) -> _Result:
        pause, since = 0.05, math.inf
        while True:
            try:
                result = self._attempt(request)
            except OSError as error:
                if is_refusal(error):
                    raise
                cause = _cause(error)
                self._has_answered |= bool(_BUSY.search(cause)) and "curl" not in cause.lower()
                since = min(since, time.monotonic())
                self._note_failure(since, " ".join(str(error).split())[-300:])
                time.sleep(random.uniform(pause / 2, pause))
                pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)
            else:
                if is_contact:
                    self._note_success()
                return result

    @property
    def _is_brief(self) -> bool:
        return self._is_hurried or not self._has_answered

    def _attempt(self, request: Callable[[], _Result]) -> _Result:
        """On a thread of its own, which Ctrl-C does not reach: Arrow commits a broken-off write."""
        answer: Future[_Result] = Future()

        def ask() -> None:
            try:
                answer.set_result(request())
            except Exception as error:
                answer.set_exception(error)

        threading.Thread(target=ask, daemon=True).start()
        while not wait([answer], _SILENCE_SECONDS).done:
            if self._is_brief:
                raise self._giving_up(f"no answer in {_SILENCE_SECONDS:.0f} s")
        return answer.result()

    def _note_failure(self, since: float, cause: str) -> None:
        with self._lock:
            now = time.monotonic()
            self._failing_since = min(self._failing_since, now)
            lasted = now - min(since, self._failing_since)
            if lasted >= (_BRIEF_SECONDS if self._is_brief else OUTAGE_SECONDS):
                raise self._giving_up(cause)
            is_due = self._told_at is None or now - self._told_at >= _NOTICE_SECONDS
            if is_due and now - self._failing_since >= _FIRST_NOTICE_SECONDS:
                self._told_at = now
                _log.warning(
                    f"{self._label} has been failing for {lasted:.0f} s ({cause}); "
                    f"trying for another {OUTAGE_SECONDS - lasted:.0f} s"
                )

    def _note_success(self) -> None:
        with self._lock:
            if self._told_at is not None:
                _log.warning("%s works again", self._label)
            self._has_answered, self._failing_since, self._told_at = True, math.inf, None

    def _giving_up(self, cause: str) -> VlnsfError:
        if not self._has_answered:
            return VlnsfError(f"cannot reach {self._label} ({cause}); check its address")
        return VlnsfError(
            f"{self._label} keeps failing ({cause}). The studies stored so far are safe; "
            "run again to resume once it is back"
        )
