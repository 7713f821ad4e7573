"""The fixed-length bounds of the channels that need no sampling."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

from vlnsf_ray.baseline import binary
from vlnsf_ray.baseline.awgn import AwgnCodes
from vlnsf_ray.baseline.biawgn import BiAwgnCodes
from vlnsf_ray.baseline.converse import binary_rails, log_converse
from vlnsf_ray.channels.awgn import Awgn
from vlnsf_ray.channels.bec import Bec
from vlnsf_ray.channels.biawgn import BiAwgn
from vlnsf_ray.channels.bsc import Bsc
from vlnsf_ray.readers.rivals import RCU, RCUS, SADDLEPOINT
from vlnsf_ray.spec.study import Study

# log ε at a blocklength.
Bound = Callable[[int], float]
# In log ε. The saddlepoint approximation was measured at 0.69 to 1.41 times the bound itself.
_SADDLEPOINT_ERROR = math.log(1.5)


@dataclass(frozen=True)
class Formulas:
    """``quick`` is close to ``achievable``, and ``proven`` involves no approximation.

    ``error`` is how far ``achievable`` may lie from the bound that it stands for, in log ε.
    """

    method: str
    achievable: Bound
    proven: Bound
    quick: Bound
    converse: Bound | None = None
    error: float = 0.0
    # The s of RCUs at a blocklength.
    best_scale: Callable[[int], float] | None = None


def formulas_of(study: Study) -> Formulas | None:
    """The bounds for the study's payload, or None if its channel has to be sampled."""
    channel, bits, wrong_words = (
        study.channel,
        study.requirement.bits,
        study.requirement.log_wrong_words,
    )
    if not isinstance(channel, Awgn | BiAwgn | Bsc | Bec):
        return None
    converse = partial(log_converse, channel, bits)
    if isinstance(channel, Bsc):
        rcu = cache(partial(binary.bsc_log_rcu, channel.crossover, log_wrong_words=wrong_words))
        return Formulas(RCU, rcu, rcu, rcu, converse)
    if isinstance(channel, Bec):
        rcu = cache(partial(binary.bec_log_rcu, channel.erasure, log_wrong_words=wrong_words))
        return Formulas(RCU, rcu, rcu, rcu, converse)
    if isinstance(channel, Awgn) and not binary_rails(channel):
        qam = AwgnCodes(channel, wrong_words)
        rcus = qam.log_achievable
        return Formulas(RCUS, rcus, rcus, qam.log_quick, best_scale=qam.best_scale)
    codes, rails = BiAwgnCodes(channel.snr_db), binary_rails(channel)

    def over_rails(bound: Callable[[int, float], float]) -> Bound:
        return cache(lambda n: bound(rails * n, wrong_words))

    bounds = codes.log_achievable, codes.log_rigorous, codes.log_saddlepoint
    achievable, proven, quick = map(over_rails, bounds)
    return Formulas(SADDLEPOINT, achievable, proven, quick, converse, _SADDLEPOINT_ERROR)
