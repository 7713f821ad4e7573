"""The scrambling of a PDSCH or PUSCH (TS 38.211 §5.2.1, §6.3.1.1, §7.3.1.1)."""

from functools import lru_cache

import numpy as np

from vlnsf_ray.codes._trellis import Bits

# c_init = RNTI·2¹⁵ + cell identity. The error rates do not depend on which they are.
C_INIT = 0x4601 * 2**15 + 1
# N_c, and the bits that a register of 31 can produce at once, since its nearest tap is 28 back.
_SKIPPED, _AT_ONCE = 1600, 28


@lru_cache(maxsize=32)
def gold_sequence(count: int, c_init: int = C_INIT) -> Bits:
    """The first ``count`` bits of c(n). Every slot starts the sequence anew."""
    x1, x2 = np.zeros((2, _SKIPPED + count + 31 + _AT_ONCE), np.uint8)
    x1[0], x2[:31] = 1, c_init >> np.arange(31) & 1
    for n in range(0, _SKIPPED + count, _AT_ONCE):
        new, (now, one, two, three) = (
            slice(n + 31, n + 31 + _AT_ONCE),
            (slice(n + k, n + k + _AT_ONCE) for k in range(4)),
        )
        x1[new] = x1[three] ^ x1[now]
        x2[new] = x2[three] ^ x2[two] ^ x2[one] ^ x2[now]
    return np.asarray((x1 ^ x2)[_SKIPPED : _SKIPPED + count])
