"""The actors of one run: how many to have, starting them, and letting them go."""

import itertools
from collections import Counter
from dataclasses import dataclass, field
from typing import Any, cast

import ray

from vlnsf_ray.engine.messages import CPUS_PER_STUDY, Worklist
from vlnsf_ray.engine.on_ray.actor import StudyWorker
from vlnsf_ray.engine.on_ray.fair_shares import (
    actor_name,
    count_demands,
    fair_shares,
    new_run_id,
    slug,
)
from vlnsf_ray.engine.on_ray.nodes import Nodes
from vlnsf_ray.engine.on_ray.workload import cpus_worth_having
from vlnsf_ray.evaluation.journal import Drawn

# With this many nodes that cannot start workers, new ones are likely to be no better.
_SHUNNED_TO_STOP_GROWING = 3
# A study may have a CPU for each so many seconds that its packets still need.
_PACKET_SECONDS_PER_CPU = 5.0

_RemoteWorker: Any = cast(Any, ray.remote)(num_cpus=1, concurrency_groups={"lending": 1})(
    StudyWorker
)


@dataclass(eq=False)
class Member:
    """One actor as the driver sees it. It is starting, working, lent to another, or idle."""

    handle: Any
    # Known once it has started.
    node: str | None = None
    # The answer that the driver waits for: to the greeting, or to the batch.
    call: Any = None
    call_number: int = 0
    batch: list[int] = field(default_factory=list)
    # The time that it has reported without a finished study to show for it.
    seconds_in_hand: float = 0.0
    # The configuration whose samples it holds, and all that it holds or is about to.
    configuration: int | None = None
    claims: set[int] = field(default_factory=set)
    lent_to: "Member | None" = None
    # The packets of its study, and the most CPUs that the study may have.
    drawn: Drawn | None = None
    crew: int = CPUS_PER_STUDY

    @property
    def ready(self) -> bool:
        return self.node is not None

    def note_packets(self, drawn: Drawn | None) -> None:
        """A crew does not shrink with the packets left, since the study may well want more."""
        self.drawn = drawn
        if drawn:
            self.crew = max(self.crew, int(drawn.cpu_seconds_left / _PACKET_SECONDS_PER_CPU))


class Pool:
    """Keeps to this run's fair share of the cluster's CPUs.

    An actor that waits for a CPU is what shows demand to the autoscaler and to other campaigns.
    Unlike a standing resource request, it goes away if the driver is killed.
    """

    def __init__(self, worklist: Worklist, *, private: bool) -> None:
        self.members: list[Member] = []
        self.share = 0
        self.claims: Counter[int] = Counter()
        self.nodes = Nodes()
        self._worklist = worklist
        self._private = private
        self._run_id = new_run_id()
        self._numbers = itertools.count(1)

    @property
    def ready(self) -> list[Member]:
        return [member for member in self.members if member.ready]

    @property
    def drawn(self) -> Drawn | None:
        return Drawn.together(member.drawn for member in self.members)

    def resize(self, *, studies: int, seconds: float) -> None:
        """Follow the cluster's size and the work that is left: ``studies``, ``seconds`` in all."""
        limit = self._worklist.workers
        heavy = [member for member in self.members if member.crew > CPUS_PER_STUDY]
        crews = sum(member.crew for member in heavy)
        usable = crews + (studies - len(heavy)) * CPUS_PER_STUDY
        usable = min(usable, limit or usable)
        self.nodes.refresh()
        cpus = self.nodes.cpus(member.node for member in self.members if member.node)
        if self._private:
            self.share = wanted = min(usable, cpus)
        else:
            actors: Any = ray.util.list_named_actors(all_namespaces=True)
            demands = count_demands(actor["name"] for actor in actors)
            demands[self._run_id] = usable
            self.share = wanted = fair_shares(cpus, demands)[self._run_id]
            if len(self.nodes.shunned) < _SHUNNED_TO_STOP_GROWING:
                # Packets divide among any number of CPUs, as if each had a study of its own.
                seconds += sum(member.drawn.cpu_seconds_left for member in heavy if member.drawn)
                worth = cpus_worth_having(
                    seconds=seconds,
                    studies=studies - len(heavy) + crews,
                    have=wanted,
                    node_cpus=self.nodes.usual_cpus,
                )
                # Without a limit from the user, ask the cluster to double at most.
                wanted = min(worth, limit or 2 * self.share)
            wanted = max(wanted, 1)
        self._shrink(wanted)
        while len(self.members) < wanted:
            self._start()

    def shed(self) -> None:
        """Let go of the actors beyond this run's share, as soon as they have no batch."""
        spare = [member for member in self.ready if not member.batch]
        surplus = spare[: max(0, len(self.ready) - self.share)]
        if surplus:
            # Ray hands out CPUs first come, first served: leave the queue, or get them back.
            self._shrink(len(self.ready))
        for member in surplus:
            self.remove(member)

    def set_claims(self, member: Member, configurations: set[int]) -> None:
        self.claims.subtract(member.claims)
        self.claims.update(configurations)
        member.claims = configurations

    def remove(self, member: Member) -> None:
        self.set_claims(member, set())
        self.members.remove(member)
        ray.kill(member.handle)

    def close(self) -> None:
        for member in list(self.members):
            self.remove(member)

    def _shrink(self, size: int) -> None:
        starting = [member for member in self.members if not member.ready]
        while starting and len(self.members) > size:
            self.remove(starting.pop())

    def _start(self) -> None:
        name = actor_name(self._worklist.name, self._run_id, next(self._numbers))
        options = _RemoteWorker.options(name=name, label_selector=self.nodes.selector)
        handle = options.remote(slug(self._worklist.name))
        self.members.append(Member(handle, call=handle.greet.remote()))
