"""ε of a real code's design by plain counting: no weights, no splitting and no allowance."""

import numpy as np

from vlnsf_ray.evaluation.packets.sampler import Transmission, fading_process
from vlnsf_ray.evaluation.performance import layouts_of, model_of
from vlnsf_ray.evaluation.real_code.decoding import decoding_receiver
from vlnsf_ray.evaluation.real_code.reception import Limits
from vlnsf_ray.evaluation.sources import Sources

_AT_A_TIME = 1024


def count_plainly(study, design, packets, seed=2024):
    """ε under the bound "theorem1", and its relative standard error."""
    channel, shapes = model_of(study), layouts_of(study, design)
    receiver, generator = decoding_receiver(Sources().of(study)), np.random.default_rng(seed)
    process = fading_process(channel, shapes).natural()
    gammas = np.array([each.gamma_dec for each in design.schedule])
    limits = [Limits(max(gamma, 1.0), gamma, gamma + 1e-3) for gamma in gammas]
    early = [channel.link().errors(each.n_f, each.gamma_f)[1] for each in design.schedule[:-1]]
    ends = np.array([*early, 1.0])
    heard = np.append(1.0, np.cumprod(1 - ends[:-1]))
    total = squares = 0.0
    for _ in range(packets // _AT_A_TIME):
        sent = Transmission.draw(channel, shapes, process, generator, _AT_A_TIME)
        confidence, right = receiver.decide(sent, limits, generator)
        waits = np.logical_and.accumulate(confidence < gammas[:, None])
        reached = np.vstack([np.ones_like(waits[:1]), waits[:-1]])
        loss = (heard * ends) @ waits + heard @ (reached & ~waits & ~right)
        total, squares = total + loss.sum(), squares + loss @ loss
    return total / packets, np.sqrt(squares) / (total or 1)
