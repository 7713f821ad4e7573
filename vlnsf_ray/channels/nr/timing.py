"""When grants happen: slots, PDCCH occasions, TDD, and the processing times of TS 38.214.

Times are in OFDM symbols since the start of the carrier's pattern.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from vlnsf_ray.channels.nr.tdd import BOTH, DOWNLINK, SLOT, UPLINK
from vlnsf_ray.spec.grant import Grant

# Tables 5.3-1, 5.3-2, 6.4-1 and 6.4-2, by capability and then subcarrier spacing in kHz.
_BySpacing = dict[int, float]
_N1: dict[int, _BySpacing] = {1: {15: 8, 30: 10, 60: 17, 120: 20}, 2: {15: 3, 30: 4.5, 60: 9}}
_N1_WITH_MORE_DMRS = {15: 13, 30: 13, 60: 20, 120: 24}
_N2: dict[int, _BySpacing] = {1: {15: 10, 30: 12, 60: 23, 120: 36}, 2: {15: 5, 30: 5.5, 60: 11}}


def n1(capability: int, spacing_khz: int, has_more_dmrs: bool) -> float:
    """The symbols in which a UE decodes a PDSCH (§5.3)."""
    return _N1_WITH_MORE_DMRS[spacing_khz] if has_more_dmrs else _N1[capability][spacing_khz]


def n2(capability: int, spacing_khz: int) -> float:
    """The symbols in which a UE prepares a PUSCH (§6.4)."""
    return _N2[capability][spacing_khz]


class TimeKeys(NamedTuple):
    """The fields of a grant that its timing depends on."""

    symbols: int
    repetitions: int
    cdm_groups: int
    pucch_symbols: int

    @classmethod
    def of(cls, grant: Grant) -> "TimeKeys":
        return cls(grant.symbols, grant.repetitions, grant.cdm_groups, grant.pucch_symbols)


class Placement(NamedTuple):
    """The first symbols of a round's PDCCH, data and PUCCH, and when it is decoded and known."""

    pdcch: int | None
    start: int
    decoded: int
    pucch: int | None
    known: int


class Placements(NamedTuple):
    """The rounds of a packet that arrives as symbol ``arrival`` begins."""

    arrival: int
    rounds: tuple[Placement, ...]

    @property
    def duration(self) -> int:
        """The symbols from the arrival until the last round is decoded."""
        return self.rounds[-1].decoded - self.arrival


class NoRoomError(Exception):
    """No place in the TDD pattern holds this ``part`` of round ``number``, counted from 0."""

    def __init__(self, number: int, part: str) -> None:
        self.number, self.part = number, part


