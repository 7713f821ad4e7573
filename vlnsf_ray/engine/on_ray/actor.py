"""The Ray actor. The driver imports this module too, so the numerical code loads late."""

import math
import os
import pickle
import time
from collections import defaultdict
from concurrent.futures import Future, ThreadPoolExecutor, wait
from importlib import import_module
from importlib.metadata import version
from typing import Any

import ray

from vlnsf_ray.engine.messages import OVERDUE_SECONDS, STUDIES_PER_BUNDLE, Report
from vlnsf_ray.engine.on_ray.lending import Crew

_THREAD_COUNTS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")


def _node_folder() -> str:
    """A folder that all workers of this node share, and that goes with the cluster."""
    node: Any = ray._private.worker._global_node
    return str(node.get_session_dir_path())


class StudyWorker:
    """Runs studies whole on one CPU, keeping the samples of one configuration between calls."""

    def __init__(self, campaign: str) -> None:
        os.environ.update(dict.fromkeys(_THREAD_COUNTS, "1"))
        # Loaded now, or the time that it takes would count as the first study's.
        import_module("vlnsf_ray.workflow")
        from vlnsf_ray.engine.batch import Runner
        from vlnsf_ray.engine.on_ray.compiling import Compiling
        from vlnsf_ray.threads import one_thread

        self._campaign = campaign
        self._runner = Runner()
        self._helpers: defaultdict[int, list[Any]] = defaultdict(list)
        # Studies have a thread of their own, so that a slow one does not keep back a report.
        self._thread = ThreadPoolExecutor(1)
        self._work: Future[None] = self._thread.submit(lambda: None)
        self._clock = Compiling(_node_folder()).clock
        # For the libraries that Ray had loaded before the variables were set.
        one_thread()

    def __repr__(self) -> str:
        return f"StudyWorker({getattr(self, '_campaign', '')})"

    def greet(self) -> tuple[str, str]:
        """The version of this package, and the id of this node."""
        return version("vlnsf-ray"), ray.get_runtime_context().get_node_id()

    def run_studies(
        self,
        call: int,
        studies: list[int],
        bundles: dict[int, bytes],
        seconds: float,
        checkpoints: dict[int, dict[str, bytes]],
    ) -> Report:
        """Work through ``studies`` in order, and start no more once ``seconds`` have passed."""
        opened = {number: pickle.loads(bundle) for number, bundle in bundles.items()}
        batch = (opened[each // STUDIES_PER_BUNDLE][each % STUDIES_PER_BUNDLE] for each in studies)
        crew = Crew(self._runner.perform, self._helpers[call])
        deadline = time.monotonic() + seconds

        def work() -> None:
            for number, study in zip(studies, batch, strict=True):
                self._runner.run(study, number, checkpoints.get(number), crew)
                if time.monotonic() >= deadline:
                    return

        self._reported_at = self._clock()
        self._work = self._thread.submit(work)
        return self.report(seconds)

    def report(self, seconds: float, checkpoint_seconds: float = math.inf) -> Report:
        """Answer when the batch has ended, or else a little after ``seconds``."""
        busy = not wait([self._work], seconds + OVERDUE_SECONDS).done
        if not busy:
            self._helpers.clear()
            self._work.result()
        since, self._reported_at = self._reported_at, self._clock()
        drawn, saved = self._runner.drawn, self._runner.save(checkpoint_seconds)
        return Report(self._runner.hand_over(), self._reported_at - since, busy, drawn, saved)

    def accept_helper(self, call: int, helper: Any) -> None:
        """Runs beside ``run_studies``, so that a helper can join a study that has begun."""
        self._helpers[call].append(helper)

    def perform(self, task: Any) -> object:
        if not self._work.done():
            # It was lent before it got this study. The task's owner then does the task itself.
            raise RuntimeError("this worker is busy with a study of its own")
        return self._runner.perform(task)
