"""The result store: a folder of Parquet files that any run can resume.

    manifest.json     the format, and the latest run's study file, seed and library versions
    runs/             that record for every run
    parts/, trials/   the record of truth: immutable files, named by their hashes
    index/            the rows of parts/ again in a few files, so that opening decodes few parts
    checkpoints/      the packets of studies that have no row yet
    revisions/        the versions of the user's own channel, code or sampler that have run here
    results.parquet   the rows of the latest study file, in its order

A part's trials are written before its rows, so the rows' arrival commits both.
"""

import logging
from collections.abc import Iterable, Iterator, Sequence
from typing import Self

import pyarrow as pa

from vlnsf_ray.errors import InputError
from vlnsf_ray.spec.campaign import Campaign
from vlnsf_ray.spec.study import Study
from vlnsf_ray.store.checkpoints import Checkpoints
from vlnsf_ray.store.folder import Folder, Location
from vlnsf_ray.store.index import Index
from vlnsf_ray.store.ledger import Ledger, scratch_errors, scratch_file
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
    HASHED_FILE,
    PART_FILE,
    Part,
    digest,
    from_parquet,
    rows_path,
    trials_path,
    write_parquet,
)
from vlnsf_ray.store.revisions import Revision, newest_only, plain_key
from vlnsf_ray.store.schema import QUESTION, RESULTS, TRIALS, VIEW, conform, with_name
from vlnsf_ray.store.twins import stored_twins

VIEW_FILE = "results.parquet"

_log = logging.getLogger("vlnsf_ray")


def _revised(campaign: Campaign, revision: str | None) -> Sequence[Study]:
    if revision is None:
        return campaign.studies
    return [study.changed(revision=revision) for study in campaign.studies]


