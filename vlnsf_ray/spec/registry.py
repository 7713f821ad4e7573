"""Finding a class by its ``kind``: built in, registered by the user, or from an entry point."""

import importlib
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from importlib.metadata import entry_points
from typing import Generic, TypeVar

from vlnsf_ray.errors import InputError
from vlnsf_ray.spec.messages import shown, suggestion

_Base = TypeVar("_Base")


def _canonical(kind: str) -> str:
    """``Bi-AWGN``, ``bi_awgn`` and ``biawgn`` are one name."""
    return re.sub(r"[\s_-]", "", kind).lower()


@dataclass
class Registry(Generic[_Base]):
    """The subclasses of ``base`` that the ``kind`` of the table ``[table]`` may name."""

    table: str
    base: type[_Base]
    entry_point_group: str
    # The module that defines each built-in kind.
    built_in: Mapping[str, str]
    # Kinds that were built in after users could have taken their names. A user's class keeps it.
    yielding: Collection[str] = ()
    registered: dict[str, type[_Base]] = field(default_factory=dict)

    def register(self, member: type[_Base]) -> None:
        if not (isinstance(member, type) and issubclass(member, self.base)):
            raise InputError(
                f"{member!r} is not a {self.table}; subclass vlnsf_ray.{self.table.title()}"
            )
        kind = getattr(member, "kind", None)
        if not isinstance(kind, str) or not _canonical(kind):
            raise InputError(f'{member.__name__} has no name; add kind = "..." to the class')
        name = _canonical(kind)
        is_ours = member.__module__ == self.built_in.get(name)
        if is_ours and name in self.yielding and name in self.registered:
            return
        if not is_ours and name in self.built_in and name not in self.yielding:
            raise InputError(
                f'"{kind}" is a built-in {self.table}; give {member.__name__} another kind'
            )
        self.registered[name] = member

    def kinds(self) -> list[str]:
        """Every name that ``find`` accepts, without importing any class."""
        points = entry_points(group=self.entry_point_group)
        installed = {_canonical(point.name) for point in points}
        return sorted(self.built_in.keys() | installed | self.registered.keys())

    def find(self, kind: str) -> type[_Base] | None:
        """The class called ``kind``. Only a built-in module or an entry point is ever imported."""
        name = _canonical(kind)
        if name not in self.registered and (name not in self.built_in or name in self.yielding):
            for point in entry_points(group=self.entry_point_group):
                if _canonical(point.name) == name:
                    try:
                        self.register(member := point.load())
                    except Exception as error:
                        raise InputError(
                            f'{self.table}.kind: the plug-in "{point.name}" failed to load '
                            f"({error}); repair or uninstall its package"
                        ) from error
                    self.registered[name] = member
        if name not in self.registered and name in self.built_in:
            importlib.import_module(self.built_in[name])
        return self.registered.get(name)

    def require(self, kind: object) -> type[_Base]:
        """The class that a table's ``kind`` names, or an InputError."""
        if not isinstance(kind, str):
            cause = "is missing" if kind is None else f"must be one name, not {shown(kind)}"
            raise InputError(f"{self.table}.kind {cause}; choose from {', '.join(self.kinds())}")
        found = self.find(kind)
        if found is None:
            raise InputError(
                f"{self.table}.kind: {shown(kind)} is unknown; {suggestion(kind, self.kinds())}"
            )
        return found
