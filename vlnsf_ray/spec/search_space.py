"""Checks that a ``[search]`` table suits the channels and latencies of its campaign."""

import math
from collections.abc import Collection, Iterable, Sequence

import numpy as np

from vlnsf_ray.errors import InputError
from vlnsf_ray.spec.channel import ChannelSpec
from vlnsf_ray.spec.code import CodeSpec
from vlnsf_ray.spec.study import Search

MAX_GRID_SIZES = 20_000_000
FREE_FEEDBACK = "or set channel.feedback_n_f = 0 for free feedback"


def check_search_space(
    search: Search, channels: Iterable[ChannelSpec], latencies: Collection[int]
) -> None:
    """Refuse a space that leaves some study no round, or too many for a grid."""
    shapes = {
        (c.blocks, c.free_timing, c.feedback_n_f, c.needs_gamma_f, c.round_unit, c.needs_pilots): c
        for c in channels
    }
    for channel in shapes.values():
        # A longer deadline only adds sizes, unless they must divide it.
        for latency in latencies if search.n_tot == "divisors" else [min(latencies)]:
            _check_smallest_round(search, channel, latency)
        if search.strategy == "grid":
            _check_grid(search, channel, latencies)


def check_code(
    code: CodeSpec | None, search: Search, channels: Iterable[ChannelSpec], payloads: Iterable[int]
) -> None:
    """Refuse a code that does not suit every study, and keys that need a code or rule one out."""
    if code is None:
        if search.max_packets is not None:
            raise InputError("search.max_packets limits a real code; add [code], or remove it")
        return
    if search.s != "any":
        raise InputError("search.s: a real code is decoded with s = 1; remove it, or remove [code]")
    for bits in payloads:
        code.check_payload(bits)
    for channel in channels:
        code.check_channel(channel)


def feedback_lengths(search: Search, channel: ChannelSpec, longest: int) -> Sequence[int]:
    """The n_f that a study allows, in rising order."""
    if channel.feedback_n_f is not None:
        if search.n_f != "any" and channel.feedback_n_f not in search.n_f:
            raise InputError(
                f"search.n_f contradicts channel.feedback_n_f = {channel.feedback_n_f}, which "
                "fixes the feedback length; remove search.n_f"
            )
        return (channel.feedback_n_f,)
    if search.n_f != "any":
        if 0 in search.n_f:
            raise InputError(f"search.n_f: 0 is too small; give at least 1, {FREE_FEEDBACK}")
        return search.n_f
    return range(1, longest + 1) if channel.needs_gamma_f else (1,)


def pilot_counts(search: Search, channel: ChannelSpec, longest: int) -> Sequence[int]:
    """The n_p that a study allows, in rising order."""
    if search.n_p == "any" or not channel.has_pilots:
        return channel.searched_pilots(range(1, longest + 1))
    # A range may pass over counts that the channel has no pattern for.
    if not (usable := tuple(n_p for n_p in search.n_p if not channel.pilot_fault(n_p))):
        raise InputError(f"search.n_p: {channel.pilot_fault(search.n_p[0])}")
    return usable


def lone_round_skips_feedback(search: Search, channel: ChannelSpec) -> bool:
    """Whether the search sends a round that it uses only once without its feedback.

    Short feedback is otherwise kept, so that a row of equal rounds has an n_tot and an n_f.
    """
    has_fixed_feedback = search.rounds == "variable" and bool(channel.feedback_n_f)
    return search.n_tot == "any" and (bool(channel.feedback_delay) or has_fixed_feedback)


