"""The generators of a study that gives only the memory of its code."""

import math
from collections.abc import Callable

import numpy as np

from vlnsf_ray.bounds.law import LOG2
from vlnsf_ray.channels.coded_bits import Memoryless, bit_channel
from vlnsf_ray.codes.choose import choose_codes
from vlnsf_ray.codes.convolutional import Convolutional
from vlnsf_ray.evaluation.source import Shape, Source
from vlnsf_ray.spec.design import Design, Round
from vlnsf_ray.spec.study import Study

# The likely ends of rounds, over the channel uses that a random code needs on average.
_ENDS = (0.93, 1.09, 1.25, 1.5, 4.0)
# The finalists are simulated on this many doublings of the fewest packets.
_LEVEL = 2


def with_best_generators(study: Study, source_of: Callable[[Study], Source]) -> Study:
    """``study`` with a whole code: of Optuna's finalists, the one whose packets stop soonest."""
    code, need, channel = study.code, study.requirement, study.channel
    carrier = bit_channel(channel)
    assert isinstance(code, Convolutional) and carrier is not None
    n_p, unit = 4 * channel.needs_pilots, channel.round_unit
    probe = Shape(-(-channel.blocks * (n_p + 16) // unit) * unit, n_p)
    nats = source_of(study.changed(code=None)).mean_metric(study, probe)
    nats /= probe.n - n_p * channel.blocks
    gamma_dec = -math.log(need.epsilon)
    typical = (need.log_rivals + gamma_dec) / max(nats, need.log_rivals / need.max_latency)
    ends = sorted({min(math.ceil(share * typical), need.max_latency) for share in _ENDS})
    # Close to the Bhattacharyya parameter of the bi-AWGN channel with the same information a bit.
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
        # With another seed, the packets that confirm the design have had no say in the code.
        trial = study.changed(code=finalist, seed=study.seed ^ 1)
        terms = source_of(trial).fresh(trial, design, _LEVEL).whole.terms(gamma_dec - 1)
        return float(data[0] + (data[1:] * terms.waiting[:-1]).sum())

    return study.changed(code=min(finalists, key=mean_length))
