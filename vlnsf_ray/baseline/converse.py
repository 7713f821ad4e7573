"""The length below which no fixed-length code meets a target, where the channel has a converse."""

import math
from functools import lru_cache

from vlnsf_ray.baseline import binary
from vlnsf_ray.baseline.biawgn import BiAwgnCodes
from vlnsf_ray.channels.awgn import Awgn
from vlnsf_ray.channels.bec import Bec
from vlnsf_ray.channels.biawgn import BiAwgn
from vlnsf_ray.channels.bsc import Bsc
from vlnsf_ray.spec.channel import ChannelSpec
from vlnsf_ray.spec.study import Study


def binary_rails(channel: ChannelSpec) -> int:
    """The uses of bi-AWGN at the same SNR that make one of ``channel``: 2 for QPSK, 0 if none."""
    if isinstance(channel, Awgn):
        return 2 if channel.alphabet == "qpsk" else 0
    return int(isinstance(channel, BiAwgn))


@lru_cache(maxsize=4096)
def log_converse(channel: Awgn | BiAwgn | Bsc | Bec, bits: int, n: int) -> float:
    """No code of ``n`` channel uses has a lower log ε. On ``Awgn`` the inputs must be QPSK."""
    if isinstance(channel, Awgn | BiAwgn):
        return BiAwgnCodes(channel.snr_db).log_converse(binary_rails(channel) * n, bits)
    if isinstance(channel, Bsc):
        return binary.bsc_log_converse(channel.crossover, n, bits)
    return binary.bec_log_converse(channel.erasure, n, bits)


def converse_blocklength(study: Study, achievable: int | None) -> int | None:
    """The shortest length allowed, given any that is ``achievable``; None past max_latency."""
    need = study.requirement
    n = shortest_allowed(study.channel, need.bits, need.epsilon, achievable or need.max_latency + 1)
    return n if n and n <= need.max_latency else None


def shortest_allowed(channel: ChannelSpec, bits: int, epsilon: float, most: int) -> int | None:
    """The shortest length that the converse allows, or ``most``. None without a converse.

    It is a secant search on log ε, which is nearly straight in the length, kept in a bracket.
    """
    if not isinstance(channel, Awgn | BiAwgn | Bsc | Bec):
        return None
    if isinstance(channel, Awgn) and not binary_rails(channel):
        return None
    too_short, long_enough = 0, most
    guess = 0.93 * most
    previous: tuple[int, float] | None = None
    while long_enough - too_short > 1:
        n = min(max(round(guess), too_short + 1), long_enough - 1)
        # The margin lets a converse that equals the target allow it despite rounding.
        excess = log_converse(channel, bits, n) - math.log(epsilon) - 1e-12
        too_short, long_enough = (n, long_enough) if excess > 0 else (too_short, n)
        if previous is None:
            guess = n + math.copysign(0.01 * n, excess)
        else:
            slope = (excess - previous[1]) / (n - previous[0])
            guess = n - excess / slope if -math.inf < slope < 0 else math.nan
        if not too_short - 1 < guess < long_enough + 1:
            guess = (too_short + long_enough) / 2
        previous = n, excess
    return long_enough
