"""A hash of what a class, function or object does, which is the same in every process.

It is taken from the code in memory, and follows every name that the code uses: helpers, constants,
default arguments and base classes. Comments, line numbers and file names do not count. Installed
libraries count by name only, and files that the code opens are not seen.
"""

import copyreg
import ctypes
import dis
import functools
import hashlib
import importlib
import importlib.util
import site
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from contextlib import suppress
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path
from types import BuiltinFunctionType, CodeType, FunctionType, MappingProxyType, ModuleType
from typing import Any

import numpy as np

_PLAIN = (type(None), bool, float, complex, str, bytes, range, type(...))
# A value nested deeper waits its turn, so that a long chain of objects cannot exhaust the stack.
_DEEPEST = 40


@functools.cache
def is_installed(file: str) -> bool:
    """Whether this file belongs to Python or to an installed library."""
    libraries = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    return any(map(Path(file).is_relative_to, libraries))


def package_of(module: str | None) -> str:
    return (module or "").partition(".")[0]


def file_hash(file: str) -> bytes:
    """Empty if the file cannot be read."""
    try:
        return hashlib.sha256(Path(file).read_bytes()).digest()
    except OSError:
        return b""


@functools.lru_cache(maxsize=4096)
def _names_used(code: CodeType) -> tuple[set[str], set[str], set[str]]:
    """The globals that ``code`` reads, the modules that it imports, and all names in it."""
    read, imported, names = set(), set(), set(code.co_names)
    arguments: list[Any] = []
    for step in dis.get_instructions(code):
        if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
            read.add(step.argval)
        elif step.opname == "IMPORT_NAME":
            # An import is given the number of its leading dots, and then the names to take.
            module, taken = "." * arguments[-2] + step.argval, arguments[-1] or ()
            imported |= {module, *(f"{module}{'.' * bool(step.argval)}{each}" for each in taken)}
        if step.opname != "EXTENDED_ARG":
            arguments.append(step.argval)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            for known, inner in zip((read, imported, names), _names_used(constant), strict=True):
                known |= inner
    return read, imported, names


