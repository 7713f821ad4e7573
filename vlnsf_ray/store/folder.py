"""The folder that holds a store, and its kind on a local disk."""

import contextlib
import errno
import hashlib
import os
import re
import secrets
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO

from vlnsf_ray.errors import InputError, VlnsfError

Location = str | os.PathLike[str]
# What may be too large for memory comes as a file.
Content = bytes | IO[bytes]

# The leading dot hides an unfinished file from pandas, Polars and DuckDB.
UNFINISHED = re.compile(r"\.vlnsf-[0-9a-f]{16}\.tmp")
_ABANDONED_AFTER_SECONDS = 3600
# Less than the 10 MB at which Arrow begins a multipart upload.
PIECE_BYTES = 2**23


class Folder(ABC):
    """Whole-file operations on paths relative to the folder. A write is all or nothing."""

    # The location as messages show it, without credentials.
    label: str
    # The location in full, as it is from any working folder.
    address: str
    is_remote: bool

    @abstractmethod
    def names(self, subfolder: str = "") -> list[str]:
        """The entries of ``subfolder``; none if it does not exist."""

    @abstractmethod
    def read(self, path: str) -> bytes | None:
        """The content of ``path``, or None if it does not exist."""

    @abstractmethod
    def write(self, path: str, data: Content, *, durable: bool = False) -> None:
        """Replace ``path``. ``durable`` is for a file whose damage no hash would expose."""

    @abstractmethod
    def remove(self, path: str) -> None:
        """Delete ``path`` if possible. A file that stays costs only space."""

    @abstractmethod
    def remove_abandoned(self) -> None:
        """Delete the unfinished files that a killed writer left."""

    def hurry(self) -> None:  # noqa: B027
        """The run is ending: do not wait out an outage."""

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


def pieces(data: Content) -> Iterator[bytes]:
    if isinstance(data, bytes):
        yield data
    else:
        data.seek(0)
        yield from iter(lambda: data.read(PIECE_BYTES), b"")


def unfinished_name() -> str:
    return f".vlnsf-{secrets.token_hex(8)}.tmp"


class LocalFolder(Folder):
    is_remote = False

    def __init__(self, root: Path, label: str) -> None:
        # Absolute, so that a notebook may change directory while the store is open.
        self._root = self.address = str(root.absolute())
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

    def write(self, path: str, data: Content, *, durable: bool = False) -> None:
        target, name = os.path.join(self._root, path), unfinished_name()
        unfinished = os.path.join(self._root, name)
        try:
            if not os.path.isdir(parent := os.path.dirname(target)):
                os.makedirs(parent, exist_ok=True)
            with open(unfinished, "xb") as file:
                file.writelines(pieces(data))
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
