"""The ``[requirement]`` table, whose deadline may be in channel uses or in milliseconds."""

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from vlnsf_ray.errors import InputError
from vlnsf_ray.spec.channel import ChannelSpec
from vlnsf_ray.spec.fields import MAX_CARRIER_USES
from vlnsf_ray.spec.messages import shown
from vlnsf_ray.spec.study import Requirement
from vlnsf_ray.spec.sweeps import SweptValues, listed, read_sweep
from vlnsf_ray.spec.tables import expand, read_axes

DEADLINE_IN_MS = "max_latency_ms"
_OTHER_UNITS = {
    "feedback_delay_symbols": "feedback_delay",
    "feedback_delay_ms": "feedback_delay",
    "feedback_symbols": "feedback_n_f",
}
_FIELD = f"requirement.{DEADLINE_IN_MS}"


def read_requirement_axes(table: Mapping[str, Any]) -> dict[str, SweptValues]:
    """The values of each key."""
    axes = read_axes(Requirement, table, "requirement")
    if DEADLINE_IN_MS in table:
        if "max_latency" in table:
            raise InputError(f"{_FIELD} and max_latency both set the deadline; remove one")
        axes[DEADLINE_IN_MS] = read_sweep(table[DEADLINE_IN_MS], _FIELD, whole=False)
    return axes


def expand_requirements(
    axes: Mapping[str, SweptValues], channels: Sequence[ChannelSpec]
) -> list[Requirement]:
    """One requirement for each point, on channels that have the same ``uses_per_ms``.

    Milliseconds are rounded down to whole channel uses.
    """
    if DEADLINE_IN_MS in axes:
        uses = (_in_uses(each, channels[0]) for each in axes[DEADLINE_IN_MS].values())
        axes = {**axes, "max_latency": listed(list(dict.fromkeys(uses)))}
    if "max_latency" in axes:
        longest = max(axes["max_latency"].values())
        # On a grid the limits are on what is sent, which is at least a symbol.
        faults = (c.span_fault(c.round_unit if c.has_grid else longest) for c in channels)
        if fault := next(filter(None, faults), None):
            field = _FIELD if DEADLINE_IN_MS in axes else "requirement.max_latency"
            raise InputError(f"{field}: {fault}")
    ordered = {key: axes[key] for key in Requirement.model_fields if key in axes}
    return expand(Requirement, ordered, "requirement")


@contextmanager
def in_users_units(document: Mapping[str, Any], uses_per_ms: float | None) -> Iterator[None]:
    """Errors meanwhile name each length by the key and in the unit that the ``document`` uses."""
    try:
        yield
    except InputError as error:
        text = str(error)
        if uses_per_ms and DEADLINE_IN_MS in document["requirement"]:
            text = _renamed(text, "max_latency", DEADLINE_IN_MS, lambda n: f"{n / uses_per_ms:.4g}")
        for key, in_uses in _OTHER_UNITS.items():
            if (stated := document["channel"].get(key)) is not None:
                text = _renamed(text, in_uses, key, lambda _: shown(stated))
        raise InputError(text) from None


def _renamed(text: str, old: str, new: str, value_of: Callable[[int], str]) -> str:
    text = re.sub(rf"\b{old}( = |: )(\d+)", lambda m: new + m[1] + value_of(int(m[2])), text)
    return re.sub(rf"\b{old}\b", new, text)


def _in_uses(milliseconds: float, channel: ChannelSpec) -> int:
    uses_per_ms = channel.uses_per_ms
    most = MAX_CARRIER_USES if channel.has_grid else channel.most_uses
    if uses_per_ms is None:
        raise InputError(
            f"{_FIELD} needs the link's symbol rate; add channel.uses_per_ms, or give max_latency "
            "in channel uses"
        )
    # 0.29 ms at 100 uses a millisecond is 29 uses, whatever binary fractions make of it.
    uses = milliseconds * uses_per_ms * (1 + 1e-12)
    if not 2 <= uses < most + 1:
        raise InputError(
            f"{_FIELD}: {shown(milliseconds)} is {uses:.6g} channel uses; give "
            f"{2 / uses_per_ms:.4g} to {most / uses_per_ms:.4g} ms, and not seconds or µs"
        )
    return math.floor(uses)
