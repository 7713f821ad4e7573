"""Reading a result row's times, the same way in every view."""

import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from vlnsf_ray.spec.timeline import FreeTiming, RoundLengths
from vlnsf_ray.store.schema import GRANT_CHANNELS

_Row = Mapping[str, Any]
# The floor on 1 − ``delivered``: anything smaller is lost to floating-point rounding.
LEAST_UNDELIVERED = 1e-14


class Moments(NamedTuple):
    """A round's first data symbol, its decoding, and the sender's learning of it."""

    start: int
    decoded: int
    known: int


def times_shown(rows: Sequence[_Row]) -> list[str]:
    """The time columns worth showing. Without a delay, airtime only repeats the service time."""
    shown = ["service_time", "receiver_latency"]
    if any(
        r["objective"] == "airtime" or r["airtime"] not in (None, r["service_time"]) for r in rows
    ):
        shown.append("airtime")
    if any(row["delivery_time"] is not None for row in rows):
        shown.append("delivery_time")
    return shown


def channel_keys(row: _Row) -> dict[str, Any]:
    """The row's ``channel_parameters``."""
    return dict(json.loads(row["channel_parameters"] or "{}"))


def has_grants(row: _Row) -> bool:
    """A user's own channel may have one of these names, but hardly this key too."""
    return row["channel"] in GRANT_CHANNELS and '"occasion_symbols"' in row["channel_parameters"]


def symbol_uses(row: _Row) -> int | None:
    """The resource elements of one OFDM symbol. None if the row's channel has no grid."""
    is_grid = row["channel"] == "tdl" or has_grants(row)
    return 12 * channel_keys(row)["resource_blocks"] if is_grid else None


def timeline_of(row: _Row) -> list[Moments]:
    """When each of the row's rounds happens, in channel uses since the arrival."""
    if row["timeline"]:
        symbol = symbol_uses(row) or 1
        return [
            Moments(*(round(r[key] * symbol) for key in Moments._fields)) for r in row["timeline"]
        ]
    # Without a grid, and in release 0.3.0 or earlier, no round waits for a symbol to begin.
    keys = channel_keys(row)
    timing = FreeTiming(keys.get("feedback_delay", 0), keys.get("header_uses", 0))
    rounds = [RoundLengths(each["n"], each["n_f"]) for each in row["schedule"] or ()]
    return [Moments(each.start, each.decoded, each.known) for each in timing.timeline(rounds)]


def undelivered(delivered: Iterable[float]) -> list[float]:
    """[round]: the probability that the receiver has not yet stopped, floored to stay above 0."""
    return [max(1 - each, LEAST_UNDELIVERED) for each in delivered]