def _check_smallest_round(search: Search, channel: ChannelSpec, latency: int) -> None:
    n_f = feedback_lengths(search, channel, latency)[0]
    n_p = pilot_counts(search, channel, latency)[0]
    if lone_round_skips_feedback(search, channel):
        n_f = 0
    needed, room = n_f + channel.shortest_round(n_p), channel.free_timing.longest_round(latency, 1)
    if isinstance(search.n_tot, str):
        if needed > latency:
            raise InputError(
                f"requirement.max_latency: {latency} is too short for one round, as "
                f"{round_needs(channel, n_f, n_p)}; raise it, or make the round smaller"
            )
        if needed > room and search.n_tot == "divisors":
            raise InputError(
                f"channel.feedback_delay: {channel.feedback_delay} leaves no room for a round "
                f"within max_latency = {latency}, as {round_needs(channel, n_f, n_p)}; "
                "lower it, raise max_latency, or remove search.n_tot"
            )
    elif search.n_tot[0] > room:
        raise InputError(
            f"search.n_tot: {search.n_tot[0]}{with_delay(channel)} exceeds max_latency = "
            f"{latency}, so no round fits; lower n_tot or raise max_latency"
        )
    elif (longest := max(n for n in search.n_tot if n <= room)) < needed:
        raise InputError(
            f"search.n_tot: {longest} leaves no room for data, as "
            f"{round_needs(channel, n_f, n_p)}; raise n_tot, or lower the others"
        )
    if (unit := search.round_unit(channel)) > 1 and not round_lengths(search, channel, latency):
        cause = (
            f"no round that fits max_latency = {latency}{with_delay(channel)} has a multiple of "
            f"{unit} forward channel uses"
        )
        if unit == channel.round_unit:
            raise InputError(
                f"search.n_tot: {cause}, which are whole OFDM symbols; allow other n_tot and n_f"
            )
        raise InputError(f"search.multiple_of: {cause}; lower it, or allow other n_tot and n_f")


def with_delay(channel: ChannelSpec) -> str:
    """Names the feedback delay in a message, if there is one."""
    return f" with feedback_delay = {channel.feedback_delay}" if channel.feedback_delay else ""


def round_needs(channel: ChannelSpec, n_f: int, n_p: int) -> str:
    """Says how long a round must be to hold its feedback, its pilots and some data."""
    parts = f"n_f = {n_f}"
    if n_p:
        parts += f" with n_p = {n_p}"
    if channel.blocks > 1:
        parts += f" in each of {channel.blocks} blocks"
    if channel.header_length:
        parts += f" and header_uses = {channel.header_length}"
    return f"{parts} needs a round of at least {n_f + channel.shortest_round(n_p)} channel uses"


def round_lengths(search: Search, channel: ChannelSpec, latency: int) -> Sequence[int]:
    """The n_tot that a study allows and that leave room for data, in rising order.

    With a delay, "divisors" are the rounds that fill the deadline together with theirs.
    """
    feedback = feedback_lengths(search, channel, latency)
    forward = channel.shortest_round(pilot_counts(search, channel, latency)[0])
    unit = search.round_unit(channel)
    forward += -forward % unit
    timing = channel.free_timing
    longest = timing.longest_round(latency, 1)
    if lone_round_skips_feedback(search, channel):
        longest = latency + feedback[0]
    lengths: Sequence[int] = range(feedback[0] + forward, longest + 1)
    if search.n_tot == "divisors":
        small = [n for n in range(1, math.isqrt(latency) + 1) if latency % n == 0]
        divisors = {*small, *(latency // n for n in small)}
        lengths = sorted(n - timing.delay for n in divisors if n - timing.delay in lengths)
    elif search.n_tot != "any":
        lengths = [n for n in search.n_tot if n in lengths]
    if unit == 1:
        return lengths
    shortest_feedback = {n_f % unit: n_f for n_f in reversed(feedback)}
    return [n for n in lengths if shortest_feedback.get(n % unit, n) + forward <= n]


def _check_grid(search: Search, channel: ChannelSpec, latencies: Collection[int]) -> None:
    longest = max(latencies)
    n_f = np.array(feedback_lengths(search, channel, longest))
    forward = np.array([channel.shortest_round(n) for n in pilot_counts(search, channel, longest)])
    # Divisors aside, a longer latency only adds sizes.
    for latency in sorted(latencies, reverse=True) if search.n_tot == "divisors" else [longest]:
        count = 0
        for n_tot in reversed(round_lengths(search, channel, latency)):
            room = n_tot - forward[: np.searchsorted(forward, n_tot)]
            count += int(np.searchsorted(n_f, room, side="right").sum())
            if count > search.round_unit(channel) * MAX_GRID_SIZES:
                raise InputError(
                    f'search.strategy: "grid" would try more than {MAX_GRID_SIZES:,} sizes at '
                    f'max_latency = {latency}; use "nested", or narrow n_tot, n_f or n_p'
                )
