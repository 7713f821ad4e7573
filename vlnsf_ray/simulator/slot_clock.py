"""The simulator's own account of when grants happen. It steps through the symbols one by one."""

import math
from collections.abc import Callable, Sequence
from itertools import count
from typing import NamedTuple

from vlnsf_ray.channels.nr.channel import SharedChannel
from vlnsf_ray.simulator.clock import Clock
from vlnsf_ray.spec.grant import Grant

# TS 38.214 §5.3 and §6.4, by the subcarrier spacing: N1 of capability 1 without and with additional
# DMRS, N1 of capability 2, and N2 of capabilities 1 and 2.
_PROCESSING = {
    15: (8, 13, 3, 10, 5),
    30: (10, 13, 4.5, 12, 5.5),
    60: (17, 20, 9, 23, 11),
    120: (20, 24, math.nan, 36, math.nan),
}


class Sent(NamedTuple):
    """A round's first data symbol, and when it is decoded and known, since the arrival."""

    start: int
    decoded: int
    known: int
    has_pdcch: bool


class _Carrier:
    def __init__(self, channel: SharedChannel) -> None:
        self._channel, self._slots = channel, channel.tdd_pattern
        self.period = 14 * len(self._slots or "B")
        few_dmrs, more_dmrs, fast_n1, slow_n2, fast_n2 = _PROCESSING[channel.subcarrier_spacing_khz]
        self._n1, self._n2 = fast_n1, fast_n2
        if channel.processing_capability == 1:
            self._n1 = few_dmrs if channel.dmrs_additional_position == 0 else more_dmrs
            self._n2 = slow_n2
        stated = channel.gnb_processing_symbols
        self._gnb = math.ceil(self._n2) if stated is None else stated

    def send(self, grants: Sequence[Grant], arrival: int) -> list[Sent]:
        channel, now, rounds = self._channel, arrival, []
        for nu, grant in enumerate(grants):
            has_pdcch = nu > 0 or not (channel.is_uplink or channel.configured_grant)
            if channel.is_uplink:
                start, decoded = self._uplink(grant, now, has_pdcch)
                now = known = decoded
            else:
                start, decoded, known = self._downlink(grant, now)
                now = known + self._gnb
            rounds.append(Sent(start - arrival, decoded - arrival, known - arrival, has_pdcch))
        return rounds

    def _downlink(self, grant: Grant, now: int) -> tuple[int, int, int]:
        channel, control = self._channel, self._channel.control_symbols
        occasion = 14 if channel.mapping == "A" else channel.occasion_symbols

        def fits(t: int) -> bool:
            is_occasion = t % 14 % occasion == 0 and self._is_free(t, control + grant.symbols, "D")
            return is_occasion and self._holds(t + control, grant, "D")

        start = _first(now, fits) + control
        extra = 0
        if channel.mapping == "A":
            last = (start + grant.symbols - 1) % 14
            extra = 7 - last if last < 7 else 0
        elif channel.processing_capability == 1:
            extra = {2: 3, 3: 3, 4: 3, 5: 2, 6: 1}.get(grant.symbols, 0)
        decoded = _end(start, grant) + math.ceil(self._n1 + extra)
        if not grant.pucch_symbols:
            return start, decoded, decoded
        answer = _first(decoded, lambda t: self._is_free(t, grant.pucch_symbols, "U"))
        return start, decoded, answer + grant.pucch_symbols

    def _uplink(self, grant: Grant, now: int, has_pdcch: bool) -> tuple[int, int]:
        channel, control = self._channel, self._channel.control_symbols
        every = channel.occasion_symbols
        if has_pdcch:
            now = _first(now, lambda t: t % 14 % every == 0 and self._is_free(t, control, "D"))
            begins_with_data = channel.mapping == "A" or grant.cdm_groups == 1
            now += control + math.ceil(self._n2 + (1 if begins_with_data else 0))
        multiple = 14 if channel.mapping == "A" else 1 if has_pdcch else every
        start = _first(now, lambda t: t % 14 % multiple == 0 and self._holds(t, grant, "U"))
        return start, _end(start, grant) + self._gnb

    def _holds(self, start: int, grant: Grant, direction: str) -> bool:
        slots = range(grant.repetitions)
        return all(self._is_free(start + 14 * k, grant.symbols, direction) for k in slots)

    def _is_free(self, start: int, length: int, direction: str) -> bool:
        """Whether these symbols lie in one slot, and all may go in that ``direction``."""
        if start // 14 != (start + length - 1) // 14:
            return False
        if self._slots is None:
            return True
        slot = self._slots[start // 14 % len(self._slots)]
        if slot != "S":
            return slot == direction
        down, _, up = self._channel.special_slot or (10, 2, 2)
        return start % 14 + length <= down if direction == "D" else start % 14 >= 14 - up


def _first(now: int, fits: Callable[[int], bool]) -> int:
    return next(filter(fits, count(now)))


def _end(start: int, grant: Grant) -> int:
    return start + 14 * (grant.repetitions - 1) + grant.symbols


def rounds_sent(channel: SharedChannel, grants: Sequence[Grant]) -> list[Sent]:
    """The rounds of legal ``grants``, for the stated arrival or the one that is decoded last."""
    carrier, stated = _Carrier(channel), channel.arrival_symbol
    arrivals = range(carrier.period) if stated == "any" else [stated]
    return max((carrier.send(grants, each) for each in arrivals), key=lambda r: r[-1].decoded)


def slot_clock_of(channel: SharedChannel, grants: Sequence[Grant]) -> Clock:
    clock, occupied, symbol = Clock([], [], []), 0, 12 * channel.resource_blocks
    for grant, sent in zip(grants, rounds_sent(channel, grants), strict=True):
        occupied += 12 * (grant.prbs * grant.symbols * grant.repetitions + grant.pucch_symbols)
        occupied += channel.header_length if sent.has_pdcch else 0
        clock.decoded.append(sent.decoded * symbol)
        clock.known.append(sent.known * symbol)
        clock.occupied.append(occupied)
    return clock
