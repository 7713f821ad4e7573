"""Optimal HARQ designs for short-packet links with noisy ACK/NACK feedback."""

from importlib import import_module
from typing import TYPE_CHECKING

from vlnsf_ray.errors import InputError, VlnsfError

# Each name is imported on first use, so that importing the package loads neither Ray nor numba.
_HOMES = {
    "optimize": "api",
    "evaluate": "api",
    "load_results": "api",
    "load_optuna_study": "api",
    "fixed_length": "api",
    "simulate": "api",
    "show": "display",
    "crossings": "display",
    "flatten": "display",
    "Client": "service.client",
    "write_report": "report",
    "Channel": "channels.custom",
    "register_channel": "spec.channel",
    "Code": "codes.custom",
    "register_code": "spec.code",
    "load_codec": "codes.loading",
}

__all__ = [
    "Channel",
    "Client",
    "Code",
    "InputError",
    "VlnsfError",
    "crossings",
    "evaluate",
    "fixed_length",
    "flatten",
    "load_codec",
    "load_optuna_study",
    "load_results",
    "optimize",
    "register_channel",
    "register_code",
    "show",
    "simulate",
    "write_report",
]

if TYPE_CHECKING:
    from vlnsf_ray.api import (
        evaluate,
        fixed_length,
        load_optuna_study,
        load_results,
        optimize,
        simulate,
    )
    from vlnsf_ray.channels.custom import Channel
    from vlnsf_ray.codes.custom import Code
    from vlnsf_ray.codes.loading import load_codec
    from vlnsf_ray.display import crossings, flatten, show
    from vlnsf_ray.report import write_report
    from vlnsf_ray.service.client import Client
    from vlnsf_ray.spec.channel import register_channel
    from vlnsf_ray.spec.code import register_code

    __version__: str
else:

    def __getattr__(name: str) -> object:
        if name == "__version__":
            return import_module("importlib.metadata").version("vlnsf-ray")
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
