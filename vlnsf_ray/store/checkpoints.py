"""``checkpoints/``: how far the running studies are. It is a cache, which only writers look at.

A file is a checksum and then compressed NumPy arrays, never a pickle. The checksum also covers the
file's name and the software that wrote it, so a stale file fails it as a damaged one does.
"""

import hashlib
import io
import re
import threading
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from vlnsf_ray.spec.study import Study
from vlnsf_ray.store.folder import Folder
from vlnsf_ray.store.manifest import versions

_FILE = re.compile(r"([0-9a-f]{20}(?:-[0-9a-f]{12})?)-([0-9a-f]{24})\.bin")
_CHECKSUM_BYTES = 32


def encode_arrays(arrays: list[Any]) -> bytes:
    plain = io.BytesIO()
    np.savez(plain, *arrays)
    return plain.tell().to_bytes(8) + bytes(pa.compress(plain.getvalue(), "zstd", asbytes=True))


def decode_arrays(data: bytes) -> list[Any]:
    plain = pa.decompress(data[8:], int.from_bytes(data[:8]), "zstd", asbytes=True)
    with np.load(io.BytesIO(plain), allow_pickle=False) as arrays:
        return list(arrays.values())


def _path(study: str, name: str) -> str:
    return f"checkpoints/{study}-{name}.bin"


class Checkpoints:
    """The writes that ``save`` returns may run on any thread, in any order with ``remove``."""

    def __init__(
        self, folder: Folder, is_done: Callable[[str], bool], own_code: Mapping[str, str]
    ) -> None:
        self._folder, self._is_done = folder, is_done
        self._fingerprints = sorted(own_code.values())
        # For each study that has files: their names, and the latest content from this run.
        self._files: dict[str, dict[str, bytes | None]] = {}
        self._locks: dict[str, threading.Lock] = {}

    def load(self, pending: list[Study]) -> dict[int, dict[str, bytes]]:
        """The sound checkpoints by name, for each place in ``pending`` that has any."""
        listed = list(filter(None, map(_FILE.fullmatch, self._folder.names("checkpoints"))))
        places = {study.key: place for place, study in enumerate(pending)} if listed else {}
        found: dict[int, dict[str, bytes]] = {}
        for key, name in (match.groups() for match in listed):
            path = _path(key, name)
            if key in places:
                file = self._folder.read(path) or b""
                data = file[_CHECKSUM_BYTES:]
                if file[:_CHECKSUM_BYTES] == self._checksum(path, data):
                    found.setdefault(places[key], {})[name] = data
                    self._of(key)[name] = None
                    continue
            # The others may belong to a run that shares this store.
            if key in places or self._is_done(key):
                self._folder.remove(path)
        return found

    def save(self, study: Study, checkpoints: Mapping[str, bytes]) -> Callable[[], None]:
        """Take these in, and return what writes the study's latest."""
        files = self._of(study.key)
        files.update(checkpoints)

        def write() -> None:
            with self._locks[study.key]:
                for name in checkpoints:
                    if (data := files.get(name)) is not None:
                        path = _path(study.key, name)
                        self._folder.write(path, self._checksum(path, data) + data)

        return write

    def remove(self, study: str) -> None:
        """Once the study has its row."""
        if (files := self._files.pop(study, None)) is not None:
            with self._locks[study]:
                while files:
                    self._folder.remove(_path(study, files.popitem()[0]))

    def _checksum(self, path: str, data: bytes) -> bytes:
        """A user who edits a class after Ctrl-C must not get the old one's packets in a result."""
        return hashlib.sha256(repr((versions(), self._fingerprints, path)).encode() + data).digest()

    def _of(self, study: str) -> dict[str, bytes | None]:
        self._locks.setdefault(study, threading.Lock())
        return self._files.setdefault(study, {})
