"""What a channel needs to know of a round in order to send it."""

from typing import NamedTuple

# A UE may skip decoding a first transmission above this effective code rate.
HIGHEST_RATE = 0.95


class TransportBlock(NamedTuple):
    """A transport block of so many ``bits``, and its CRCs and code blocks (TS 38.212 §7.2)."""

    bits: int
    base_graph: int

    @property
    def crc_bits(self) -> int:
        return 16 if self.bits <= 3824 else 24

    @property
    def code_blocks(self) -> int:
        """C of §5.2.2."""
        whole, most = self.bits + self.crc_bits, 8448 if self.base_graph == 1 else 3840
        return 1 if whole <= most else -(-whole // (most - 24))

    @property
    def bits_with_crcs(self) -> int:
        """B′ of §5.2.2. Where there are several code blocks, each has a CRC of its own."""
        return self.bits + self.crc_bits + (24 * self.code_blocks if self.code_blocks > 1 else 0)


class Allocation(NamedTuple):
    """A grant on the grid: the same ``symbols`` and ``prbs`` in each of its slots."""

    # The first symbol and the redundancy version in each slot. A missed grant has no slots.
    starts: tuple[int, ...]
    versions: tuple[int, ...]
    symbols: int
    # The symbols with DMRS, counted from the first, and the CDM groups without data.
    dmrs: tuple[int, ...]
    cdm_groups: int
    first_prb: int
    prbs: int
    # Of a resource element, as a fraction of the power that the SNR states.
    power: float
    bits_per_symbol: int
    block: TransportBlock

    @property
    def data_elements(self) -> int:
        """The resource elements with data in one slot."""
        return self.prbs * (12 * self.symbols - 6 * self.cdm_groups * len(self.dmrs))


class RoundLayout(NamedTuple):
    """The forward part of a round, without its header.

    It has ``n`` channel uses, including ``n_p`` pilots: in each fading block, or in the whole round
    on an OFDM grid. ``s`` is the scale of a mismatched decoding metric.
    """

    n: int
    n_p: int = 0
    s: float = 1.0
    # True for the metric of a codeword drawn from the decoder's posterior, not of the one sent.
    posterior: bool = False
    # The redundancy version, where the code has them.
    rv: int = 0
    # The channel uses from the end of the previous round's ``n`` to the start of this one's. It is
    # 0 where the channel does not change with time, and is ignored for the first round.
    pause: int = 0
    # Where the round is a grant: its place, its DMRS and its modulation.
    allocation: Allocation | None = None


class SymbolGroup(NamedTuple):
    """``n_d`` data symbols that are sent together: a fading block, or a piece of an OFDM grid.

    On a memoryless channel, groups are independent. Without pilots a group is a single symbol.
    """

    n_d: int = 1
    n_p: int = 0
    s: float = 1.0
    posterior: bool = False
