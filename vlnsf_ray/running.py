"""One campaign from its options to its store, for the Python functions and the command line."""

import contextlib
from collections.abc import Callable, Iterator
from itertools import chain
from typing import NamedTuple

from vlnsf_ray.engine.campaign import check_engine, run_campaign
from vlnsf_ray.spec import required
from vlnsf_ray.spec.command import RUN
from vlnsf_ray.spec.own_code import running
from vlnsf_ray.spec.studies import Campaign, classes_of
from vlnsf_ray.spec.values import plain
from vlnsf_ray.store import MemoryStore, Store
from vlnsf_ray.store.folder import Location
from vlnsf_ray.views import output
from vlnsf_ray.wording.verdict import mention_outdated

OnProgress = Callable[[int, int], None]


class Options(NamedTuple):
    """Where the rows go, and who computes them. None is an option that the user left out."""

    out: Location | None = None
    engine: str | None = None
    address: str | None = None
    workers: int | None = None


class Run:
    """Making one checks the options, and then opens or creates the store.

    Without any option a command other than ``run`` is plain: it works in this process, writes
    nothing, and ends at the first study that fails. With any, the engine is Ray by default.
    """

    def __init__(self, campaign: Campaign, options: Options) -> None:
        if campaign.studies[0].finds_snr:
            required.check_command(campaign.command, campaign.arguments)
        self.campaign = campaign
        self._is_plain = campaign.command != RUN and all(each is None for each in options)
        default = "inline" if self._is_plain else "ray"
        self._engine = default if options.engine is None else options.engine
        self._address, self._workers = options.address, plain(options.workers, "workers")
        check_engine(self._engine, self._address, self._workers)
        self.store: Store | MemoryStore
        if options.out is None:
            self.store = MemoryStore(campaign, keep_trials=False)
        else:
            self.store = Store.open_for_writing(options.out, campaign)
            self.store.mention_damage("what it held will be recomputed")
            mention_outdated(self.store.label, self.store.iter_results())

    @property
    def pending(self) -> int:
        """How many studies have no answer yet."""
        return len(self.store.pending(self.campaign))

    def complete(self, *, progress: bool, on_progress: OnProgress | None = None) -> None:
        """Run the pending studies, with a bar or lines in the log if ``progress``."""
        classes = chain(*classes_of(self.campaign.studies).values())
        with running(*classes), _progress(self.campaign.name, progress, on_progress) as update:
            run_campaign(
                self.campaign,
                self.store,
                engine=self._engine,
                address=self._address,
                workers=self._workers,
                on_progress=update,
                is_plain=self._is_plain,
            )


@contextlib.contextmanager
def _progress(name: str, wanted: bool, also: OnProgress | None) -> Iterator[OnProgress | None]:
    if not wanted:
        yield also
        return
    with output.progress(name) as draw:

        def update(done: int, total: int) -> None:
            draw(done, total)
            if also is not None:
                also(done, total)

        yield update
