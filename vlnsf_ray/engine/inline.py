"""The engine that works in the caller's own process."""

import math
import threading
import time
from collections.abc import Sequence

from vlnsf_ray.engine.batch import Runner
from vlnsf_ray.engine.messages import OVERDUE_SECONDS, TICK_SECONDS, Drawing, Tick
from vlnsf_ray.engine.recorder import Recorder
from vlnsf_ray.spec.study import Study
from vlnsf_ray.threads import one_thread


def run_inline(
    studies: Sequence[Study],
    checkpoints: dict[int, dict[str, bytes]],
    recorder: Recorder,
    *,
    batch_seconds: float,
    checkpoint_seconds: float,
    waits: bool,
    raises: bool,
) -> None:
    """``waits`` is for a store so quick that each batch may as well be counted at once."""
    runner, ended = Runner(raises=raises), threading.Event()
    overdue_at = math.inf
    errors: list[BaseException] = []
    # A study's checkpoints must not reach the store after its row.
    saving = threading.Lock()

    def watch() -> None:
        """While a slow study has this process's own thread, save it and those before it."""
        told = None
        try:
            while not ended.wait(TICK_SECONDS):
                if (drawn := runner.drawn) != told:
                    recorder.record(Drawing(told := drawn))
                with saving:
                    recorder.take(runner.save(checkpoint_seconds) or Tick())
                if time.monotonic() >= overdue_at:
                    recorder.record(runner.hand_over() or Tick())
        except BaseException as error:
            errors.append(error)

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        with one_thread():
            due = time.monotonic() + batch_seconds
            for number, study in enumerate(studies):
                overdue_at = time.monotonic() + OVERDUE_SECONDS
                runner.run(study, number, checkpoints.pop(number, None))
                with saving:
                    overdue_at = math.inf
                if errors:
                    break
                is_due = time.monotonic() >= due
                recorder.record((is_due and runner.hand_over()) or Tick())
                if is_due and waits:
                    recorder.drain()
                due = time.monotonic() + batch_seconds if is_due else due
        ended.set()
        watcher.join()
    finally:
        ended.set()
        # Also on Ctrl-C, which then loses only what has no checkpoint.
        with saving:
            recorder.take(runner.save(0) or Tick())
        recorder.take(runner.hand_over() or Tick())
    if errors:
        raise errors[0]
