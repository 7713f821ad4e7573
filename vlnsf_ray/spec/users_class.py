"""What lets a user's channel or code keep attributes of its own, as any Python object does."""

import sys
from functools import cached_property

from vlnsf_ray.errors import InputError
from vlnsf_ray.fingerprint import Fingerprint
from vlnsf_ray.spec.fields import Frozen


class UsersClass(Frozen):
    """Only its parameters are frozen, and they alone identify it."""

    def __setattr__(self, name: str, value: object) -> None:
        kind = type(self)
        if name in kind.model_fields:
            fault = "is a parameter of the study, and cannot change; give the value another name"
        elif name.startswith("_"):
            return super().__setattr__(name, value)
        elif not hasattr(self, "__pydantic_fields_set__"):
            fault = "is set too early; call super().__init__(**parameters) first"
        else:
            return object.__setattr__(self, name, value)
        caller = sys._getframe(1)
        place = f"{caller.f_code.co_filename}, line {caller.f_lineno}"
        raise InputError(f"{place}: {kind.__name__}.{name} {fault}")

    def __eq__(self, other: object) -> bool:
        # pydantic would compare the other attributes too, and fail on an array.
        names = type(self).model_fields
        return type(other) is type(self) and all(
            getattr(self, name) == getattr(other, name) for name in names
        )


def lost_attributes(given: Frozen) -> list[str]:
    """Those of ``given`` that an object made anew from its parameters would not have alike."""
    kind = type(given)
    extra = {
        name: value
        for name, value in vars(given).items()
        if name not in kind.model_fields
        and not isinstance(getattr(kind, name, None), cached_property)
        and not name.startswith("_")
    }
    if not extra:
        return []
    fresh = vars(kind(**{name: getattr(given, name) for name in given.model_fields_set}))
    return [
        name
        for name, value in extra.items()
        if name not in fresh or Fingerprint(value).hex != Fingerprint(fresh[name]).hex
    ]
