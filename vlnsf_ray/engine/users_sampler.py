"""An Optuna sampler of the user's, packed so that each study can have a fresh copy."""

import io
import threading
from typing import Any

import cloudpickle
from optuna.samplers import BaseSampler

from vlnsf_ray.engine.shipping import by_value
from vlnsf_ray.errors import InputError
from vlnsf_ray.fingerprint import Fingerprint
from vlnsf_ray.spec.own_code import PackedSampler, users_packages


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Some of Optuna's own samplers hold a lock, and a copy may as well have a new one."""

    def reducer_override(self, value: object) -> Any:
        for lock in (threading.Lock, threading.RLock):
            if type(value) is type(lock()):
                return lock, ()
        return super().reducer_override(value)


def pack_sampler(sampler: object) -> PackedSampler:
    """``sampler`` as it is now, with its code if that is not installed."""
    if not isinstance(sampler, BaseSampler):
        raise InputError(
            f"sampler: {sampler!r:.60} is not an Optuna sampler; give an instance, "
            "such as optuna.samplers.TPESampler(seed=0)"
        )
    packed = io.BytesIO()
    try:
        with by_value([type(sampler)]):
            _Pickler(packed).dump(sampler)
    except InputError as error:
        raise InputError(
            f"sampler: it cannot be copied for each study ({error.__cause__}); "
            "keep open files and the like out of it"
        ) from error
    whole = Fingerprint(sampler, users_packages(type(sampler)))
    if not whole.files:
        return PackedSampler(packed.getvalue())
    return PackedSampler(packed.getvalue(), Fingerprint(sampler, code=False).hex, whole.hex)
