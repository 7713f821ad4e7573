"""The MCS tables, and the size of a transport block (TS 38.214 §5.1.3, §6.1.4)."""

import math
from bisect import bisect_left
from functools import cache
from typing import NamedTuple

from vlnsf_ray.channels.layouts import TransportBlock

# Tables 5.1.3.1-1 to -3: for each number of bits a symbol, the code rates times 1024. Each table
# ends with one reserved index for each of its modulations.
_RATES: dict[int, dict[int, tuple[float, ...]]] = {
    1: {
        2: (120, 157, 193, 251, 308, 379, 449, 526, 602, 679),
        4: (340, 378, 434, 490, 553, 616, 658),
        6: (438, 466, 517, 567, 616, 666, 719, 772, 822, 873, 910, 948),
    },
    2: {
        2: (120, 193, 308, 449, 602),
        4: (378, 434, 490, 553, 616, 658),
        6: (466, 517, 567, 616, 666, 719, 772, 822, 873),
        8: (682.5, 711, 754, 797, 841, 885, 916.5, 948),
    },
    3: {
        2: (30, 40, 50, 64, 78, 99, 120, 157, 193, 251, 308, 379, 449, 526, 602),
        4: (340, 378, 434, 490, 553, 616),
        6: (438, 466, 517, 567, 616, 666, 719, 772),
    },
}
# Table 5.1.3.2-1.
_SMALL_SIZES = (
    24, 32, 40, 48, 56, 64, 72, 80, 88, 96, 104, 112, 120, 128, 136, 144, 152, 160, 168, 176, 184,
    192, 208, 224, 240, 256, 272, 288, 304, 320, 336, 352, 368, 384, 408, 432, 456, 480, 504, 528,
    552, 576, 608, 640, 672, 704, 736, 768, 808, 848, 888, 928, 984, 1032, 1064, 1128, 1160, 1192,
    1224, 1256, 1288, 1320, 1352, 1416, 1480, 1544, 1608, 1672, 1736, 1800, 1864, 1928, 2024,
    2088, 2152, 2216, 2280, 2408, 2472, 2536, 2600, 2664, 2728, 2792, 2856, 2976, 3104, 3240,
    3368, 3496, 3624, 3752, 3824,
)  # fmt: skip
# The resource elements of a PRB that count towards the size.
_MOST_ELEMENTS = 156
MODULATIONS = {2: "QPSK", 4: "16-QAM", 6: "64-QAM", 8: "256-QAM"}


class Mcs(NamedTuple):
    """A row of an MCS table. A reserved one names only a modulation, and has no ``rate``."""

    bits_per_symbol: int
    rate: float | None


@cache
def mcs_table(number: int) -> tuple[Mcs, ...]:
    """The 32 rows of table 1, 2 or 3."""
    rates = _RATES[number]
    usual = [Mcs(bits, rate / 1024) for bits in rates for rate in rates[bits]]
    return (*usual, *(Mcs(bits, None) for bits in rates))


def transport_block(elements: int, prbs: int, mcs: Mcs) -> TransportBlock:
    """The block of one layer on ``prbs`` PRBs, each with ``elements`` resource elements of data.

    The size is that of §5.1.3.2 with no overhead, and the base graph that of TS 38.212 §7.2.2.

    >>> transport_block(144, 25, mcs_table(1)[16])
    TransportBlock(bits=9224, base_graph=1)
    """
    assert mcs.rate is not None
    information = min(elements, _MOST_ELEMENTS) * prbs * mcs.rate * mcs.bits_per_symbol
    size = _small_size(information) if information <= 3824 else _large_size(information, mcs.rate)
    is_graph_2 = size <= 292 or (size <= 3824 and mcs.rate <= 0.67) or mcs.rate <= 0.25
    return TransportBlock(size, 2 if is_graph_2 else 1)


def _small_size(information: float) -> int:
    step = 1 << max(3, int(information).bit_length() - 7)
    return _SMALL_SIZES[bisect_left(_SMALL_SIZES, int(information) // step * step)]


def _large_size(information: float, rate: float) -> int:
    step = 1 << int(information - 24).bit_length() - 6
    # The standard rounds ties upwards.
    rounded = max(3840, step * math.floor((information - 24) / step + 0.5))
    blocks = 1
    if rate <= 0.25:
        blocks = math.ceil((rounded + 24) / 3816)
    elif rounded > 8424:
        blocks = math.ceil((rounded + 24) / 8424)
    return 8 * blocks * math.ceil((rounded + 24) / (8 * blocks)) - 24
