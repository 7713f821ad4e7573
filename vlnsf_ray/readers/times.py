"""Reading a result row's times, the same way in every view."""

import json
from collections.abc import Iterable, Mapping, Sequence
from itertools import accumulate
from typing import Any

from vlnsf_ray.spec.design import Design

_Row = Mapping[str, Any]
# The floor on 1 − ``delivered``: anything smaller is lost to floating-point rounding.
LEAST_UNDELIVERED = 1e-14


def times_shown(rows: Iterable[_Row]) -> list[str]:
    """The time columns worth showing. Without a delay, airtime only repeats the service time."""
    has_airtime = any(
        row["objective"] == "airtime" or row["airtime"] not in (None, row["service_time"])
        for row in rows
    )
    return ["service_time", "receiver_latency", *["airtime"] * has_airtime]


def round_ends(row: _Row, schedule: Sequence[_Row]) -> list[int]:
    """The channel uses from the start of a packet to the end of each round, delays included."""
    delay = json.loads(row["channel_parameters"] or "{}").get("feedback_delay", 0)
    rounds = [{**each, "gamma_dec": each["gamma_dec"] or 0.0} for each in schedule]
    return list(accumulate(Design.model_validate({"schedule": rounds}).lengths(delay)))


def undelivered(delivered: Sequence[float]) -> list[float]:
    """[round]: the probability that the receiver has not yet stopped, floored to stay above 0."""
    return [max(1 - each, LEAST_UNDELIVERED) for each in delivered]
