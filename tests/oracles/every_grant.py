"""Tries every legal design of one or two grants on a small carrier, with no screen.

A design is skipped only if its airtime is surely above the bound, if another one sends the very
same bits, or if its counted errors are surely above the target.
"""

from itertools import product

from vlnsf_ray.channels.nr.legality import first_fault
from vlnsf_ray.engine.worker import Worker
from vlnsf_ray.evaluation.cases import samples_of_cases
from vlnsf_ray.evaluation.error_bars import estimate
from vlnsf_ray.evaluation.performance import rounds_of
from vlnsf_ray.evaluation.sources import Sources
from vlnsf_ray.spec.grant import Grant, GrantDesign

_UP = {"kind": "pusch", "processing_capability": 2, "gnb_processing_symbols": 1, "mcs_table": 3}
_DOWN = _UP | {"kind": "pdsch", "receive_antennas": 2}
# The channel, the payload, and the deadline in symbols. Three rounds fit in none of them.
SMALL_CARRIERS = {
    "uplink, 3 PRBs": (
        _UP | {"profile": "TDLC300", "snr_db": 7, "resource_blocks": 3, "receive_antennas": 2},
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
    "downlink, 3 PRBs": (
        _DOWN
        | {"profile": "TDLC300", "snr_db": 7, "resource_blocks": 3, "doppler_hz": 400}
        | {"feedback_p_sc": 0.01, "feedback_p_cs": 0.001},
        40,
        21,
    ),
    "downlink, 2 PRBs, no fading": (
        _DOWN
        | {"profile": "AWGN", "snr_db": 0, "resource_blocks": 2, "header_uses": 12}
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


def best_under(study, bound):
    """The least airtime that meets the target, or else ``bound``; and the designs decoded."""
    rounds, sources, worker = rounds_of(study), Sources(), Worker()
    link, need, tried = rounds.link, study.requirement, set()

    def rough(grants, packets):
        few = study.changed(search=study.search.model_copy(update={"max_packets": packets}))
        design = GrantDesign(schedule=grants)
        return estimate(few, design, samples_of_cases(few, design, sources.of(few).fresh, 0))

    def occupied(grants):
        return [each.occupied for each in rounds.timeline_of(grants)]

    def is_new(grants):
        reserved = tuple(link.mcs(each.mcs).rate is None for each in grants)
        sent = tuple(rounds.allocations(grants)), reserved if link.grant_loss else ()
        return sent not in tried and not tried.add(sent)

    def try_out(grants):
        nonlocal bound
        for packets in (256, 4096):
            found = rough(grants, packets)
            least = found.performance.airtime * (1 - 4 * found.time_stderrs.airtime)
            if found.epsilon_lower > 1.3 * need.epsilon or (packets > 256 and least > bound):
                return
        row = worker.evaluate(study, GrantDesign(schedule=grants))
        bound = min(bound, row["airtime"]) if row["feasible"] else bound

    seconds = list(_every_grant(link, range(4)))
    for first in _every_grant(link, [0]):
        if (
            first_fault(link, need, [first])
            or occupied([first])[0] >= bound
            or not is_new((first,))
        ):
            continue
        try_out((first,))
        again = rough((first,), 4096).epsilon_lower
        answered = first.model_copy(update={"pucch_symbols": 0 if link.timing.is_uplink else 1})
        for second in seconds:
            grants = answered, second
            if occupied([first])[0] + again * 12 * second.prbs * second.symbols >= bound:
                continue
            if not first_fault(link, need, grants):
                own, later = occupied(grants)
                if own + again * later < bound and is_new(grants):
                    try_out(grants)
    return bound, len(tried)
