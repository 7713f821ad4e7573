"""Tries every legal design of one or two grants on a small carrier, with no screen.

A design is skipped only if its airtime is surely above the bound, if another one sends the very
same bits, or if the simulator's count of its errors is surely above the target.
"""

from functools import cache
from itertools import product

import numpy as np

from vlnsf_ray.channels.nr.legality import first_fault
from vlnsf_ray.engine.worker import Worker
from vlnsf_ray.evaluation.performance import rounds_of
from vlnsf_ray.simulator.counts import Fate
from vlnsf_ray.simulator.grants import GrantSender
from vlnsf_ray.simulator.measure import share_limits
from vlnsf_ray.spec.grant import Grant, GrantDesign

_UP = {"kind": "pusch", "processing_capability": 2, "gnb_processing_symbols": 1, "mcs_table": 3}
_DOWN = _UP | {"kind": "pdsch", "receive_antennas": 2}
# The channel, the payload, and the deadline in symbols.
SMALL_CARRIERS = {
    "uplink, 2 PRBs": (
        _UP | {"profile": "TDLC300", "snr_db": 7, "resource_blocks": 2, "receive_antennas": 2},
        32,
        14,
    ),
    "uplink, 2 PRBs, missed grants": (
        _UP
        | {"profile": "TDLB100", "snr_db": 6, "resource_blocks": 2, "receive_antennas": 4}
        | {"grant_loss": 0.03, "header_uses": 24, "full_power_prbs": 1, "estimator": "averaged"},
        48,
        17,
    ),
    "downlink, 2 PRBs": (
        _DOWN
        | {"profile": "TDLC300", "snr_db": 7, "resource_blocks": 2, "doppler_hz": 400}
        | {"feedback_p_sc": 0.01, "feedback_p_cs": 0.001},
        40,
        21,
    ),
    "downlink, 1 PRB, no fading": (
        _DOWN
        | {"profile": "AWGN", "snr_db": 2, "resource_blocks": 1, "header_uses": 12}
        | {"feedback_p_sc": 0.0, "feedback_p_cs": 0.0, "grant_loss": 0.02},
        40,
        23,
    ),
}


def _every_grant(link, versions, **fixed):
    width = link.resource_blocks
    for symbols, prbs, first, mcs, rv, groups, repetitions in product(
        link.lengths, range(1, width + 1), range(width), range(32), versions, (1, 2), (1, 2)
    ):
        if first + prbs <= width:
            sizes = {"symbols": symbols, "prbs": prbs, "first_prb": first, "mcs": mcs, "rv": rv}
            yield Grant(**sizes, cdm_groups=groups, repetitions=repetitions, **fixed)


def _later_grants(link, block):
    """Those with a legal MCS. Without missed grants, an MCS matters only by its modulation."""
    for grant in _every_grant(link, range(4)):
        may_be_alone = link.grant_loss and link.timing.has_pdcch(0)
        if link.mcs(grant.mcs).rate is None or (may_be_alone and link.block(grant) == block):
            yield grant


def best_under(study, bound):
    """The least airtime that meets the target, or else ``bound``; and the designs tried."""
    rounds, worker, rng = rounds_of(study), Worker(), np.random.default_rng(0)
    link, need, tried = rounds.link, study.requirement, set()
    rough = study.changed(search=study.search.model_copy(update={"max_packets": 8191}))
    later_grants = cache(lambda block: list(_later_grants(link, block)))

    def least_loss(grants, packets):
        """A limit under ε that the simulator's count refutes once in a million."""
        delivered = GrantSender(study, grants).send(packets, rng).fates[Fate.DELIVERED]
        return share_limits(packets - delivered, packets, 1e-6)[0]

    least_loss = cache(least_loss)

    def is_new(grants):
        """The channel is stationary, so a design is the same on any PRBs that it is shifted to."""
        if min(each.first_prb for each in grants):
            return False
        reserved = tuple(link.mcs(each.mcs).rate is None for each in grants)
        sent = tuple(rounds.allocations(grants)), reserved
        return sent not in tried and not tried.add(sent)

    def try_out(grants):
        nonlocal bound
        if any(least_loss(grants, packets) > need.epsilon for packets in (32, 384, 4096)):
            return
        for each in (rough, study):
            row = worker.evaluate(each, GrantDesign(schedule=grants))
            least = row["airtime"] - 4 * row["airtime_stderr"]
            if row["epsilon_lower"] > need.epsilon or least > bound:
                return
        bound = min(bound, row["airtime"]) if row["feasible"] else bound

    for first in _every_grant(link, [0]):
        least = 12 * first.prbs * first.symbols * first.repetitions
        if least >= bound or first_fault(link, need, [first]):
            continue
        if rounds.timeline_of([first])[0].occupied >= bound:
            continue
        if is_new((first,)):
            try_out((first,))
        again = least_loss((first.model_copy(update={"first_prb": 0}),), 4096)
        answered = first.model_copy(update={"pucch_symbols": 0 if link.timing.is_uplink else 1})
        for second in later_grants(link.block(first)):
            grants = answered, second
            if least + again * 12 * second.prbs * second.symbols * second.repetitions >= bound:
                continue
            own, later = (each.occupied for each in rounds.timeline_of(grants))
            if (
                own + again * later < bound
                and not first_fault(link, need, grants)
                and is_new(grants)
            ):
                try_out(grants)
    return bound, len(tried)
