"""Telling one version of a user's channel, code or sampler from another."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from vlnsf_ray.fingerprint import Fingerprint, package_of

_LIBRARIES = (sys.stdlib_module_names - {"__main__"}) | {"vlnsf_ray", "optuna", "pydantic"}
# For the fingerprint of a class that has run, the one that it had before.
_before_use: dict[str, str] = {}


class PackedSampler(NamedTuple):
    """An Optuna sampler. ``key`` and ``fingerprint`` are None if it has no code of the user's."""

    pickled: bytes
    # A hash of its settings. Unlike the pickle of a user's class, it is the same in every process.
    key: str | None = None
    fingerprint: str | None = None


def users_packages(kind: type) -> set[str]:
    """Those that define ``kind`` and its bases, installed or not. None for a built-in class."""
    return {package_of(base.__module__) for base in kind.__mro__} - _LIBRARIES


def class_fingerprint(kind: type) -> str | None:
    """It changes with an edit to the class or to anything that it uses. None if it is built in."""
    if not (packages := users_packages(kind)):
        return None
    found = Fingerprint(kind, packages).hex
    return _before_use.get(found, found)


@contextmanager
def running(*kinds: type) -> Iterator[None]:
    """What these classes store meanwhile, as in a cache, does not count as an edit."""
    before = {kind: class_fingerprint(kind) for kind in kinds}
    try:
        yield
    finally:
        for kind, fingerprint in before.items():
            if fingerprint is not None:
                _before_use[Fingerprint(kind, users_packages(kind)).hex] = fingerprint
