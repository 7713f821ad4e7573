"""What passes between the caller, the Ray driver and the actors.

Studies and results stay pickled on their way through the driver, so that it needs neither the
time nor the memory to look inside them.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field

from vlnsf_ray.evaluation.journal import Drawn

STUDIES_PER_BUNDLE = 64
# The most CPUs for a study without many packets. Its search is serial, so more would sit idle.
CPUS_PER_STUDY = 16
# How long finished studies wait for a slow one that shares their batch.
OVERDUE_SECONDS = 2.0
TICK_SECONDS = 0.25


@dataclass(frozen=True)
class Worklist:
    """The studies left to do, numbered so that those of one configuration are adjacent."""

    name: str
    # Study i is item i % STUDIES_PER_BUNDLE of bundle i // STUDIES_PER_BUNDLE.
    bundles: list[bytes]
    # For each study, the number of its forward channel and seed.
    configurations: list[int]
    done_before: int
    workers: int | None
    batch_seconds: float
    checkpoint_seconds: float
    # Whether a study may have packets enough for any number of CPUs.
    may_be_heavy: bool
    # For the studies that have begun, their checkpoints by name.
    checkpoints: dict[int, dict[str, bytes]] = field(default_factory=dict)

    def bundles_of(self, studies: Iterable[int]) -> dict[int, bytes]:
        needed = {study // STUDIES_PER_BUNDLE for study in studies}
        return {number: self.bundles[number] for number in needed}


@dataclass(frozen=True)
class Finished:
    """The next ``studies`` studies of a batch, as a pickled store part."""

    part: bytes
    studies: int
    failed: int
    trials: int
    samples: int
    best_service_time: float | None


@dataclass(frozen=True)
class Saved:
    """The checkpoints of a running study that have changed, by name."""

    study: int
    checkpoints: dict[str, bytes]


@dataclass(frozen=True)
class Drawing:
    """The packets of all running studies."""

    drawn: Drawn | None


@dataclass(frozen=True)
class Report:
    """An actor's answer: what it has finished, and the seconds worked, since its last one."""

    finished: Finished | None
    seconds: float
    # Whether the next study of its batch is still running. It will start no other.
    busy: bool
    drawn: Drawn | None = None
    saved: Saved | None = None


@dataclass(frozen=True)
class Abandoned:
    """A study that will not be tried again in this run."""

    study: int
    cause: str


@dataclass(frozen=True)
class Notice:
    """Something that the user should hear of while the run goes on."""

    text: str


@dataclass(frozen=True)
class Tick:
    """Nothing has happened, which gives the caller a moment to look after the store."""


Event = Finished | Saved | Drawing | Abandoned | Notice | Tick
