"""``revisions/``: which version of a user's channel, code or sampler computed the rows.

The first version that a store meets has the studies' plain keys, and with them any rows from before
versions were recorded. The keys of every other version end with its fingerprint. A run that brings
another version than the last run did adds a file, whose name says all that decides a key.
"""

import hashlib
import json
import logging
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from vlnsf_ray.spec.studies import Campaign
from vlnsf_ray.spec.study import Study
from vlnsf_ray.store.folder import Folder

_FILE = re.compile(r"(\d{6,})-([0-9a-f]{12})-([0-9a-f]{12})\.json")

_log = logging.getLogger("vlnsf_ray")


class _Record(NamedTuple):
    number: int
    # A hash of the names of the user's classes, and one of their fingerprints too.
    classes: str
    revision: str

    @property
    def path(self) -> str:
        return f"revisions/{self.number:06}-{self.classes}-{self.revision}.json"


def _short_hash(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:12]


def _records(folder: Folder) -> list[_Record]:
    matches = filter(None, map(_FILE.fullmatch, folder.names("revisions")))
    return sorted(_Record(int(match[1]), match[2], match[3]) for match in matches)


def _has_plain_keys(record: _Record, records: Iterable[_Record]) -> bool:
    """If two versions began at the same moment, neither can trust the rows with plain keys."""
    firsts = {each.revision for each in records if each[:2] == (0, record.classes)}
    return firsts == {record.revision}


class _Revision:
    """The version of the user's classes in one run. ``own_code`` has their fingerprints by name.

    ``suffix`` is what its studies' keys end with, or None if they are plain.
    """

    def __init__(self, folder: Folder, own_code: Mapping[str, str]) -> None:
        self._folder, self._own_code = folder, dict(own_code)
        classes = _short_hash(sorted(own_code))
        earlier = [each for each in _records(folder) if each.classes == classes] if own_code else []
        self._last = earlier[-1] if earlier else None
        number = self._last.number + 1 if self._last else 0
        self._own = _Record(number, classes, _short_hash(self._own_code))
        is_plain = _has_plain_keys(self._own, [*earlier, self._own])
        self.suffix = None if is_plain else self._own.revision

    def record(self, *, has_rows: bool) -> None:
        """Note and announce a new version. ``has_rows`` is whether the run finds results."""
        if not self._own_code or (self._last and self._last.revision == self._own.revision):
            return
        if self._last:
            _log.warning(
                "%s changed since the last run into %s, so its studies are computed again, "
                "except those stored for this very version",
                " and ".join(self._changed_since(self._last)),
                self._folder.label,
            )
        elif has_rows:
            _log.warning(
                "%s does not record which version of %s computed its rows. They are kept; "
                "if you have edited it since, use a new folder. Later edits will be noticed",
                self._folder.label,
                " and ".join(self._own_code),
            )
        self._folder.write(self._own.path, json.dumps(self._own_code).encode(), durable=True)

    def _changed_since(self, record: _Record) -> list[str]:
        stored = (self._folder.read(record.path) or b"").decode(errors="replace")
        changed = [name for name, found in self._own_code.items() if found not in stored]
        return changed or list(self._own_code)


class Revisions:
    """Each kind of code has its own, so that an edit to one leaves the rows of the others."""

    def __init__(self, folder: Folder, campaign: Campaign) -> None:
        self._by_kind: dict[type, _Revision] = {}
        shared: dict[tuple[str, ...], _Revision] = {}
        for kind, code in {type(each.code): each.code for each in campaign.studies}.items():
            own_code = campaign.own_code_with(code)
            if (names := tuple(own_code)) not in shared:
                shared[names] = _Revision(folder, own_code)
            self._by_kind[kind] = shared[names]

    def of(self, studies: Sequence[Study]) -> list[Study]:
        """``studies`` with the keys that their version gives them."""

        def revised(study: Study) -> Study:
            revision = self._by_kind.get(type(study.code))
            return (
                study.changed(revision=revision.suffix) if revision and revision.suffix else study
            )

        return list(map(revised, studies))

    def record(self, done: Iterable[Study]) -> None:
        """Note and announce new versions. ``done`` are the studies that have a row already."""
        with_rows = {self._by_kind[type(study.code)] for study in done}
        for revision in dict.fromkeys(self._by_kind.values()):
            revision.record(has_rows=revision in with_rows)


def plain_key(key: str) -> str:
    return key.partition("-")[0]


def newest_only(folder: Folder, keys: Iterable[str]) -> set[str]:
    """Of the keys that differ only in their version, that of the version which ran last."""
    versions: dict[str, set[str]] = {}
    for key in keys:
        versions.setdefault(plain_key(key), set()).add(key)
    records = _records(folder) if any(len(each) > 1 for each in versions.values()) else []
    suffixes = ["" if _has_plain_keys(each, records) else f"-{each.revision}" for each in records]

    def newest(plain: str, stored: set[str]) -> str:
        revised = (each.classes for each in records if f"{plain}-{each.revision}" in stored)
        classes = next(revised, None)
        for record, suffix in zip(records[::-1], suffixes[::-1], strict=True):
            if record.classes == classes and plain + suffix in stored:
                return plain + suffix
        return max(stored)

    return {newest(plain, stored) for plain, stored in versions.items()}
