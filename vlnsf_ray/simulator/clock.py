"""The simulator's own account of when rounds happen, kept apart from the evaluator's."""

import math
from typing import NamedTuple

from vlnsf_ray.spec.channel import ChannelSpec
from vlnsf_ray.spec.design import Design


class Clock(NamedTuple):
    """[round]: channel uses since the arrival, and those occupied by all rounds so far."""

    decoded: list[int]
    known: list[int]
    occupied: list[int]


def next_round_begins(channel: ChannelSpec, feedback_ends: int) -> int:
    """The channel use at which a round can begin, once the feedback before it has ended."""
    ready, symbol = feedback_ends + (channel.feedback_delay or 0), channel.round_unit
    return math.ceil(ready / symbol) * symbol


def clock_of(channel: ChannelSpec, design: Design) -> Clock:
    clock, now, occupied = Clock([], [], []), 0, 0
    for nu, each in enumerate(design.schedule, start=1):
        now += each.n
        clock.decoded.append(now)
        now += each.n_f
        if nu < len(design.schedule):
            now = next_round_begins(channel, now)
        occupied += each.n + each.n_f
        clock.known.append(now)
        clock.occupied.append(occupied)
    return clock
