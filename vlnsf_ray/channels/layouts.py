"""What a channel needs to know of a round in order to send it."""

from typing import NamedTuple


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


class SymbolGroup(NamedTuple):
    """``n_d`` data symbols that are sent together: a fading block, or a piece of an OFDM grid.

    On a memoryless channel, groups are independent. Without pilots a group is a single symbol.
    """

    n_d: int = 1
    n_p: int = 0
    s: float = 1.0
    posterior: bool = False
