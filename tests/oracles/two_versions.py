"""The best two rounds of the 5G code, by trying every pair of lengths and of versions."""

import itertools
from functools import cache

import numpy as np

from tests.oracles.studies import make_study
from vlnsf_ray.channels.layouts import RoundLayout
from vlnsf_ray.evaluation.packets.sampler import Transmission, fading_process
from vlnsf_ray.evaluation.real_code.reception import Limits
from vlnsf_ray.evaluation.sources import Sources

_FEEDBACK = {"feedback_n_f": 4, "feedback_p_sc": 0.01, "feedback_p_cs": 0.002}
SMALL_LINKS = {
    "bi-AWGN": ({"kind": "biawgn", "snr_db": 1, "bits": 32, "max_latency": 240}, 0),
    "16-QAM, one fade": (
        {"kind": "rayleigh", "snr_db": 11, "modulation": "16qam", "receive_antennas": 2}
        | {"diversity_branches": 1, "bits": 64, "max_latency": 160},
        4,
    ),
}


def small_study(name, epsilon, precision, seed=0):
    settings, n_p = SMALL_LINKS[name]
    search = {"rounds": "variable", "max_rounds": 2, "precision": precision}
    search |= {"n_p": (n_p,)} if n_p else {}
    code = {"kind": "nr"}
    return make_study(**settings, **_FEEDBACK, epsilon=epsilon, search=search, code=code, seed=seed)


def exhaustive(study, packets, step, known, shortest=None):
    """The least service time and its rounds (n, rv), among lengths ``step`` apart.

    Nothing that takes over ``known`` uses is looked at, and None says that nothing is quicker.
    The first round has at least the ``shortest`` uses.
    """
    link, need, source = study.channel, study.requirement, Sources().of(study.changed(seed=99))
    n_p, slot = (study.search.n_p[0] if link.has_pilots else 0), link.feedback_n_f

    @cache
    def failing(*rounds):
        """The share of plainly drawn packets that cannot be decoded from all ``rounds``."""
        shapes, failed = [RoundLayout(n, n_p, rv=rv) for n, rv in rounds], 0
        process = fading_process(source.channel, shapes).natural()
        for chunk in range(packets // 2048):
            generator = source.generator(chunk)
            sent = Transmission.draw(source.channel, shapes, process, generator, 2048)
            limits = [None] * (len(rounds) - 1) + [Limits(1, 0, 1)]
            failed += np.sum(source.receiver.decide(sent, limits, generator).confidence[-1] < 0)
        return failed / packets

    best, keeps, shortest = (known, None), 1 - need.epsilon, shortest or n_p + step
    for n_1, rv_1 in itertools.product(range(shortest, int(known / keeps) - slot, step), range(4)):
        waits = failing((n_1, rv_1))
        again = waits * (1 - link.feedback_p_cs) + (1 - waits) * link.feedback_p_sc
        for rv_2 in range(4):
            # From the longest second round that could still be quicker, down to the first miss.
            longest = min((best[0] / keeps - n_1 - slot) / again, need.max_latency - n_1 - slot)
            for n_2 in range(int(longest), n_p, -step):
                lost = failing((n_1, rv_1), (n_2, rv_2))
                epsilon = waits * link.feedback_p_cs + (1 - link.feedback_p_cs) * lost
                if epsilon > need.epsilon:
                    break
                time = keeps / (1 - epsilon) * (n_1 + slot + again * n_2)
                best = min(best, (time, [(n_1, rv_1), (n_2, rv_2)]), key=lambda each: each[0])
    return best
