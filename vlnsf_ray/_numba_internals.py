"""What the kernels take from numba's private classes. ``jit`` can do without all of it."""

import contextlib
import hashlib
import pickle
import secrets
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core import caching, compiler, compiler_machinery, lowering, typed_passes
from numba.core.serialize import dumps

from vlnsf_ray.fingerprint import Fingerprint, file_hash, package_of

# Left alone, LLVM keeps to 256 bits on Intel's AVX-512 processors. Narrower ones ignore this.
VECTOR_BITS = 512
# Code compiled under other settings than those of these two files is stale.
_SETTINGS = file_hash(__file__), file_hash(str(Path(__file__).with_name("jit.py")))


class _WideLower(lowering.Lower):  # type: ignore[misc]
    def pre_lower(self) -> None:
        super().pre_lower()
        # The samplers, which work in float32, gain from it. The float64 convolution did not.
        if any(getattr(each, "dtype", None) == numba.float32 for each in self.fndesc.argtypes):
            # llvmlite's own add() knows no attribute that has a value.
            set.add(self.builder.function.attributes, f'"prefer-vector-width"="{VECTOR_BITS}"')


class _WideLowering(typed_passes.NativeLowering):  # type: ignore[misc]
    _name = "vlnsf_wide_lowering"
    lowering_class = _WideLower


compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)(_WideLowering)


class WideCompiler(compiler.Compiler):  # type: ignore[misc]
    """Sets the vector width one function at a time, and so leaves users' numba code alone."""

    def define_pipelines(self) -> list[Any]:
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [
            (_WideLowering if step is typed_passes.NativeLowering else step, description)
            for step, description in pipeline.passes
        ]
        pipeline.finalize()
        return [pipeline]


class _CheckedFiles:
    """A kernel's machine code on disk: one file a signature, which starts with its own hash.

    numba's files fail every later run once they are cut short. Its index of them can also name
    another signature's code, after a write that failed or that raced with another worker's.
    Here a file that is damaged, stale or cannot be written only means compiling again.
    """

    def __init__(self, prefix: Path, function: Callable[..., Any]) -> None:
        self._prefix, self._function = prefix, function

    @cached_property
    def _made_from(self) -> object:
        """All that numba compiles into the kernel: what it calls, and the constants they read.

        numba itself watches only the kernel's own file, and pip leaves the cache in place. This
        is found on first use, when the kernel's whole module exists.
        """
        code = Fingerprint(self._function, [package_of(self._function.__module__)])
        # Whole files count too, for the types and overloads that they register with numba.
        sources = sorted(map(file_hash, code.files))
        return code.hex, sources, _SETTINGS, numba.__version__, llvmlite.__version__

    def _path(self, key: tuple[Any, ...]) -> Path:
        signature_and_processor = repr(key[:2]).encode()
        name = hashlib.sha256(signature_and_processor).hexdigest()[:16]
        return Path(f"{self._prefix}.{name}.nbc")

    def _seal(self, key: tuple[Any, ...], content: bytes) -> bytes:
        recipe = repr((key, self._made_from, VECTOR_BITS))
        return hashlib.sha256(recipe.encode() + content).digest()

    def load(self, key: tuple[Any, ...]) -> Any:
        try:
            stored = self._path(key).read_bytes()
        except OSError:
            return None
        seal, content = stored[:32], stored[32:]
        return pickle.loads(content) if seal == self._seal(key, content) else None

    def save(self, key: tuple[Any, ...], data: Any) -> None:
        path, content = self._path(key), dumps(data)
        unfinished = path.with_suffix(f".{secrets.token_hex(8)}.tmp")
        try:
            unfinished.write_bytes(self._seal(key, content) + content)
            unfinished.replace(path)
        finally:
            unfinished.unlink(missing_ok=True)


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        prefix = Path(self.cache_path, self._impl.filename_base)
        _replace(self, "_cache_file", _CheckedFiles(prefix, function))

    def save_overload(self, signature: Any, data: Any) -> None:
        with contextlib.suppress(OSError):
            super().save_overload(signature, data)


def _replace(owner: object, name: str, value: object) -> None:
    """Raises AttributeError if numba has renamed it, since the new value would go unused."""
    getattr(owner, name)
    setattr(owner, name, value)


def add_sealed_cache(compiled: Any) -> None:
    """Raises RuntimeError if numba finds no folder that it can write."""
    _replace(compiled, "_cache", _Cache(compiled.py_func))
