"""The legal grants that a search may choose from, and the fields that follow from a choice.

A first round takes the lowest MCS of its modulation that holds the payload. A later round takes an
MCS that gives the same block if there is one, and otherwise the reserved one. Each round lies where
the channel is least like that of the rounds before it.
"""

from bisect import bisect_left
from collections.abc import Iterable, Iterator
from functools import cache
from itertools import product
from typing import Literal, NamedTuple

import numpy as np

from vlnsf_ray.channels.layouts import HIGHEST_RATE, TransportBlock
from vlnsf_ray.channels.nr.channel import SharedChannel
from vlnsf_ray.channels.nr.legality import REPETITIONS
from vlnsf_ray.channels.nr.mcs import transport_block
from vlnsf_ray.channels.nr.timing import NoRoomError, TimeKeys
from vlnsf_ray.spec.grant import Grant
from vlnsf_ray.spec.study import Study


class Choice(NamedTuple):
    """The fields of a round that the search moves."""

    symbols: int
    repetitions: int
    cdm_groups: int
    bits_per_symbol: int
    prbs: int = 1
    rv: int = 0
    # Whether a later round must state the block's size, so that it is of use on its own.
    states_size: bool = False
    pucch_symbols: int = 0

    @property
    def time_keys(self) -> TimeKeys:
        return TimeKeys(self.symbols, self.repetitions, self.cdm_groups, self.pucch_symbols)


Plan = tuple[Choice, ...]


def _allowed(legal: Iterable[int], stated: Literal["any"] | tuple[int, ...]) -> list[int]:
    return [each for each in legal if stated == "any" or each in stated]


