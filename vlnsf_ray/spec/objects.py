"""A channel or a code that is given as an object, in place of its table."""

import logging
from collections.abc import Mapping
from typing import Any

from vlnsf_ray.errors import InputError
from vlnsf_ray.spec.channel import ChannelSpec, find_channel
from vlnsf_ray.spec.code import CODES, CodeSpec
from vlnsf_ray.spec.fields import Frozen
from vlnsf_ray.spec.own_code import class_fingerprint
from vlnsf_ray.spec.users_class import lost_attributes
from vlnsf_ray.spec.values import plain

_log = logging.getLogger("vlnsf_ray")


def plain_document(document: Mapping[str, Any]) -> dict[str, Any]:
    channel = document.get("channel")
    if isinstance(channel, ChannelSpec):
        if find_channel(channel.kind) is not type(channel):
            raise InputError(
                f"channel: {type(channel).__name__} is not registered; "
                "decorate it with @vlnsf_ray.register_channel"
            )
        _warn_of_lost_attributes(channel, "channel")
        table = {"kind": channel.kind, **channel.model_dump(exclude_unset=True)}
        document = {**document, "channel": table}
    if isinstance(code := document.get("code"), list | tuple):
        document = {**document, "code": [_code_table(each) for each in code]}
    elif code is not None:
        document = {**document, "code": _code_table(code)}
    return dict(plain(document))


def _code_table(code: object) -> object:
    if not isinstance(code, CodeSpec):
        return code
    # The study is run by the class that is registered under this kind.
    known = CODES.find(code.kind)
    if known is None or class_fingerprint(known) != class_fingerprint(type(code)):
        raise InputError(
            f'code: this object is not of the class registered as "{code.kind}"; '
            "decorate its class with @vlnsf_ray.register_code, and make the object after that"
        )
    _warn_of_lost_attributes(code, "code")
    return {"kind": code.kind, **code.parameters()}


def _warn_of_lost_attributes(given: Frozen, table: str) -> None:
    if lost := lost_attributes(given):
        _log.warning(
            "%s: a study makes its own %s from the parameters, without the %s set on this one; "
            "declare whatever decides a result as an annotated field",
            table,
            type(given).__name__,
            " and ".join(lost),
        )
