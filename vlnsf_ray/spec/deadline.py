"""The ``[requirement]`` table, whose deadline may be in channel uses or in milliseconds."""

import math
from collections.abc import Mapping
from typing import Any

from vlnsf_ray.errors import InputError
from vlnsf_ray.spec.fields import MAX_LATENCY
from vlnsf_ray.spec.messages import shown
from vlnsf_ray.spec.study import Requirement
from vlnsf_ray.spec.sweeps import SweptValues, listed, read_sweep
from vlnsf_ray.spec.tables import expand, read_axes

DEADLINE_IN_MS = "max_latency_ms"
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
    axes: Mapping[str, SweptValues], uses_per_ms: float | None
) -> list[Requirement]:
    """One requirement for each point. Milliseconds are rounded down to whole channel uses."""
    if DEADLINE_IN_MS in axes:
        uses = (_in_uses(each, uses_per_ms) for each in axes[DEADLINE_IN_MS].values())
        axes = {**axes, "max_latency": listed(list(dict.fromkeys(uses)))}
    ordered = {key: axes[key] for key in Requirement.model_fields if key in axes}
    return expand(Requirement, ordered, "requirement")


def _in_uses(milliseconds: float, uses_per_ms: float | None) -> int:
    if uses_per_ms is None:
        raise InputError(
            f"{_FIELD} needs the link's symbol rate; add channel.uses_per_ms, or give max_latency "
            "in channel uses"
        )
    # 0.29 ms at 100 uses a millisecond is 29 uses, whatever binary fractions make of it.
    uses = milliseconds * uses_per_ms * (1 + 1e-12)
    if not 2 <= uses < MAX_LATENCY + 1:
        raise InputError(
            f"{_FIELD}: {shown(milliseconds)} is {uses:.6g} channel uses; give "
            f"{2 / uses_per_ms:.4g} to {MAX_LATENCY / uses_per_ms:.4g} ms"
        )
    return math.floor(uses)
