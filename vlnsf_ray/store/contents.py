"""Reading a store's files into its ledger, and setting aside those that are damaged."""

from collections.abc import Iterator

import pyarrow as pa

from vlnsf_ray.store.folder import Folder
from vlnsf_ray.store.index import Index
from vlnsf_ray.store.layouts import Layout
from vlnsf_ray.store.ledger import Ledger, scratch_file
from vlnsf_ray.store.manifest import MANIFEST
from vlnsf_ray.store.parts import (
    HASHED_FILE,
    PART_FILE,
    Part,
    digest,
    from_parquet,
    rows_path,
    trials_path,
)
from vlnsf_ray.store.schema import TRIALS


class Contents:
    """The parts of one folder. ``damaged`` names the files that are missing or fail their hash."""

    def __init__(self, folder: Folder, layout: Layout) -> None:
        self.ledger = Ledger(scratch_file(), layout)
        self.damaged: list[str] = []
        self._folder = folder
        self._index = Index(folder, self.ledger)
        self._orphans: set[str] = set()
        self._unusable: set[str] = set()

    def load(self, *, writing: bool) -> None:
        """Read what the folder holds. Only a writer changes anything in it."""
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
        self._read_parts(listed - self._unusable - self.ledger.parts, index=writing)
        if writing:
            self._orphans = stored_trials - {trials_path(part) for part in self.ledger.parts}
            self._set_damage_aside()

    def add(self, part: Part) -> None:
        """A part's trials are written before its rows, so the rows' arrival commits both."""
        self._folder.write(trials_path(part.name), part.trials_file)
        self._folder.write(rows_path(part.name), part.rows_file)
        if part.name not in self.ledger.parts:
            self._index.add(part.name, [self.ledger.add_part(part)])

    def catch_up(self) -> None:
        """Read the parts that other writers have added since ``load``."""
        listed = self._listed_parts()
        self._read_parts(listed - self.ledger.parts - self._unusable, index=False)
        self._orphans -= {trials_path(part) for part in listed}

    def remove_orphans(self) -> None:
        """Trials whose rows never arrived have been computed again, and would count twice."""
        for path in self._orphans:
            self._folder.remove(path)

    def read_trials(self, part: str) -> pa.Table:
        for _, data in self._read_intact([trials_path(part)]):
            return from_parquet(data, TRIALS)
        return TRIALS.empty_table()

    def _listed_parts(self) -> set[str]:
        return {
            match[1] for match in map(PART_FILE.fullmatch, self._folder.names("parts")) if match
        }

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
            rows = from_parquet(data, self.ledger.layout.stored)
            chunks = self.ledger.add_rows(rows, [names[path]] * len(rows))
            if index:
                self._index.add(names[path], chunks)
        self._unusable |= parts - self.ledger.parts

    def _set_damage_aside(self) -> None:
        """Move unusable files to damaged/, where they break no reader and are named only once."""
        paths = {*self.damaged, *map(rows_path, self._unusable)} - {MANIFEST}
        for path in sorted(paths):
            if (data := self._folder.read(path)) is not None:
                self._folder.write(f"damaged/{path.replace('/', '-')}.bad", data)
                self._folder.remove(path)
        self._unusable.clear()