class Fingerprint:
    """The fingerprint ``hex`` of ``value``, and the ``files`` of the code that it covers.

    Code in ``packages`` is followed even if it is installed. Without ``code``, all functions and
    classes count by name only.
    """

    def __init__(self, value: object, packages: Iterable[str] = (), *, code: bool = True) -> None:
        self.files: set[str] = set()
        self._packages, self._covers_code = set(packages), code
        # Each value is kept beside its hash, so that no other can take its id.
        self._seen: dict[int, tuple[object, bytes]] = {}
        self._depth, self._waiting = 0, [value]
        # The list grows while it is read.
        self.hex = hashlib.sha256(b"".join(map(self._hash, self._waiting))).hexdigest()

    def _follows(self, module: str | None, file: str | None = None) -> bool:
        package = package_of(module)
        if not self._covers_code:
            return False
        if package in self._packages or package == "__main__":
            return True
        if package == package_of(__name__) or package in sys.builtin_module_names:
            return False
        file = file or getattr(sys.modules.get(module or ""), "__file__", None)
        return not (file and is_installed(file))

    def _hash(self, value: object) -> bytes:
        if type(value) is int:
            return hashlib.sha256(hex(value).encode()).digest()
        if type(value) in _PLAIN:
            return hashlib.sha256(repr(value).encode()).digest()
        if id(value) not in self._seen:
            if self._depth == _DEEPEST:
                self._waiting.append(value)
                return b"a value that is hashed later".ljust(32)
            self._seen[id(value)] = value, b"a value that contains itself".ljust(32)
            self._depth += 1
            hashes = b"".join([self._hash(part) for part in self._parts(value)])
            self._depth -= 1
            self._seen[id(value)] = value, hashlib.sha256(b"parts" + hashes).digest()
        return self._seen[id(value)][1]

    def _parts(self, value: Any) -> Iterable[object]:
        kind = type(value)
        if kind in (tuple, list):
            return kind.__name__, *value
        if kind in (dict, MappingProxyType):
            return "dict", *value.items()
        if isinstance(value, set | frozenset):
            # The order of a set changes from one process to the next.
            return "set", *sorted(map(self._hash, value))
        if kind is np.ndarray and not value.dtype.hasobject:
            return str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).digest()
        if kind is CodeType:
            return self._code(value)
        if kind is FunctionType:
            return self._function(value)
        if isinstance(value, type):
            return self._class(value)
        if isinstance(value, ModuleType):
            return self._module(value, {name for name in vars(value) if name[:2] != "__"})
        return self._instance(value)

    def _code(self, code: CodeType, docstring: str | None = None) -> Iterable[object]:
        constants = list(code.co_consts)
        if docstring is not None and constants[:1] == [docstring]:
            constants[0] = None
        arguments = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
        return code.co_code, code.co_exceptiontable, code.co_names, arguments, constants

    def _function(self, function: FunctionType) -> Iterator[object]:
        for cell in function.__closure__ or ():
            with suppress(ValueError):
                yield cell.cell_contents
        # A decorator copies __module__ from what it wraps, but its globals remain its own.
        scope = function.__globals__
        if not self._follows(scope.get("__name__"), scope.get("__file__")):
            yield package_of(function.__module__), function.__qualname__
            return
        self.files.add(function.__code__.co_filename)
        yield from self._code(function.__code__, function.__doc__)
        yield function.__defaults__, function.__kwdefaults__, vars(function)
        read, imported, names = _names_used(function.__code__)
        yield from self._members(scope, read, names)
        for name in sorted(imported):
            if module := self._imported(name, scope.get("__package__")):
                yield from self._module(module, names)

    def _imported(self, name: str, package: str | None) -> ModuleType | None:
        """The user's module that a function imports when it runs. Libraries are left unloaded."""
        # The name may be no module, and the function may never come to import it.
        with suppress(Exception):
            name = importlib.util.resolve_name(name, package)
            found = importlib.util.find_spec(package_of(name))
            if found and self._follows(name, found.origin):
                return importlib.import_module(name)
        return None

    def _members(
        self, scope: dict[str, Any], wanted: set[str], names: set[str], path: tuple[str, ...] = ()
    ) -> Iterator[object]:
        for name in sorted(wanted & scope.keys()):
            yield name
            if not isinstance(value := scope[name], ModuleType):
                yield value
            elif value.__name__ not in path:
                yield from self._module(value, names, path)

    def _module(
        self, module: ModuleType, names: set[str], path: tuple[str, ...] = ()
    ) -> Iterator[object]:
        """Only the members called ``names`` count, so that the others may change freely."""
        yield module.__name__
        if self._follows(module.__name__):
            yield from self._machine_code(module)
            yield from self._members(vars(module), names, names, (*path, module.__name__))

    def _machine_code(self, module: ModuleType | None) -> Iterator[object]:
        file = getattr(module, "__file__", None) or ""
        if module and file.endswith(tuple(EXTENSION_SUFFIXES)) and self._follows(module.__name__):
            yield file_hash(file)

    def _class(self, kind: type) -> Iterator[object]:
        yield kind.__qualname__
        if not self._follows(kind.__module__):
            yield package_of(kind.__module__)
            return
        module = sys.modules.get(kind.__module__)
        self.files.add(getattr(module, "__file__", None) or "")
        yield from self._machine_code(module)
        yield kind.__bases__
        for name, member in sorted(vars(kind).items()):
            # Python and pydantic keep their own records under such names.
            is_record = name.startswith(("__", "_abc_")) and type(member) is not FunctionType
            # pydantic moves a class's constants there if their names start with an underscore.
            if not is_record or name == "__private_attributes__":
                yield name, member

    def _instance(self, value: Any) -> Iterable[object]:
        kind = type(value)
        if isinstance(value, staticmethod | classmethod):
            return kind, value.__func__
        if isinstance(value, property):
            return kind, value.fget, value.fset
        if isinstance(value, functools.cached_property):
            return kind, value.func
        if isinstance(value, ctypes.CDLL):
            return kind, file_hash(value._name)
        if kind is BuiltinFunctionType and isinstance(value.__self__, ModuleType):
            return value.__qualname__, *self._machine_code(value.__self__)
        try:
            # numba's functions and functools' caches hold results and random ids besides.
            if "__wrapped__" in getattr(value, "__dict__", ()):
                return kind, value.__wrapped__, self._follows(kind.__module__) and vars(value)
            reduce = copyreg.dispatch_table.get(kind)
            recipe = reduce(value) if reduce else value.__reduce_ex__(4)
            if isinstance(recipe, str):
                return kind, recipe
            return kind, *(list(part) if isinstance(part, Iterator) else part for part in recipe)
        except Exception:
            # A lock, an open file or the like has no content that decides a result.
            return kind, getattr(value, "__dict__", None)
