"""A store's folder in a bucket, or on another filesystem that Arrow reaches over the network."""

import contextlib
import os
import re
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar
from urllib.parse import parse_qs

import pyarrow as pa
from pyarrow import fs

from vlnsf_ray.errors import InputError, VlnsfError
from vlnsf_ray.store.folder import PIECE_BYTES, Content, Folder, pieces, unfinished_name
from vlnsf_ray.store.outage import Patience, is_refusal

_Result = TypeVar("_Result")

# An object appears whole when its upload ends. The other filesystems need a rename for that.
_OBJECT_SCHEMES = ("s3", "gs", "gcs")
_RENAMING_SCHEMES = ("abfs", "abfss", "hdfs", "viewfs")
_PARALLEL_READS = 32


def connect(uri: str) -> tuple[Any, str]:
    """Arrow's filesystem for ``uri``, and the path in it. Retries are left to ``Patience``."""
    if uri.startswith(("gs:", "gcs:")) and "retry_limit_seconds=" not in uri:
        # The default is a silent quarter of an hour.
        uri += f"{'&' if '?' in uri else '?'}retry_limit_seconds=1"
    filesystem, root = fs.FileSystem.from_uri(uri)
    if filesystem.type_name == "s3":
        filesystem = _tuned(filesystem, uri)
    return filesystem, root.rstrip("/")


def _tuned(s3: Any, uri: str) -> Any:
    """``s3`` with our retries and timeouts, unless that would lose an option of its ``uri``."""
    # A URI cannot carry ours, and pickling is the one way to read the options that it gave.
    rebuild, (options,) = s3.__reduce__()
    if not parse_qs(uri.partition("?")[2]).keys() <= options.keys():
        return s3
    ours = {
        # One request for a small object, instead of a multipart upload's three.
        "allow_delayed_open": True,
        "retry_strategy": fs.AwsStandardS3RetryStrategy(max_attempts=1),
        "connect_timeout": 5,
        "request_timeout": 10,
    }
    return rebuild(options | ours)


class RemoteFolder(Folder):
    is_remote = True

    def __init__(self, uri: str, label: str) -> None:
        self.label, self.address = label, uri
        scheme = uri.partition(":")[0]
        if scheme not in _OBJECT_SCHEMES + _RENAMING_SCHEMES:
            raise InputError(
                f"{label}: results cannot be stored at {scheme}://; give a folder, or a URI that "
                "starts with s3://, gs://, abfs:// or hdfs://"
            )
        self._has_objects = scheme in _OBJECT_SCHEMES
        self._patience = Patience(label)
        try:
            self._filesystem, self._root = self._patience.call(
                lambda: self._connect(uri), is_contact=False
            )
        except (OSError, pa.ArrowException) as error:
            kind = VlnsfError if isinstance(error, OSError) else InputError
            raise kind(f"{label} cannot be opened: {error}; check the URI") from None

    def _connect(self, uri: str) -> tuple[Any, str]:
        try:
            return connect(uri)
        except (OSError, pa.ArrowException) as error:
            # Arrow quotes the URI, credentials and all.
            raise type(error)(re.sub(r"\w+://[^']*", lambda _: self.label, str(error))) from None

    def _request(self, action: str, path: str, request: Callable[[], _Result]) -> _Result:
        try:
            return self._patience.call(request)
        except (OSError, pa.ArrowException) as error:
            raise self.failure(action, path, error) from None

    def names(self, subfolder: str = "") -> list[str]:
        def request() -> list[str]:
            # An object store would put new objects "below" an existing one without complaint.
            if not subfolder and self._is_a_file():
                raise InputError(f"{self.label} is not a folder; give a results folder")
            return self._list(subfolder)

        return self._request("list", subfolder, request)

    def _list(self, subfolder: str) -> list[str]:
        selector = fs.FileSelector(f"{self._root}/{subfolder}".rstrip("/"), True)
        return [entry.base_name for entry in self._filesystem.get_file_info(selector)]

    def _is_a_file(self) -> bool:
        try:
            return bool(self._filesystem.get_file_info(self._root).is_file)
        except OSError as error:
            # A policy for bucket/prefix/* does not cover the name "prefix" itself.
            if is_refusal(error):
                return False
            raise

    def read(self, path: str) -> bytes | None:
        def request() -> bytes | None:
            try:
                with self._filesystem.open_input_file(f"{self._root}/{path}") as file:
                    return bytes(file.read())
            except FileNotFoundError:
                return None
            except OSError as error:
                # To those who may not list the whole bucket, S3 can deny a missing object.
                subfolder, _, name = path.rpartition("/")
                if is_refusal(error) and name not in self._list(subfolder):
                    return None
                raise

        return self._request("read", path, request)

    def read_each(self, paths: Sequence[str]) -> Iterator[bytes | None]:
        with ThreadPoolExecutor(_PARALLEL_READS) as pool:
            try:
                for start in range(0, len(paths), _PARALLEL_READS):
                    yield from pool.map(self.read, paths[start : start + _PARALLEL_READS])
            except KeyboardInterrupt:
                self.hurry()
                raise

    def write(self, path: str, data: Content, *, durable: bool = False) -> None:
        """Arrow cannot abandon a stream: closing one after an error commits what it has.

        So only an object that is handed over in one piece goes straight to its own name.
        """

        def request() -> None:
            size = len(data) if isinstance(data, bytes) else data.seek(0, os.SEEK_END)
            if self._has_objects and size <= PIECE_BYTES:
                self._upload(path, data if isinstance(data, bytes) else b"".join(pieces(data)))
            else:
                self._upload_and_rename(path, data)

        self._request("write", path, request)

    def _upload_and_rename(self, path: str, data: Content) -> None:
        name, filesystem = unfinished_name(), self._filesystem
        unfinished, target = f"{self._root}/{name}", f"{self._root}/{path}"
        try:
            if not self._has_objects:
                filesystem.create_dir(target.rpartition("/")[0])
            self._upload(name, data)
            # Moving an object would fail under a policy that allows no deleting.
            (filesystem.copy_file if self._has_objects else filesystem.move)(unfinished, target)
        except NotImplementedError:
            raise InputError(
                f"{self.label} cannot rename files, so a write that broke off would damage "
                "the store; on Azure, use an account with a hierarchical namespace"
            ) from None
        finally:
            with contextlib.suppress(OSError):
                filesystem.delete_file(unfinished)

    def _upload(self, path: str, data: Content) -> None:
        with self._filesystem.open_output_stream(f"{self._root}/{path}", compression=None) as file:
            for number, piece in enumerate(pieces(data)):
                if number:
                    # Arrow would hold all that it has not yet sent.
                    file.flush()
                file.write(piece)
        # Each upload takes a buffer of 10 MB, which Arrow would keep.
        pa.default_memory_pool().release_unused()

    def remove(self, path: str) -> None:
        with contextlib.suppress(VlnsfError):
            target = f"{self._root}/{path}"
            self._request("remove", path, lambda: self._filesystem.delete_file(target))

    def remove_abandoned(self) -> None:
        """Clocks of other machines cannot tell an abandoned file from one being written."""

    def hurry(self) -> None:
        self._patience.hurry()
