"""Checks that a ``[search]`` table suits the channels and latencies of its campaign."""

import math
from collections.abc import Collection, Iterable, Sequence

import numpy as np

from vlnsf_ray.errors import InputError
from vlnsf_ray.spec.channel import ChannelSpec
from vlnsf_ray.spec.study import Search

MAX_GRID_FRAMES = 20_000_000


def check_search_space(
    search: Search, channels: Iterable[ChannelSpec], latencies: Collection[int]
) -> None:
    """Refuse a space that leaves some study no frame, or too many for a grid."""
    shapes = {(c.blocks, c.feedback_n_f, c.needs_gamma_f): c for c in channels}
    for channel in shapes.values():
        _check_smallest_frame(search, channel, min(latencies))
        if search.strategy == "grid":
            _check_grid(search, channel, latencies)


def _feedback_lengths(search: Search, channel: ChannelSpec, longest: int) -> Sequence[int]:
    if channel.feedback_n_f is not None:
        if search.n_f != "any" and channel.feedback_n_f not in search.n_f:
            raise InputError(
                f"search.n_f contradicts channel.feedback_n_f = {channel.feedback_n_f}, which "
                "fixes the feedback slot; remove search.n_f"
            )
        return (channel.feedback_n_f,)
    if search.n_f != "any":
        return search.n_f
    return range(1, longest) if channel.needs_gamma_f else (1,)


def _pilot_counts(search: Search, channel: ChannelSpec, longest: int) -> Sequence[int]:
    if not channel.has_pilots:
        return (0,)
    return range(1, longest) if search.n_p == "any" else search.n_p


def _check_smallest_frame(search: Search, channel: ChannelSpec, latency: int) -> None:
    n_f = _feedback_lengths(search, channel, latency)[0]
    n_p = _pilot_counts(search, channel, latency)[0]
    needed = n_f + channel.shortest_round(n_p)
    if isinstance(search.n_tot, str):
        if needed > latency:
            raise InputError(
                f"requirement.max_latency: {latency} is too short for one round, as "
                f"{frame_needs(channel, n_f, n_p)}; raise it, or make the round smaller"
            )
    elif search.n_tot[0] > latency:
        raise InputError(
            f"search.n_tot: {search.n_tot[0]} exceeds max_latency = {latency}, so no round fits; "
            "lower n_tot or raise max_latency"
        )
    elif (longest := max(n for n in search.n_tot if n <= latency)) < needed:
        raise InputError(
            f"search.n_tot: {longest} leaves no room for data, as "
            f"{frame_needs(channel, n_f, n_p)}; raise n_tot, or lower the others"
        )


def frame_needs(channel: ChannelSpec, n_f: int, n_p: int) -> str:
    """Says how long a round must be to hold its feedback, its pilots and some data."""
    parts = f"n_f = {n_f}"
    if channel.has_pilots:
        parts += f" with n_p = {n_p}"
    if channel.blocks > 1:
        parts += f" in each of {channel.blocks} blocks"
    return f"{parts} needs a round of at least {n_f + channel.shortest_round(n_p)} channel uses"


def _round_lengths(search: Search, latency: int) -> Sequence[int]:
    if search.n_tot == "any":
        return range(1, latency + 1)
    if search.n_tot == "divisors":
        small = [n for n in range(1, math.isqrt(latency) + 1) if latency % n == 0]
        return sorted({*small, *(latency // n for n in small)})
    return [n for n in search.n_tot if n <= latency]


def _check_grid(search: Search, channel: ChannelSpec, latencies: Collection[int]) -> None:
    longest = max(latencies)
    n_f = np.array(_feedback_lengths(search, channel, longest))
    forward = np.array([channel.shortest_round(n) for n in _pilot_counts(search, channel, longest)])
    # Divisors aside, a longer latency only adds frames.
    for latency in sorted(latencies, reverse=True) if search.n_tot == "divisors" else [longest]:
        frames = 0
        for n_tot in reversed(_round_lengths(search, latency)):
            room = n_tot - forward[: np.searchsorted(forward, n_tot)]
            frames += int(np.searchsorted(n_f, room, side="right").sum())
            if frames > MAX_GRID_FRAMES:
                raise InputError(
                    f'search.strategy: "grid" would try more than {MAX_GRID_FRAMES:,} frames at '
                    f'max_latency = {latency}; use "nested", or narrow n_tot, n_f or n_p'
                )
