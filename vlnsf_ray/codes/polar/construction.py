"""Which polar code TS 38.212 uses for a payload of A bits in E coded bits, and its rate matching.

The names are the standard's. K is A plus the CRC. The mother code maps N input bits u to N coded
bits d = u·G_N.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from vlnsf_ray.codes._trellis import Indices
from vlnsf_ray.codes.polar.sequences import INPUT_PATTERN, POLAR_SEQUENCE, SUB_BLOCK_PATTERN

Link = Literal["uplink", "downlink"]

MIN_BITS = 12
# From 360 bits on, the uplink has two segments at some lengths (§6.3.1.2.1).
MAX_BITS = {"uplink": 359, "downlink": 140}
_LOG_MAX_SIZE = {"uplink": 10, "downlink": 9}
_LOG_MIN_SIZE = 5
_SEQUENCE = np.array(POLAR_SEQUENCE)


def crc_length(link: Link, bits: int) -> int:
    """The bits of the CRC on a payload of ``bits`` bits (§6.3.1.2.1, §7.3.2)."""
    if link == "downlink":
        return 24
    return 6 if bits <= 19 else 11


def parity_check_count(link: Link, bits: int) -> int:
    """n_PC, the number of parity-check bits (§6.3.1.3.1, §7.3.3)."""
    return 3 if link == "uplink" and bits <= 19 else 0


def fewest_coded_bits(link: Link, bits: int) -> int:
    """K + n_PC. The standard has no code with a smaller E (§5.3.1)."""
    return bits + crc_length(link, bits) + parity_check_count(link, bits)


@dataclass(frozen=True)
class Construction:
    """The code for A = ``bits`` and E = ``coded_bits``, which is at least ``fewest_coded_bits``.

    >>> code = Construction("uplink", 32, 100)
    >>> code.block_bits, code.size, code.is_punctured
    (43, 128, True)
    """

    link: Link
    bits: int
    coded_bits: int

    @property
    def crc_bits(self) -> int:
        return crc_length(self.link, self.bits)

    @property
    def block_bits(self) -> int:
        """K."""
        return self.bits + self.crc_bits

    @cached_property
    def size(self) -> int:
        """N, by §5.3.1."""
        k, e = self.block_bits, self.coded_bits
        n_1 = (e - 1).bit_length()
        if 16 * e <= 9 << n_1 and 16 * k < 9 * e:
            n_1 -= 1
        n_2 = (8 * k - 1).bit_length()
        return 1 << max(min(n_1, n_2, _LOG_MAX_SIZE[self.link]), _LOG_MIN_SIZE)

    @property
    def is_punctured(self) -> bool:
        return self.coded_bits < self.size and 16 * self.block_bits <= 7 * self.coded_bits

    @cached_property
    def _sub_block_order(self) -> Indices:
        """J(n) of §5.4.1.1: place n of the circular buffer holds d_J(n)."""
        return np.arange(self.size).reshape(32, -1)[list(SUB_BLOCK_PATTERN)].ravel()

    @property
    def shortened(self) -> Indices:
        """The coded bits that are not sent because they are 0 in every codeword."""
        first = self.size if self.is_punctured else self.coded_bits
        return self._sub_block_order[first:]

    @cached_property
    def _unfrozen(self) -> Indices:
        """Q_I of §5.4.1.1: the K + n_PC input bits that are not frozen, by rising reliability."""
        n, e = self.size, self.coded_bits
        is_frozen = np.zeros(n, np.bool_)
        is_frozen[self.shortened] = True
        if self.is_punctured:
            is_frozen[self._sub_block_order[: n - e]] = True
            weak = 3 * n / 4 - e / 2 if 4 * e >= 3 * n else 9 * n / 16 - e / 4
            is_frozen[: math.ceil(weak)] = True
        sequence = _SEQUENCE[n > _SEQUENCE]
        candidates = sequence[~is_frozen[sequence]]
        return np.asarray(candidates[-fewest_coded_bits(self.link, self.bits) :])

    @cached_property
    def parity_checks(self) -> Indices:
        """Q_PC of §5.3.1.2: the input bits that are parity checks, in ascending order."""
        count = parity_check_count(self.link, self.bits)
        chosen, others = self._unfrozen[:count].copy(), self._unfrozen[count:][::-1]
        if count and self.coded_bits - self.block_bits + 3 > 192:
            # n_PC^wm = 1: the most reliable of the lightest rows. Row i weighs 2^(ones in i).
            chosen[-1] = others[np.argmin(np.bitwise_count(others))]
        return np.sort(chosen)

    @cached_property
    def block_places(self) -> Indices:
        """The input bit that carries each bit of the message and then of its CRC (§5.3.1)."""
        ascending = np.setdiff1d(self._unfrozen, self.parity_checks)
        if self.link == "uplink":
            return ascending
        pattern = np.array(INPUT_PATTERN) - (len(INPUT_PATTERN) - self.block_bits)
        return np.asarray(ascending[np.argsort(pattern[pattern >= 0])])

    @cached_property
    def order(self) -> Indices:
        """The index in d of each of the E bits sent (§5.4.1.2, §5.4.1.3)."""
        first = self.size - self.coded_bits if self.is_punctured else 0
        selected = self._sub_block_order[(first + np.arange(self.coded_bits)) % self.size]
        if self.link == "downlink":
            return np.asarray(selected)
        return np.asarray(selected[_triangular_order(self.coded_bits)])


def _triangular_order(count: int) -> Indices:
    """The interleaver of §5.4.1.3, which writes a triangle by rows and reads it by columns."""
    side = (math.isqrt(8 * count - 7) + 1) // 2
    columns = np.concatenate([np.arange(side - row) for row in range(side)])
    return np.argsort(columns[:count], kind="stable")
