"""The radio configuration of a PDSCH or PUSCH, and what it makes of one grant."""

from dataclasses import dataclass
from functools import lru_cache

from vlnsf_ray.channels.layouts import Allocation, TransportBlock
from vlnsf_ray.channels.nr.dmrs import dmrs_positions
from vlnsf_ray.channels.nr.mcs import Mcs, mcs_table, transport_block
from vlnsf_ray.channels.nr.pucch import AnswerErrors, format_0_errors
from vlnsf_ray.channels.nr.tdd import SLOT
from vlnsf_ray.channels.nr.timing import SlotTiming
from vlnsf_ray.spec.grant import Grant

# The order of the redundancy versions of repetitions (TS 38.214 tables 5.1.2.1-2 and 6.1.2.1-2).
VERSION_CYCLE = (0, 2, 3, 1)


@dataclass(frozen=True)
class Pucch:
    """The gNB's ``antennas``, and the SNR of a resource element at each, on a linear scale."""

    antennas: int
    snr: float


@dataclass(frozen=True)
class GrantLink:
    """All of a channel's keys that the rounds depend on, and none that only the fading does."""

    timing: SlotTiming
    resource_blocks: int
    spacing_khz: int
    mcs_table: int
    dmrs_additional_position: int
    grant_loss: float
    header_uses: int
    full_power_prbs: int | None
    # How the sender learns of each round. On the uplink the gNB simply knows.
    answers: Pucch | AnswerErrors

    @property
    def symbol_uses(self) -> int:
        """The resource elements of one OFDM symbol of the whole carrier."""
        return 12 * self.resource_blocks

    @property
    def lengths(self) -> range:
        """The symbols that a grant may have (TS 38.214 tables 5.1.2.1-1 and 6.1.2.1-1)."""
        timing = self.timing
        if timing.is_uplink:
            return range(4 if timing.mapping == "A" else 1, SLOT + 1)
        return range(3 if timing.mapping == "A" else 2, SLOT + 1 - timing.control_symbols)

    def mcs(self, index: int) -> Mcs:
        return mcs_table(self.mcs_table)[index]

    def dmrs(self, symbols: int) -> tuple[int, ...]:
        """The symbols with DMRS, counted from the first of a grant of that many ``symbols``."""
        return _dmrs(self.timing, symbols, self.dmrs_additional_position)

    def elements(self, symbols: int, cdm_groups: int) -> int:
        """The resource elements with data in one PRB of one slot."""
        return 12 * symbols - 6 * cdm_groups * len(self.dmrs(symbols))

    def block(self, grant: Grant) -> TransportBlock:
        """The transport block that ``grant`` signals. Its MCS must not be a reserved one."""
        elements = self.elements(grant.symbols, grant.cdm_groups)
        return transport_block(elements, grant.prbs, self.mcs(grant.mcs))

    def coded_bits(self, grant: Grant) -> int:
        """G, the coded bits of one slot."""
        elements = self.elements(grant.symbols, grant.cdm_groups) * grant.prbs
        return elements * self.mcs(grant.mcs).bits_per_symbol

    def power(self, prbs: int) -> float:
        """The power of a resource element, as a fraction of that which ``snr_db`` states."""
        return min((self.full_power_prbs or prbs) / prbs, 1.0)

    def allocation(self, grant: Grant, start: int, block: TransportBlock) -> Allocation:
        """``grant`` on the grid, from the symbol ``start``."""
        first, slots = VERSION_CYCLE.index(grant.rv), range(grant.repetitions)
        return Allocation(
            starts=tuple(start + SLOT * slot for slot in slots),
            versions=tuple(VERSION_CYCLE[(first + slot) % 4] for slot in slots),
            symbols=grant.symbols,
            dmrs=self.dmrs(grant.symbols),
            cdm_groups=grant.cdm_groups,
            first_prb=grant.first_prb,
            prbs=grant.prbs,
            power=self.power(grant.prbs),
            bits_per_symbol=self.mcs(grant.mcs).bits_per_symbol,
            block=block,
        )

    def answer_errors(self, pucch_symbols: int, gamma_f: float | None) -> AnswerErrors:
        """The errors of a round's answer. A round without one has none."""
        if not pucch_symbols:
            return AnswerErrors()
        if isinstance(self.answers, AnswerErrors):
            return self.answers
        assert gamma_f is not None
        return _format_0_errors(self.answers.antennas * pucch_symbols, self.answers.snr, gamma_f)


_format_0_errors = lru_cache(maxsize=4096)(format_0_errors)


@lru_cache(maxsize=1024)
def _dmrs(timing: SlotTiming, symbols: int, additional: int) -> tuple[int, ...]:
    # Mapping A counts from the start of the slot, where a PDSCH has its control symbols.
    first = timing.control_symbols if timing.mapping == "A" and not timing.is_uplink else 0
    positions = dmrs_positions(timing.is_uplink, timing.mapping, first + symbols, additional)
    return tuple(each - first for each in positions)
