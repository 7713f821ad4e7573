"""The result store: a folder of Parquet files that any run can resume.

manifest.json     the format, and the latest run's command, study file, seed and libraries
runs/             that record for every run
parts/, trials/   the record of truth: immutable files, named by their hashes
index/            the rows of parts/ again in a few files, so that opening decodes few parts
checkpoints/      the packets of studies that have no row yet
revisions/        the versions of the user's own channel, code or sampler that have run here
results.parquet   the rows of the latest study file, in its order
"""

import logging
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Self

import pyarrow as pa

from vlnsf_ray.errors import InputError
from vlnsf_ray.spec.command import RUN
from vlnsf_ray.spec.studies import Campaign
from vlnsf_ray.spec.study import Study
from vlnsf_ray.store.checkpoints import Checkpoints
from vlnsf_ray.store.contents import Contents
from vlnsf_ray.store.folder import Folder, Location
from vlnsf_ray.store.layouts import LAYOUTS
from vlnsf_ray.store.ledger import scratch_errors, scratch_file
from vlnsf_ray.store.locations import open_folder
from vlnsf_ray.store.manifest import (
    MANIFEST,
    Manifest,
    check_owner,
    describe_run,
    read_manifest,
    write_manifest,
)
from vlnsf_ray.store.parts import (
    Part,
    write_parquet,
)
from vlnsf_ray.store.revisions import Revisions, newest_only, plain_key
from vlnsf_ray.store.schema import QUESTION, TRIALS, conform, joined
from vlnsf_ray.store.twins import stored_twins

VIEW_FILE = "results.parquet"
_DAMAGED_FILES_NAMED = 20

_log = logging.getLogger("vlnsf_ray")


