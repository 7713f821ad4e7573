"""The one place that configures numba."""

import hashlib
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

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


def kernel(function: _Function) -> _Function:
    """Compile on first use, and keep the machine code on disk wherever that is possible.

    numba watches only a kernel's own file: after editing a function that a kernel in another
    file calls, delete that kernel's ``__pycache__``.
    """
    try:
        return cast(_Function, numba.njit(cache=True, **OPTIONS)(function))
    except RuntimeError:
        pass
    try:
        numba.config.CACHE_DIR = _private_cache_folder()
        return cast(_Function, numba.njit(cache=True, **OPTIONS)(function))
    except (OSError, RuntimeError):
        return cast(_Function, numba.njit(**OPTIONS)(function))


def inline(function: _Function) -> _Function:
    """A piece of a kernel, inlined into its caller so that the loop around it can vectorise."""
    return cast(_Function, numba.njit(forceinline=True, **OPTIONS)(function))
