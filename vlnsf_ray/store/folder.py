"""The folder that holds a store, on a local disk or behind a pyarrow filesystem URI."""

import contextlib
import errno
import hashlib
import os
import re
import secrets
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pyarrow as pa

from vlnsf_ray.errors import InputError, VlnsfError

Location = str | os.PathLike[str]

# The leading dot hides an unfinished file from pandas, Polars and DuckDB.
UNFINISHED = re.compile(r"\.vlnsf-[0-9a-f]{16}\.tmp")
_ABANDONED_AFTER_SECONDS = 3600
_PARALLEL_READS = 32


class Folder(ABC):
    """Whole-file operations on paths relative to the folder. A write is all or nothing."""

    # The location as messages show it, without credentials.
    label: str
    is_remote: bool

    @abstractmethod
    def names(self, subfolder: str = "") -> list[str]:
        """The entries of ``subfolder``; none if it does not exist."""

    @abstractmethod
    def read(self, path: str) -> bytes | None:
        """The content of ``path``, or None if it does not exist."""

    @abstractmethod
    def write(self, path: str, data: bytes, *, durable: bool = False) -> None:
        """Replace ``path``. ``durable`` is for a file whose damage no hash would expose."""

    @abstractmethod
    def remove(self, path: str) -> None:
        """Delete ``path`` if possible. A file that stays costs only space."""

    @abstractmethod
    def remove_abandoned(self) -> None:
        """Delete the unfinished files that a killed writer left."""

    def read_each(self, paths: Sequence[str]) -> Iterator[bytes | None]:
        return map(self.read, paths)

    def failure(self, action: str, path: str, error: Exception) -> VlnsfError:
        place = f"{self.label.rstrip('/')}/{path}".rstrip("/")
        if getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            return VlnsfError(
                f"cannot write {place}: the disk is full or a quota is reached. The studies "
                "stored so far are safe; free some space and run again to resume"
            )
        cause = getattr(error, "strerror", None) or error
        checks = "address, bucket and credentials" if self.is_remote else "path and permissions"
        return VlnsfError(f"cannot {action} {place}: {cause}; check its {checks}")


def default_folder(name: str) -> Path:
    """``results/<name>``. A name is text and never a path, so an unsafe one is spelt anew."""
    safe = re.sub(r"[^\w.+-]+", "-", name).strip(".-")[:50]
    if safe != name:
        # The hash keeps "a/b" and "a:b" apart.
        safe = f"{safe}-{hashlib.sha256(name.encode()).hexdigest()[:6]}".lstrip("-")
    return Path("results", safe)


def open_folder(location: Location) -> Folder:
    """Interpret ``location`` without creating anything."""
    if not isinstance(location, str | os.PathLike):
        raise InputError(f"{location!r} is no place for results; give a folder or a URI")
    text = os.fspath(location)
    if not text.strip() or "\0" in text:
        raise InputError(f"{text!r} is no place for results; give a folder or a URI")
    if not re.match(r"[A-Za-z][\w+.-]+://", text):
        return _LocalFolder(Path(os.path.expanduser(text)), text)
    from pyarrow import fs

    label = re.sub(r"//.*@", "//", text.partition("?")[0])
    try:
        filesystem, root = fs.FileSystem.from_uri(text)
    except (OSError, pa.ArrowException) as error:
        kind = VlnsfError if isinstance(error, OSError) else InputError
        cause = str(error).replace(text, label)
        raise kind(f"{label} cannot be opened: {cause}; check the URI") from None
    if isinstance(filesystem, fs.LocalFileSystem):
        return _LocalFolder(Path(root), label)
    return _RemoteFolder(filesystem, root.rstrip("/"), label)


def _unfinished_name() -> str:
    return f".vlnsf-{secrets.token_hex(8)}.tmp"


