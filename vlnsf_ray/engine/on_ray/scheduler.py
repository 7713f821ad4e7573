"""Feeding a campaign's studies to actors, on the Ray that this process is connected to."""

import math
import random
import re
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from importlib.metadata import version

import ray
from ray.exceptions import RayError, RayTaskError

from vlnsf_ray.engine.messages import (
    CPUS_PER_STUDY,
    TICK_SECONDS,
    Abandoned,
    Drawing,
    Event,
    Notice,
    Report,
    Saved,
    Tick,
    Worklist,
)
from vlnsf_ray.engine.on_ray.backlog import Backlog
from vlnsf_ray.engine.on_ray.metrics import Metrics
from vlnsf_ray.engine.on_ray.pool import Member, Pool
from vlnsf_ray.engine.on_ray.workload import Workload
from vlnsf_ray.errors import VlnsfError

# A study is given up after it alone has been on this many actors that died.
MAX_DEATHS = 3
_REVIEW_SECONDS = 2.0
_PATIENCE_SECONDS = 30.0
# Batches grow longer on a large cluster, so that the store gets no more parts than this.
_PARTS_PER_SECOND = 25
# Actors that have answered get new work after this many answers at the latest.
_ANSWERS_A_PASS = 16


def _last_line(error: RayError) -> str:
    """The last exception that ``error`` quotes, since Ray may add a line of its own, or the end."""
    lines = [line.strip() for line in str(error).splitlines() if line.strip()]
    lines = [line for line in lines if re.match(r"[\w.]+Error(:|$)", line)] or lines
    return lines[-1][:300] if lines else type(error).__name__


