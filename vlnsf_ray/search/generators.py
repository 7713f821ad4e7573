"""The choice of generator polynomials for a convolutional code given only by its memory."""

import math
from collections.abc import Callable

import numpy as np

from vlnsf_ray.bounds.law import LOG2
from vlnsf_ray.channels.coded_bits import Memoryless, bit_channel
from vlnsf_ray.channels.layouts import RoundLayout
from vlnsf_ray.codes.choose import choose_codes
from vlnsf_ray.codes.convolutional import Convolutional
from vlnsf_ray.evaluation.source import Source
from vlnsf_ray.spec.design import Design, Round
from vlnsf_ray.spec.study import Study

# Likely cumulative lengths at the ends of the rounds, as multiples of the mean number of channel
# uses that a random code needs.
_ENDS = (0.93, 1.09, 1.25, 1.5, 4.0)
# The sampling level for comparing candidate codes: 2^_LEVEL times the minimum number of packets.
_LEVEL = 2


def with_best_generators(study: Study, source_of: Callable[[Study], Source]) -> Study:
    """``study`` with the generators of its convolutional code, and the order of its bits, chosen.

    ``choose_codes`` shortlists a few codes by their union bounds. Each is simulated on a typical
    HARQ schedule, and the one that needs the fewest data symbols on average wins.
    """
    code, need, channel = study.code, study.requirement, study.channel
    carrier = bit_channel(channel)
    assert isinstance(code, Convolutional) and carrier is not None
    n_p, unit = 4 * channel.needs_pilots, channel.round_unit
    probe = RoundLayout(-(-channel.blocks * (n_p + 16) // unit) * unit, n_p)
    nats = source_of(study.changed(code=None)).mean_metric(study, probe)
    nats /= probe.n - n_p * channel.blocks
    gamma_dec = -math.log(need.epsilon)
    typical = (need.log_wrong_words + gamma_dec) / max(
        nats, need.log_wrong_words / need.max_latency
    )
    ends = sorted({min(math.ceil(share * typical), need.max_latency) for share in _ENDS})
    # Approximates the Bhattacharyya parameter of a bi-AWGN channel that carries the same
    # information per coded bit.
    z = min(max(1 - nats / (carrier.bits_a_symbol * LOG2), 0.05), 0.99) ** 0.75
    z = carrier.bhattacharyya if isinstance(carrier, Memoryless) else z
    lengths = [carrier.bits_a_symbol * end for end in ends]
    finalists = choose_codes(code, need.bits, lengths, z, study.seed % 2**32)

    data = np.maximum(np.diff(ends, prepend=0), channel.blocks)
    overhead = channel.header_length + n_p * channel.blocks
    data += -(data + overhead) % unit
    rounds = (Round(n=n + overhead, n_f=1, n_p=n_p, gamma_dec=gamma_dec - 1) for n in data.tolist())
    design = Design(schedule=tuple(rounds))

    def mean_length(finalist: Convolutional) -> float:
        # Use another seed, so that the choice of code is independent of the confirming packets.
        trial = study.changed(code=finalist, seed=study.seed ^ 1)
        terms = source_of(trial).fresh(trial, design, _LEVEL).whole.terms(gamma_dec - 1)
        return float(data[0] + (data[1:] * terms.waiting[:-1]).sum())

    return study.changed(code=min(finalists, key=mean_length))
