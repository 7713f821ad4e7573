"""Checks that a ``[search]`` table suits the channels and latencies of its campaign."""

import math
from collections.abc import Collection, Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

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
        spans = {channel.longest_span(each) for each in latencies}
        # A longer deadline only adds sizes, unless they must divide it.
        for latency in spans if search.n_tot == "divisors" else [min(spans)]:
            _check_smallest_round(search, channel, latency)
        if search.strategy == "grid":
            _check_grid(search, channel, spans)


def check_code(
    code: CodeSpec | None,
    search: Search,
    channels: Sequence[ChannelSpec],
    payloads: Collection[int],
) -> None:
    """Refuse a code that does not suit every study, and keys that need a code or rule one out."""
    if code is None and search.max_packets is not None:
        raise InputError("search.max_packets limits a real code; add [code], or remove it")
    if code is not None and search.s != "any":
        raise InputError("search.s: a real code is decoded with s = 1; remove it, or remove [code]")
    for channel in channels if code else ():
        assert code is not None
        code.check_channel(channel)
    _check_payloads(code, channels, payloads)


def _check_payloads(
    code: CodeSpec | None, channels: Sequence[ChannelSpec], payloads: Collection[int]
) -> None:
    """Refuse a payload with the lower of the code's limit and the channel's."""
    largest, channel = max(payloads), min(channels, key=lambda each: each.most_bits)
    if code is not None and not channel.has_grants:
        # No built-in code takes more than a channel does, so its own limit is the one to name.
        for bits in payloads:
            code.check_payload(bits)
    if largest > channel.most_bits:
        cause = f"more than {channel.kind} takes"
        if channel.has_grants:
            cause = "more than the largest transport block of this carrier and MCS table"
        raise InputError(
            f"requirement.bits: {largest:,} is {cause}; give at most {channel.most_bits:,}"
        )


def feedback_lengths(search: Search, channel: ChannelSpec, longest: int) -> Sequence[int]:
    """The n_f that a study allows, in rising order."""
    field, stated = "search.n_f", search.n_f
    if search.feedback_symbols != "any":
        field = "search.feedback_symbols"
        stated = tuple(each * channel.round_unit for each in search.feedback_symbols)
    if channel.feedback_n_f is not None:
        if stated != "any" and channel.feedback_n_f not in stated:
            raise InputError(
                f"{field} contradicts channel.feedback_n_f = {channel.feedback_n_f}, which "
                f"fixes the feedback length; remove {field}"
            )
        return (channel.feedback_n_f,)
    if stated != "any":
        if 0 in stated:
            raise InputError(f"{field}: 0 is too small; give at least 1, {FREE_FEEDBACK}")
        return stated
    return range(1, longest + 1) if channel.needs_gamma_f else (1,)


def forward_lengths(search: Search, channel: ChannelSpec, longest: int) -> Sequence[int]:
    """The n that a study allows, in rising order. Some may leave no room for data."""
    unit = search.round_unit(channel)
    if search.symbols == "any":
        return range(unit, longest + 1, unit)
    stated = (each * channel.round_unit for each in search.symbols)
    return [n for n in stated if n <= longest and n % unit == 0]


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
    needed, delay = n_f + channel.shortest_round(n_p), channel.feedback_delay or 0
    if isinstance(search.n_tot, str):
        if needed > latency:
            in_ms = f" ({needed / rate:.3g} ms)" if (rate := channel.uses_per_ms) else ""
            cause = f"which takes at least {needed} channel uses{in_ms}; raise it"
            is_usual = channel.blocks == 1 and not (channel.header_length or channel.feedback_n_f)
            if not (is_usual and search.n_f == search.n_p == "any"):
                cause = (
                    f"as {round_needs(channel, n_f, n_p)}{in_ms}; raise it, or make the round "
                    "smaller"
                )
            raise InputError(
                f"requirement.max_latency: {latency} is too short for one round, {cause}"
            )
        if needed + delay > latency and search.n_tot == "divisors":
            raise InputError(
                f"channel.feedback_delay: {channel.feedback_delay} leaves no room for a round "
                f"within max_latency = {latency}, as {round_needs(channel, n_f, n_p)}; "
                "lower it, raise max_latency, or remove search.n_tot"
            )
    elif search.n_tot[0] > latency:
        raise InputError(
            f"search.n_tot: {search.n_tot[0]} exceeds max_latency = {latency}, so no round fits; "
            "lower n_tot or raise max_latency"
        )
    elif (longest := max(n for n in search.n_tot if n <= latency)) < needed:
        raise InputError(
            f"search.n_tot: {longest} leaves no room for data, as "
            f"{round_needs(channel, n_f, n_p)}; raise n_tot, or lower the others"
        )
    if (unit := search.round_unit(channel)) > 1 and not round_lengths(search, channel, latency):
        if search.symbols != "any":
            raise InputError(
                f"search.symbols: no such round fits max_latency = {latency} and holds data; "
                f"give {channel.shortest_round(n_p) // channel.round_unit} to "
                f"{(latency - n_f) // channel.round_unit}"
            )
        cause = (
            f"no round that fits max_latency = {latency} has a multiple of "
            f"{unit} forward channel uses"
        )
        if unit == channel.round_unit:
            raise InputError(
                f"search.n_tot: {cause}, which are whole OFDM symbols; allow other n_tot and n_f"
            )
        raise InputError(f"search.multiple_of: {cause}; lower it, or allow other n_tot and n_f")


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


def round_lengths(
    search: Search, channel: ChannelSpec, latency: int, feedback: Sequence[int] = ()
) -> Sequence[int]:
    """The n_tot that a study allows and that leave room for data, in rising order.

    With a delay, "divisors" are the rounds that fill the deadline together with theirs.
    ``feedback`` narrows the ``feedback_lengths``.
    """
    feedback = feedback or feedback_lengths(search, channel, latency)
    forward = channel.shortest_round(pilot_counts(search, channel, latency)[0])
    unit = search.round_unit(channel)
    forward += -forward % unit
    timing = channel.free_timing
    longest = latency + (feedback[0] if lone_round_skips_feedback(search, channel) else 0)
    lengths: Sequence[int] = range(feedback[0] + forward, longest + 1)
    if search.n_tot == "divisors":
        small = [n for n in range(1, math.isqrt(latency) + 1) if latency % n == 0]
        divisors = {*small, *(latency // n for n in small)}
        lengths = sorted(n - timing.delay for n in divisors if n - timing.delay in lengths)
    elif search.n_tot != "any":
        lengths = [n for n in search.n_tot if n in lengths]
    if search.symbols != "any":
        stated = [n for n in forward_lengths(search, channel, latency) if n >= forward]
        return sorted({n + n_f for n in stated for n_f in feedback}.intersection(lengths))
    if unit == 1:
        return lengths
    # n_tot is whole units and feedback, so only the shortest feedback with its remainder matters.
    n_f, n_tot = _as_array(feedback), _as_array(lengths)
    shortest = np.full(unit, longest + 1)
    np.minimum.at(shortest, n_f % unit, n_f)
    fitting: list[int] = n_tot[shortest[n_tot % unit] + forward <= n_tot].tolist()
    return fitting


def _as_array(values: Sequence[int]) -> NDArray[np.int64]:
    if isinstance(values, range):
        return np.arange(values.start, values.stop, values.step)
    return np.array(values, np.int64)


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
