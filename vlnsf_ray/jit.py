"""The one place that configures numba."""

import contextlib
import functools
import hashlib
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from vlnsf_ray.fingerprint import file_hash, package_of

try:
    from vlnsf_ray._numba_internals import WideCompiler, add_sealed_cache
except (ImportError, AttributeError, TypeError):
    _HAS_INTERNALS = False
else:
    _HAS_INTERNALS = True

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Fused multiply-adds only. Reassociation would make sums depend on the vector width, and so
# on which node of a cluster ran them.
OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "nogil": True}


def _private_cache_folder() -> str:
    """A cache for read-only installs. Its files are executed, so only its owner may write it."""
    install = hashlib.sha256(__file__.encode()).hexdigest()[:8]
    user = os.getuid() if hasattr(os, "getuid") else 0
    folder = Path(tempfile.gettempdir()) / f"vlnsf-kernels-{user}-{install}"
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if status.st_uid != user or status.st_mode & 0o022:
        raise PermissionError(folder)
    return str(folder)


@contextlib.contextmanager
def _caching_in(folder: str) -> Iterator[None]:
    users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, folder
    try:
        yield
    finally:
        numba.config.CACHE_DIR = users_folder


def _sealed_kernel(function: Callable[..., Any]) -> Any:
    compiled = numba.njit(pipeline_class=WideCompiler, **OPTIONS)(function)
    try:
        add_sealed_cache(compiled)
    except RuntimeError:
        with contextlib.suppress(OSError, RuntimeError), _caching_in(_private_cache_folder()):
            add_sealed_cache(compiled)
    return compiled


@functools.cache
def _sources_hash(package: str) -> str:
    folders = getattr(sys.modules[package], "__path__", ())
    files = sorted(str(file) for folder in folders for file in Path(folder).rglob("*.py"))
    return hashlib.sha256(b"".join(map(file_hash, files))).hexdigest()[:16]


def _plain_kernel(function: Callable[..., Any]) -> Any:
    """With numba's own cache, in a folder that changes with any source file of the package."""
    with contextlib.suppress(OSError, RuntimeError):
        sources = _sources_hash(package_of(function.__module__))
        with _caching_in(os.path.join(_private_cache_folder(), sources)):
            return numba.njit(cache=True, **OPTIONS)(function)
    return numba.njit(**OPTIONS)(function)


def kernel(function: _Function) -> _Function:
    """Compile on first use, and keep the machine code on disk wherever that is possible.

    It is compiled again when its file changes, or a function or constant that it uses.
    """
    if numba.config.DISABLE_JIT:
        return function
    if _HAS_INTERNALS:
        with contextlib.suppress(AttributeError, TypeError):
            return cast(_Function, _sealed_kernel(function))
    return cast(_Function, _plain_kernel(function))


def inline(function: _Function) -> _Function:
    """A piece of a kernel, inlined into its caller so that the loop around it can vectorise."""
    return cast(_Function, numba.njit(forceinline=True, **OPTIONS)(function))