class Scheduler:
    """Runs a worklist to its end and tells ``emit`` of each result.

    ``private`` says that the cluster has no other user and cannot grow.
    """

    def __init__(self, worklist: Worklist, emit: Callable[[Event], None], *, private: bool) -> None:
        self._worklist = worklist
        self._emit = emit
        self._backlog = Backlog(worklist.configurations)
        self._pool = Pool(worklist, private=private)
        self._metrics = Metrics(worklist)
        self._version = version("vlnsf-ray")
        self._cure = f"install vlnsf-ray {self._version}"
        self._work = Workload(len(worklist.configurations))
        self._deaths: Counter[int] = Counter()
        self._chance = random.Random()
        # Kept up to date, so that a study whose actor is lost resumes on another.
        self._checkpoints = worklist.checkpoints
        self._has_started = False
        self._retries_told = 0
        self._complain_at = math.inf if private else time.monotonic() + _PATIENCE_SECONDS
        self._review_at = 0.0

    def run(self) -> None:
        try:
            while self._work.left:
                self._step()
            self._metrics.publish(left=0, workers=0, drawn=None)
        except RayError as error:
            raise VlnsfError(
                f"the Ray cluster failed ({_last_line(error)}); run again to resume"
            ) from error
        finally:
            with suppress(RayError):
                self._pool.close()

    def _step(self) -> None:
        if time.monotonic() >= self._review_at:
            self._review()
        self._pool.shed()
        self._assign()
        callers = {each.call: each for each in self._pool.members if each.call is not None}
        timeout = min(max(0.0, self._review_at - time.monotonic()), TICK_SECONDS)
        if not callers:
            time.sleep(timeout)
        elif ray.wait(list(callers), timeout=timeout, fetch_local=False)[0]:
            # One pass over the actors then serves several.
            most = min(len(callers), _ANSWERS_A_PASS)
            answered, _ = ray.wait(list(callers), num_returns=most, timeout=0, fetch_local=False)
            for call in answered:
                self._receive(callers[call])
        # The caller of a private Ray takes the first event to mean that it has started.
        if self._has_started:
            self._emit(Tick())

    def _review(self) -> None:
        now, left = time.monotonic(), self._work.left
        self._review_at = now + _REVIEW_SECONDS
        in_hand = [each.seconds_in_hand for each in self._pool.members if each.seconds_in_hand]
        self._pool.resize(studies=left, seconds=self._work.seconds_left(in_hand))
        self._metrics.publish(left=left, workers=len(self._pool.ready), drawn=self._pool.drawn)
        if self._has_started:
            self._emit(Drawing(self._pool.drawn))
        if redone := self._metrics.retries - self._retries_told:
            self._retries_told += redone
            self._emit(Notice(f"a worker was lost; studies to be redone: {redone}"))
        if self._pool.ready:
            self._complain_at = now + _PATIENCE_SECONDS
        elif cause := self._pool.nodes.hopeless:
            raise VlnsfError(f"Ray's workers cannot start ({cause}); {self._cure} on every node")
        elif now > self._complain_at:
            self._complain_at = math.inf
            self._emit(Notice("waiting for a free CPU on the Ray cluster"))

    def _batch_seconds(self) -> float:
        # At random, or the actors of a large cluster would all answer at the same moment.
        owners = min(self._pool.share, self._work.left)
        spread = self._chance.uniform(0.5, 1.5) * owners / _PARTS_PER_SECOND
        return max(self._worklist.batch_seconds, spread)

    def _assign(self) -> None:
        free = [member for member in self._pool.ready if not member.batch]
        for member in free:
            if not self._backlog:
                break
            seconds = self._batch_seconds()
            size = self._work.batch_size(
                seconds, waiting=len(self._backlog), workers=self._pool.share
            )
            self._pool.set_claims(member, set())
            member.batch = self._backlog.take(
                size, held=member.configuration, claims=self._pool.claims
            )
            self._pool.set_claims(member, {self._worklist.configurations[i] for i in member.batch})
            member.lent_to = None
            member.call_number += 1
            kept = {i: self._checkpoints[i] for i in member.batch if i in self._checkpoints}
            member.call = member.handle.run_studies.remote(
                member.call_number,
                member.batch,
                self._worklist.bundles_of(member.batch),
                seconds,
                kept,
            )
        self._lend([member for member in free if not member.batch and not member.lent_to])

    def _lend(self, idle: list[Member]) -> None:
        if not idle:
            return
        owners = [member for member in self._pool.members if member.batch]
        if self._work.is_quick:
            owners = [member for member in owners if member.seconds_in_hand]
        helpers = Counter(member.lent_to for member in self._pool.members)
        for member in idle:
            owner = min(owners, key=lambda each: (helpers[each] + 1) / each.crew, default=None)
            if owner is None or helpers[owner] + 1 >= owner.crew:
                return
            helpers[owner] += 1
            member.lent_to = owner
            owner.handle.accept_helper.options(concurrency_group="lending").remote(
                owner.call_number, member.handle
            )

    def _receive(self, member: Member) -> None:
        call, member.call = member.call, None
        try:
            answer = ray.get(call)
        except RayTaskError as error:
            # A study's own errors come back as rows, so every other batch would end like this.
            raise VlnsfError(
                f"a worker could not run its studies ({_last_line(error)}); every node needs "
                "vlnsf-ray and the packages that the channel and the code use"
            ) from error
        except RayError as error:
            self._pool.remove(member)
            self._review_at = 0.0
            if member.ready:
                self._recover(member.batch, error)
            else:
                self._note_failed_start(member, error)
        else:
            if member.ready:
                self._accept(member, answer)
            else:
                self._welcome(member, *answer)
        if member.call is None:
            for other in self._pool.members:
                if other.lent_to is member:
                    other.lent_to = None

    def _welcome(self, member: Member, its_version: str, node: str) -> None:
        if its_version != self._version:
            raise VlnsfError(
                f"a node has vlnsf-ray {its_version} and the driver has {self._version}; "
                "install the same version everywhere"
            )
        member.node, self._has_started = node, True
        self._pool.nodes.note_start(node)
        if len(self._pool.ready) > self._pool.share:
            # Either a node has joined, or this CPU is another campaign's.
            self._review_at = 0.0

    def _accept(self, member: Member, report: Report) -> None:
        done = report.finished.studies if report.finished else 0
        rest = member.batch[done:]
        member.seconds_in_hand += report.seconds
        if report.saved:
            self._save(report.saved)
        for study in member.batch[:done]:
            self._checkpoints.pop(study, None)
        if done:
            member.configuration = self._worklist.configurations[member.batch[done - 1]]
            self._work.note(done, member.seconds_in_hand)
        # A slow study keeps its actor. Those queued behind it go to the others.
        member.batch = rest[:1] if report.busy else []
        self._backlog.give_back(rest[len(member.batch) :])
        if member.batch:
            member.configuration = self._worklist.configurations[member.batch[0]]
            member.call = member.handle.report.remote(
                self._batch_seconds(), self._worklist.checkpoint_seconds
            )
        if done or not member.batch:
            member.seconds_in_hand, member.crew = 0.0, CPUS_PER_STUDY
        member.note_packets(report.drawn if member.batch else None)
        self._pool.set_claims(
            member, {member.configuration} if member.configuration is not None else set()
        )
        if report.finished:
            self._metrics.count(report.finished)
            self._emit(report.finished)

    def _save(self, saved: Saved) -> None:
        self._checkpoints.setdefault(saved.study, {}).update(saved.checkpoints)
        # A study that gets further is not what killed its actors.
        self._deaths.pop(saved.study, None)
        self._emit(saved)

    def _recover(self, batch: list[int], error: RayError) -> None:
        if len(batch) == 1 and not getattr(error, "preempted", False):
            self._deaths[batch[0]] += 1
            if self._deaths[batch[0]] >= MAX_DEATHS:
                self._work.left -= 1
                self._metrics.failed += 1
                cause = f"its worker died {MAX_DEATHS} times, by a crash or for lack of memory"
                self._emit(Abandoned(batch[0], cause))
                return
        self._backlog.isolate(batch)
        self._metrics.retries += len(batch)

    def _note_failed_start(self, member: Member, error: RayError) -> None:
        cause, raised = _last_line(error), "Traceback" in str(error)
        node = self._pool.nodes.note_failed_start(member.handle, cause, raised=raised)
        if node and (self._pool.ready or not self._pool.nodes.hopeless):
            text = f"workers cannot start on node {node} ({cause}), so it gets no more"
            self._emit(Notice(f"{text}; {self._cure} there" if raised else text))