class _LocalFolder(Folder):
    is_remote = False

    def __init__(self, root: Path, label: str) -> None:
        # Absolute, so that a notebook may change directory while the store is open.
        self._root = str(root.absolute())
        self.label = label

    def names(self, subfolder: str = "") -> list[str]:
        try:
            return os.listdir(os.path.join(self._root, subfolder))
        except FileNotFoundError:
            return []
        except OSError as error:
            if subfolder and error.errno == errno.ENOTDIR:
                return []
            if error.errno in (errno.ENOTDIR, errno.ENAMETOOLONG):
                raise InputError(
                    f"{self.label} is not a folder ({error.strerror}); give a results folder"
                ) from None
            raise self.failure("list", subfolder, error) from None

    def read(self, path: str) -> bytes | None:
        try:
            with open(os.path.join(self._root, path), "rb") as file:
                return file.read()
        except (FileNotFoundError, IsADirectoryError, NotADirectoryError):
            return None
        except OSError as error:
            raise self.failure("read", path, error) from None

    def write(self, path: str, data: bytes, *, durable: bool = False) -> None:
        target, name = os.path.join(self._root, path), _unfinished_name()
        unfinished = os.path.join(self._root, name)
        try:
            if not os.path.isdir(parent := os.path.dirname(target)):
                os.makedirs(parent, exist_ok=True)
            with open(unfinished, "xb") as file:
                file.write(data)
                if durable:
                    file.flush()
                    os.fsync(file.fileno())
            os.replace(unfinished, target)
        except BaseException as error:
            self.remove(name)
            if isinstance(error, OSError):
                raise self.failure("write", path, error) from None
            raise

    def remove(self, path: str) -> None:
        with contextlib.suppress(OSError):
            os.unlink(os.path.join(self._root, path))

    def remove_abandoned(self) -> None:
        for name in filter(UNFINISHED.fullmatch, self.names()):
            with contextlib.suppress(OSError):
                age = time.time() - os.path.getmtime(os.path.join(self._root, name))
                if age > _ABANDONED_AFTER_SECONDS:
                    self.remove(name)


class _RemoteFolder(Folder):
    is_remote = True

    def __init__(self, filesystem: "pa.fs.FileSystem", root: str, label: str) -> None:
        self._filesystem, self._root = filesystem, root
        # An object appears whole when its upload ends; other filesystems need a rename.
        self._has_objects = filesystem.type_name in ("s3", "gcs")
        self.label = label

    def names(self, subfolder: str = "") -> list[str]:
        selector = pa.fs.FileSelector(f"{self._root}/{subfolder}".rstrip("/"), allow_not_found=True)
        try:
            # An object store would put new objects "below" an existing one without complaint.
            if not subfolder and self._filesystem.get_file_info(self._root).is_file:
                raise InputError(f"{self.label} is not a folder; give a results folder")
            return [entry.base_name for entry in self._filesystem.get_file_info(selector)]
        except (OSError, pa.ArrowException) as error:
            raise self.failure("list", subfolder, error) from None

    def read(self, path: str) -> bytes | None:
        try:
            with self._filesystem.open_input_file(f"{self._root}/{path}") as file:
                return bytes(file.read())
        except FileNotFoundError:
            return None
        except (OSError, pa.ArrowException) as error:
            raise self.failure("read", path, error) from None

    def read_each(self, paths: Sequence[str]) -> Iterator[bytes | None]:
        with ThreadPoolExecutor(_PARALLEL_READS) as pool:
            for start in range(0, len(paths), _PARALLEL_READS):
                yield from pool.map(self.read, paths[start : start + _PARALLEL_READS])

    def write(self, path: str, data: bytes, *, durable: bool = False) -> None:
        target = f"{self._root}/{path}"
        first = target if self._has_objects else f"{self._root}/{_unfinished_name()}"
        try:
            if first != target:
                self._filesystem.create_dir(target.rpartition("/")[0])
            with self._filesystem.open_output_stream(first, compression=None) as file:
                file.write(data)
            if first != target:
                self._filesystem.move(first, target)
        except (OSError, pa.ArrowException) as error:
            raise self.failure("write", path, error) from None

    def remove(self, path: str) -> None:
        with contextlib.suppress(OSError):
            self._filesystem.delete_file(f"{self._root}/{path}")

    def remove_abandoned(self) -> None:
        """Clocks of other machines cannot tell an abandoned file from one being written."""