class GrantSpace:
    """The grants that the standard, the deadline and ``[search]`` allow for a study."""

    def __init__(self, study: Study) -> None:
        channel = study.channel
        assert isinstance(channel, SharedChannel)
        self.link = link = channel.grant_link
        search, self._bits = study.search, study.requirement.bits
        self.is_uniform = search.rounds == "uniform"
        self.deadline = study.requirement.max_latency // link.symbol_uses
        self.symbols = _allowed(link.lengths, search.symbols)
        self.repetitions = _allowed(REPETITIONS, search.repetitions)
        self.cdm_groups = _allowed((1, 2), search.cdm_groups)
        self._prbs = _allowed(range(1, link.resource_blocks + 1), search.prbs)
        self._indices = _allowed(range(32), search.mcs)
        self.modulations = sorted({link.mcs(index).bits_per_symbol for index in self._indices})
        # |ρ|² between the channel on two PRBs, by their distance.
        phases = np.outer(12 * np.arange(link.resource_blocks), channel.grid.delays)
        self._likeness = np.abs(np.exp(2j * np.pi * phases) @ channel.grid.powers) ** 2
        self._first_mcs, self._later_mcs = cache(self._list_first), cache(self._list_later)
        self._place = cache(self._least_alike)

    def shapes(self) -> Iterator[Choice]:
        """Each kind of first round that holds the payload on some number of PRBs."""
        fields = self.modulations, self.repetitions, self.symbols, self.cdm_groups
        for bits_per_symbol, repetitions, symbols, cdm_groups in product(*fields):
            each = Choice(symbols, repetitions, cdm_groups, bits_per_symbol)
            if self.widths((each,), 0):
                yield each

    def duration(self, plan: Plan) -> float:
        """The symbols until the last round is decoded, or inf if the TDD pattern has no room."""
        try:
            return self.link.timing.place_keys(tuple(each.time_keys for each in plan)).duration
        except NoRoomError:
            return np.inf

    def widths(self, plan: Plan, number: int) -> list[int]:
        """The PRBs that round ``number`` may have, ascending, after the plan's first round."""
        return list(self._mcs_by_prbs(plan, number))

    def snapped(self, plan: Plan) -> Plan | None:
        """``plan`` with the nearest legal PRBs, or None if it has none or misses the deadline."""
        if self.duration(plan) > self.deadline:
            return None
        for number, each in enumerate(plan):
            if each.prbs not in (legal := self._mcs_by_prbs(plan, number)):
                if not legal:
                    return None
                nearest = min(legal, key=lambda prbs: abs(prbs - plan[number].prbs))
                plan = (*plan[:number], each._replace(prbs=nearest), *plan[number + 1 :])
        return plan

    def grants(self, plan: Plan) -> tuple[Grant, ...]:
        """The grants of a ``snapped`` plan, still without ``gamma_f``."""
        grants, taken = [], tuple[range, ...]()
        for number, each in enumerate(plan):
            first = 0 if self.is_uniform or not taken else self._place(taken, each.prbs)
            taken += (range(first, first + each.prbs),)
            mcs = self._mcs_by_prbs(plan, 0 if self.is_uniform else number)[each.prbs]
            fields = each.time_keys._asdict()
            grants.append(Grant(**fields, prbs=each.prbs, mcs=mcs, first_prb=first, rv=each.rv))
        return tuple(grants)

    def _mcs_by_prbs(self, plan: Plan, number: int) -> dict[int, int]:
        first, each = plan[0], plan[number]
        elements = self.link.elements(first.symbols, first.cdm_groups)
        of_first = self._first_mcs(elements, first.bits_per_symbol)
        if not number or self.is_uniform:
            return of_first
        block = transport_block(elements, first.prbs, self.link.mcs(of_first[first.prbs]))
        elements = self.link.elements(each.symbols, each.cdm_groups)
        return self._later_mcs(elements, each.bits_per_symbol, block, each.states_size)

    def _usual(self, bits_per_symbol: int) -> list[int]:
        """The indices of this modulation that are not reserved."""
        rows = {index: self.link.mcs(index) for index in self._indices}
        return [k for k, row in rows.items() if row.rate and row.bits_per_symbol == bits_per_symbol]

    def _holding(self, elements: int, index: int, bits: int) -> int:
        """The place in ``_prbs`` of the fewest on which this MCS gives ``bits`` or more."""
        mcs = self.link.mcs(index)
        return bisect_left(self._prbs, bits, key=lambda n: transport_block(elements, n, mcs).bits)

    def _list_first(self, elements: int, bits_per_symbol: int) -> dict[int, int]:
        found, end = {}, len(self._prbs)
        for index in self._usual(bits_per_symbol) if elements else ():
            first = min(self._holding(elements, index, self._bits), end)
            for prbs in self._prbs[first:end]:
                block = transport_block(elements, prbs, self.link.mcs(index))
                if block.bits_with_crcs <= HIGHEST_RATE * elements * prbs * bits_per_symbol:
                    found[prbs] = index
            end = first
        return dict(sorted(found.items()))

    def _list_later(
        self, elements: int, bits_per_symbol: int, block: TransportBlock, states_size: bool
    ) -> dict[int, int]:
        if not elements:
            return {}
        reserved = [k for k in self._indices if self.link.mcs(k) == (bits_per_symbol, None)]
        found = dict.fromkeys(self._prbs, reserved[0]) if reserved and not states_size else {}
        for index in self._usual(bits_per_symbol):
            first, end = (self._holding(elements, index, block.bits + more) for more in (0, 1))
            for prbs in self._prbs[first:end]:
                if transport_block(elements, prbs, self.link.mcs(index)) == block:
                    found[prbs] = index
        return dict(sorted(found.items()))

    def _least_alike(self, taken: tuple[range, ...], prbs: int) -> int:
        every = np.arange(self.link.resource_blocks)
        likeness = np.zeros(every.size)
        for own in taken:
            likeness += self._likeness[np.abs(every[:, None] - own)].mean(axis=1)
        return int(np.argmin(np.convolve(likeness, np.ones(prbs), "valid").round(9)))