@dataclass(frozen=True)
class SlotTiming:
    """A link's rules of timing. ``ue_processing`` is N1 on the downlink and N2 on the uplink."""

    is_uplink: bool
    directions: str
    mapping: str
    capability: int
    ue_processing: float
    gnb_processing: int
    control_symbols: int
    occasion_symbols: int
    configured_grant: bool
    # None for a packet that may arrive at any symbol.
    arrival: int | None

    def place(self, grants: Sequence[Grant]) -> Placements:
        """The rounds of the stated arrival, or else of the arrival that waits longest."""
        return self.place_keys(tuple(map(TimeKeys.of, grants)))

    def place_keys(self, rounds: tuple[TimeKeys, ...]) -> Placements:
        """``place``, for a search that has built no grants."""
        return _worst(self, rounds)

    def from_arrival(self, rounds: Sequence[TimeKeys], arrival: int) -> Placements:
        placed, ready = [], arrival
        for number, each in enumerate(rounds):
            if self.is_uplink:
                placed.append(self._uplink_round(each, number, ready))
                ready = placed[-1].known
            else:
                placed.append(self._downlink_round(each, number, ready))
                ready = placed[-1].known + self.gnb_processing
        return Placements(arrival, tuple(placed))

    def has_pdcch(self, number: int) -> bool:
        """Whether round ``number``, counted from 0, is granted by a PDCCH."""
        return number > 0 or not (self.is_uplink or self.configured_grant)

    def _downlink_round(self, each: TimeKeys, number: int, ready: int) -> Placement:
        every = SLOT if self.mapping == "A" else self.occasion_symbols
        need = _Need(DOWNLINK, each.symbols, every, each.repetitions, self.control_symbols)
        pdcch = self._first_place(need, ready, number, "data")
        start = pdcch + self.control_symbols
        end = start + each.symbols + SLOT * (each.repetitions - 1)
        decoded = known = end + math.ceil(self.ue_processing + self._d11(each.symbols))
        pucch = None
        if each.pucch_symbols:
            pucch = self._first_place(_Need(UPLINK, each.pucch_symbols), decoded, number, "PUCCH")
            known = pucch + each.pucch_symbols
        return Placement(pdcch if self.has_pdcch(number) else None, start, decoded, pucch, known)

    def _d11(self, symbols: int) -> int:
        """d₁,₁ of §5.3, for a PDSCH that does not overlap its PDCCH."""
        if self.mapping == "A":
            return max(7 - (self.control_symbols + symbols - 1), 0)
        return min(max(7 - symbols, 0), 3) if self.capability == 1 else 0

    def _uplink_round(self, each: TimeKeys, number: int, ready: int) -> Placement:
        pdcch, every = None, self.occasion_symbols
        if number:
            control = _Need(DOWNLINK, self.control_symbols, self.occasion_symbols)
            pdcch, every = self._first_place(control, ready, number, "PDCCH"), 1
            # d₂,₁ is 0 only if the first symbol holds nothing but DMRS.
            d21 = self.mapping == "A" or each.cdm_groups == 1
            ready = pdcch + self.control_symbols + math.ceil(self.ue_processing + d21)
        need = _Need(UPLINK, each.symbols, SLOT if self.mapping == "A" else every, each.repetitions)
        start = self._first_place(need, ready, number, "data")
        decoded = start + each.symbols + SLOT * (each.repetitions - 1) + self.gnb_processing
        return Placement(pdcch, start, decoded, None, decoded)

    def _first_place(self, need: "_Need", earliest: int, number: int, part: str) -> int:
        if not (waits := _waits(self.directions, need)):
            raise NoRoomError(number, part)
        return earliest + waits[earliest % len(waits)]


class _Need(NamedTuple):
    """``length`` symbols in each of so many ``slots``, and ``before`` more ahead of the first.

    The whole starts on a multiple of ``every`` in its slot.
    """

    direction: str
    length: int
    every: int = 1
    slots: int = 1
    before: int = 0


@lru_cache(maxsize=4096)
def _waits(directions: str, need: _Need) -> tuple[int, ...]:
    """For each symbol of the period, the wait for the next place that fits. Empty without one."""
    period, end = len(directions), need.before + need.length
    taken = [*range(need.before)]
    taken += [SLOT * slot + k for slot in range(need.slots) for k in range(need.before, end)]

    def fits(first: int) -> bool:
        if first % SLOT % need.every or first % SLOT + end > SLOT:
            return False
        return all(directions[(first + k) % period] in (need.direction, BOTH) for k in taken)

    if not (places := list(filter(fits, range(period)))):
        return ()
    waits, following = [], places[0] + period
    for symbol in reversed(range(period)):
        following = symbol if fits(symbol) else following
        waits.append(following - symbol)
    return tuple(reversed(waits))


@lru_cache(maxsize=2**14)
def _worst(timing: SlotTiming, rounds: tuple[TimeKeys, ...]) -> Placements:
    if timing.arrival is not None:
        return timing.from_arrival(rounds, timing.arrival)
    every = (timing.from_arrival(rounds, each) for each in _longest_waits(timing, rounds[0]))
    return max(every, key=lambda each: each.duration)


@lru_cache(maxsize=4096)
def _longest_waits(timing: SlotTiming, first: TimeKeys) -> list[int]:
    """The arrivals that just miss a place for the ``first`` round. One of them waits longest."""
    period = len(timing.directions)
    starts = [timing.from_arrival([first], each).rounds[0].start for each in range(-1, period)]
    return [each for each in range(period) if starts[each + 1] != starts[each]]