class Store:
    """A campaign's results as of the moment of opening, and whatever was added since.

    ``damaged`` names the files, relative to the store, that are missing or fail their hash.
    """

    def __init__(self, folder: Folder, manifest: Manifest) -> None:
        self.manifest = manifest
        self._folder = folder
        # The location in full, and fit to be shown: without credentials.
        self.address, self.label = folder.address, folder.label
        self.is_remote = folder.is_remote
        self._layout = LAYOUTS[manifest.command]
        self._contents = Contents(folder, self._layout)
        self._ledger, self.damaged = self._contents.ledger, self._contents.damaged
        self.checkpoints = Checkpoints(folder, self._ledger.is_done, manifest.own_code)
        self._twins: dict[str, str] = {}
        self._revisions: Revisions | None = None

    @classmethod
    def open(cls, location: Location, *, all_runs: bool = False) -> Self:
        """Open a store for reading, also while a run writes it. Nothing on disk changes.

        It shows the studies of the latest run, or with ``all_runs`` every study that it holds.
        """
        folder = open_folder(location)
        entries = folder.names()
        manifest = read_manifest(folder)
        if manifest is None:
            cause = "is not a results folder" if entries else "holds no results"
            raise InputError(
                f"{folder.label} {cause}; give the folder that `vlnsf run` or --out wrote"
            )
        store = cls(folder, manifest)
        if manifest.studies is None:
            store.damaged.append(MANIFEST)
        store._contents.load(writing=False)
        if all_runs:
            store.manifest = manifest.model_copy(update={"studies": store._every_study()})
        return store

    @classmethod
    def open_for_writing(cls, location: Location, campaign: Campaign) -> Self:
        """Create or resume the store of ``campaign``. Any other folder is refused untouched."""
        folder = open_folder(location)
        # Listed first: a writer that starts meanwhile writes its manifest before anything else.
        entries = folder.names()
        previous = read_manifest(folder)
        check_owner(folder, entries, previous, campaign)
        revisions = Revisions(folder, campaign)
        studies = revisions.of(campaign.studies)
        store = cls(folder, describe_run(campaign, [study.key for study in studies]))
        store._revisions = revisions
        if previous is not None and previous.studies is None:
            store.damaged.append(MANIFEST)
        write_manifest(folder, store.manifest)
        folder.remove_abandoned()
        store._contents.load(writing=True)
        if campaign.command == RUN:
            store._twins = stored_twins(studies, store._ledger)
        keys = [store._key_of(study) for study in studies]
        revisions.record(study for study in studies if store._ledger.is_done(store._key_of(study)))
        if store._twins:
            store.manifest = store.manifest.model_copy(update={"studies": keys})
            write_manifest(folder, store.manifest)
        return store

    @property
    def name(self) -> str:
        return self.manifest.name

    @property
    def total(self) -> int:
        """How many studies the latest study file has, finished or not."""
        return len(self._order(self.manifest))

    @property
    def failed(self) -> int:
        """How many of them have a row that tells of an error."""
        return sum(map(self._ledger.has_failed, self._order(self.manifest)))

    @property
    def others(self) -> int:
        """How many studies with a row ``results`` leaves out, since other runs asked for them."""
        stored, shown = self._ledger.studies(), self._order(self.manifest)
        return len(set(map(plain_key, stored)).difference(map(plain_key, shown)))

    def pending(self, campaign: Campaign) -> list[Study]:
        """The studies that are new, failed before, lost their part, or whose code has changed."""
        studies = self._revisions.of(campaign.studies) if self._revisions else campaign.studies
        return [each for each in studies if not self._ledger.is_done(self._key_of(each))]

    def _key_of(self, study: Study) -> str:
        return self._twins.get(study.key, study.key)

    def add(self, part: Part) -> None:
        """Store a part. Several threads may do so at once."""
        self._contents.add(part)
        for study in set(part.studies) - part.failed:
            self.checkpoints.remove(study)

    def hurry(self) -> None:
        """The run is ending: do not wait out an outage."""
        self._folder.hurry()

    def finish(self) -> None:
        """Rebuild results.parquet, with what any other writer has added meanwhile."""
        self._contents.catch_up()
        latest = read_manifest(self._folder) or self.manifest
        with scratch_errors(), scratch_file() as view:
            # One study file has one kind of channel, so all its rows have the first one's schema.
            tables = self._view(latest)
            first = next(tables, self._layout.table())
            write_parquet(view, chain([first], tables), first.schema)
            self._folder.write(VIEW_FILE, view, durable=True)
        self._contents.remove_orphans()

    def results(self, *, schedules: bool = True) -> pa.Table:
        """One row for each finished study of the latest study file, in its order.

        Long schedules outweigh all else, so a caller that shows none can have them null.
        """
        tables = self.iter_results()
        if not schedules and "schedule" in self._layout.stored.names:
            tables = (conform(table.drop_columns("schedule"), table.schema) for table in tables)
        return joined(list(tables))

    def iter_results(self) -> Iterator[pa.Table]:
        """As ``results``, a thousand rows at a time."""
        return self._view(self.manifest)

    def trials(self, studies: Iterable[str] | None = None) -> pa.Table:
        """The trials of the studies with these keys, or of all that ``results`` has."""
        return pa.concat_tables([TRIALS.empty_table(), *self.iter_trials(studies)])

    def iter_trials(self, studies: Iterable[str] | None = None) -> Iterator[pa.Table]:
        """As ``trials``, one study at a time, for campaigns whose trials outgrow memory."""
        keys = self._order(self.manifest) if studies is None else studies
        return self._ledger.trials(keys, self._contents.read_trials)

    def check_has_trials(self) -> None:
        """Raise InputError unless the rows come from a search."""
        if self.manifest.command != RUN:
            raise InputError(
                f"{self.label} holds rows of `vlnsf {self.manifest.command}`, which makes no "
                "trials; give a folder that `vlnsf run` wrote"
            )

    def mention_damage(self, cure: str = "run the study file again to recompute it") -> None:
        """Warn of the files that have been found damaged so far."""
        for path in self.damaged[:_DAMAGED_FILES_NAMED]:
            _log.warning("%s/%s is damaged or missing; %s", self.label.rstrip("/"), path, cure)
        if (more := len(self.damaged) - _DAMAGED_FILES_NAMED) > 0:
            _log.warning("so are %d more files", more)

    def mention_others(self, cure: str) -> None:
        """Warn that ``results`` leaves studies out, if it does. ``cure`` is how to ask for them."""
        if others := self.others:
            held = "1 study" if others == 1 else f"{others:,} studies"
            _log.warning("%s also holds %s from other runs; %s", self.label, held, cure)

    def _order(self, manifest: Manifest) -> list[str]:
        return self._ledger.studies() if manifest.studies is None else manifest.studies

    def _view(self, manifest: Manifest) -> Iterator[pa.Table]:
        return (
            self._layout.view(rows, manifest.name)
            for rows in self._ledger.rows(self._order(manifest))
        )

    def _every_study(self) -> list[str]:
        """Those with a row, in the order of their settings, and then those still to come."""
        latest, key = self._order(self.manifest), self._layout.key
        current = newest_only(self._folder, [*self._ledger.studies(), *latest])
        names, tables = [*QUESTION.split(), "code", key], self._ledger.rows(sorted(current))
        rows = pa.concat_tables(table.select(names) for table in tables)
        stored = rows.sort_by([(name, "ascending") for name in names])[key]
        return list(dict.fromkeys([*stored.to_pylist(), *filter(current.__contains__, latest)]))