class Store:
    """A campaign's results as of the moment of opening, and whatever was added since.

    ``damaged`` names the files, relative to the store, that are missing or fail their hash.
    """

    def __init__(self, folder: Folder, manifest: Manifest) -> None:
        self.manifest = manifest
        self.damaged: list[str] = []
        self._folder = folder
        # The location in full, and fit to be shown: without credentials.
        self.address, self.label = folder.address, folder.label
        self.is_remote = folder.is_remote
        self._ledger = Ledger(scratch_file())
        self._index = Index(folder, self._ledger)
        self.checkpoints = Checkpoints(folder, self._ledger.is_done, manifest.own_code)
        self._orphans: set[str] = set()
        self._unusable: set[str] = set()
        self._twins: dict[str, str] = {}
        self._revision: str | None = None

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
            raise InputError(f"{folder.label} {cause}; give the folder that `vlnsf run` wrote")
        store = cls(folder, manifest)
        if manifest.studies is None:
            store.damaged.append(MANIFEST)
        store._load(writing=False)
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
        revision = Revision(folder, campaign.own_code)
        studies = _revised(campaign, revision.suffix)
        store = cls(folder, describe_run(campaign, [study.key for study in studies]))
        store._revision = revision.suffix
        if previous is not None and previous.studies is None:
            store.damaged.append(MANIFEST)
        write_manifest(folder, store.manifest)
        folder.remove_abandoned()
        store._load(writing=True)
        store._twins = stored_twins(studies, store._ledger)
        keys = [store._key_of(study) for study in studies]
        revision.record(has_rows=any(map(store._ledger.is_done, keys)))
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
        studies = _revised(campaign, self._revision)
        return [each for each in studies if not self._ledger.is_done(self._key_of(each))]

    def _key_of(self, study: Study) -> str:
        return self._twins.get(study.key, study.key)

    def add(self, part: Part) -> None:
        """Store a part. Several threads may do so at once."""
        self._folder.write(trials_path(part.name), part.trials_file)
        self._folder.write(rows_path(part.name), part.rows_file)
        if part.name not in self._ledger.parts:
            self._index.add(part.name, [self._ledger.add_part(part)])
        for study in set(part.studies) - part.failed:
            self.checkpoints.remove(study)

    def hurry(self) -> None:
        """The run is ending: do not wait out an outage."""
        self._folder.hurry()

    def finish(self) -> None:
        """Rebuild results.parquet, with what any other writer has added meanwhile."""
        listed = self._listed_parts()
        self._read_parts(listed - self._ledger.parts - self._unusable, index=False)
        latest = read_manifest(self._folder) or self.manifest
        with scratch_errors(), scratch_file() as view:
            write_parquet(view, self._view(latest), VIEW)
            self._folder.write(VIEW_FILE, view, durable=True)
        # Trials whose rows never arrived have been computed again, and would count twice.
        for path in self._orphans - {trials_path(part) for part in listed}:
            self._folder.remove(path)

    def results(self, *, schedules: bool = True) -> pa.Table:
        """One row for each finished study of the latest study file, in its order.

        Long schedules outweigh all else, so a caller that shows none can have them null.
        """
        tables = self.iter_results()
        return pa.concat_tables(
            tables if schedules else (conform(t.drop_columns("schedule"), VIEW) for t in tables)
        )

    def iter_results(self) -> Iterator[pa.Table]:
        """As ``results``, a thousand rows at a time."""
        return self._view(self.manifest)

    def trials(self, studies: Iterable[str] | None = None) -> pa.Table:
        """The trials of the studies with these keys, or of all that ``results`` has."""
        return pa.concat_tables([TRIALS.empty_table(), *self.iter_trials(studies)])

    def iter_trials(self, studies: Iterable[str] | None = None) -> Iterator[pa.Table]:
        """As ``trials``, one study at a time, for campaigns whose trials outgrow memory."""
        keys = self._order(self.manifest) if studies is None else studies
        return self._ledger.trials(keys, self._read_trials)

    def mention_others(self, cure: str) -> None:
        """Warn that ``results`` leaves studies out, if it does. ``cure`` is how to ask for them."""
        if others := self.others:
            held = "1 study" if others == 1 else f"{others:,} studies"
            _log.warning("%s also holds %s from other runs; %s", self.label, held, cure)

    def _order(self, manifest: Manifest) -> list[str]:
        return self._ledger.studies() if manifest.studies is None else manifest.studies

    def _view(self, manifest: Manifest) -> Iterator[pa.Table]:
        return (with_name(rows, manifest.name) for rows in self._ledger.rows(self._order(manifest)))

    def _every_study(self) -> list[str]:
        """Those with a row, in the order of their settings, and then those still to come."""
        latest = self._order(self.manifest)
        current = newest_only(self._folder, [*self._ledger.studies(), *latest])
        names, tables = [*QUESTION.split(), "study"], self._ledger.rows(sorted(current))
        rows = pa.concat_tables(table.select(names) for table in tables)
        stored = rows.sort_by([(name, "ascending") for name in names])["study"]
        return list(dict.fromkeys([*stored.to_pylist(), *filter(current.__contains__, latest)]))

    def _listed_parts(self) -> set[str]:
        return {
            match[1] for match in map(PART_FILE.fullmatch, self._folder.names("parts")) if match
        }

    def _load(self, *, writing: bool) -> None:
        # Trials are listed first, so that a part committed in between is not taken for an orphan.
        trials = filter(HASHED_FILE.fullmatch, self._folder.names("trials") if writing else [])
        stored_trials = {f"trials/{name}" for name in trials}
        listed = self._listed_parts()
        if writing:
            paths = sorted({trials_path(part) for part in listed})
            intact = {path for path, _ in self._read_intact(paths)}
            self._unusable |= {part for part in listed if trials_path(part) not in intact}

        def are_sound(parts: set[str]) -> bool:
            # A reader that polls a bucket cannot afford to fetch every part again each time.
            doubted = parts if writing or not self._folder.is_remote else parts - listed
            intact = sum(1 for _ in self._read_intact(sorted(map(rows_path, doubted))))
            return intact == len(doubted) and not parts & self._unusable

        stale = self._index.load(are_sound)
        for path in stale if writing else []:
            self._folder.remove(path)
        self._read_parts(listed - self._unusable - self._ledger.parts, index=writing)
        if writing:
            self._orphans = stored_trials - {trials_path(part) for part in self._ledger.parts}
            self._set_damage_aside()

    def _read_intact(self, paths: list[str]) -> Iterator[tuple[str, bytes]]:
        """The files that match the hash their name starts with. The rest are noted as damaged."""
        for path, data in zip(paths, self._folder.read_each(paths), strict=True):
            if data is not None and path.partition("/")[2].startswith(digest(data)):
                yield path, data
            elif path not in self.damaged:
                self.damaged.append(path)

    def _read_parts(self, parts: set[str], *, index: bool) -> None:
        names = {rows_path(part): part for part in sorted(parts)}
        for path, data in self._read_intact(list(names)):
            rows = from_parquet(data, RESULTS)
            chunks = self._ledger.add_rows(rows, [names[path]] * len(rows))
            if index:
                self._index.add(names[path], chunks)
        self._unusable |= parts - self._ledger.parts

    def _read_trials(self, part: str) -> pa.Table:
        for _, data in self._read_intact([trials_path(part)]):
            return from_parquet(data, TRIALS)
        return TRIALS.empty_table()

    def _set_damage_aside(self) -> None:
        """Move unusable files to damaged/, where they break no reader and are named only once."""
        paths = {*self.damaged, *map(rows_path, self._unusable)} - {MANIFEST}
        for path in sorted(paths):
            if (data := self._folder.read(path)) is not None:
                self._folder.write(f"damaged/{path.replace('/', '-')}.bad", data)
                self._folder.remove(path)
        self._unusable.clear()
