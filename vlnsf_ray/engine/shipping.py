"""Pickling studies so that a user's own channel and code arrive with their classes."""

import sys
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from types import ModuleType

import cloudpickle

from vlnsf_ray.engine.messages import STUDIES_PER_BUNDLE
from vlnsf_ray.errors import InputError
from vlnsf_ray.fingerprint import is_installed
from vlnsf_ray.spec.study import Study

# cloudpickle keeps one list of by-value modules for the whole process.
_registry_lock = threading.Lock()


def is_built_in(kind: type) -> bool:
    return kind.__module__.partition(".")[0] == "vlnsf_ray"


def _loose_modules(classes: Iterable[type]) -> set[ModuleType]:
    """The modules behind these classes that are not installed, so that a node may lack them."""
    loose = set()
    for base in {base for each in classes for base in each.__mro__ if not is_built_in(base)}:
        module = sys.modules.get(base.__module__)
        file = getattr(module, "__file__", None)
        if module and file and not is_installed(file):
            loose.add(module)
    return loose


@contextmanager
def by_value(classes: Iterable[type], table: str = "channel") -> Iterator[None]:
    with _registry_lock:
        already = cloudpickle.list_registry_pickle_by_value()
        modules = [module for module in _loose_modules(classes) if module.__name__ not in already]
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        try:
            yield
        except Exception as error:
            raise InputError(
                f"{table}: it cannot be sent to Ray's workers ({error}); keep open files, locks "
                'and the like out of its class, or use the "inline" engine'
            ) from error
        finally:
            for module in modules:
                cloudpickle.unregister_pickle_by_value(module)


def bundle_studies(studies: Sequence[Study]) -> list[bytes]:
    classes = {type(part) for study in studies for part in (study.channel, study.code) if part}
    with by_value(classes, "channel or code" if studies[0].code else "channel"):
        return [
            cloudpickle.dumps(list(studies[start : start + STUDIES_PER_BUNDLE]))
            for start in range(0, len(studies), STUDIES_PER_BUNDLE)
        ]


def pickle_classes(kinds: Sequence[type], table: str) -> bytes:
    with by_value(kinds, table):
        return bytes(cloudpickle.dumps(kinds))
