"""From counts of packets to a result row: estimates and their limits, beside the bound."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from vlnsf_ray.simulator.clock import Clock
from vlnsf_ray.simulator.counts import Counts, Fate
from vlnsf_ray.simulator.decoder import Floats, Indices
from vlnsf_ray.store.schema import EARLY_TIMES

ERROR_KINDS = {
    "": (Fate.UNDETECTED, Fate.FALSE_ACK, Fate.TIMEOUT, Fate.DROPPED),
    "_undetected": (Fate.UNDETECTED,),
    "_false_ack": (Fate.FALSE_ACK,),
    "_timeout": (Fate.TIMEOUT,),
    "_dropped": (Fate.DROPPED,),
}

# The chance that the truth lies beyond one reported limit.
_RISK = 0.01
# The same for the limits that declare a bound broken, which luck alone must never do.
_ALARM_RISK = 1e-6


class MeanTime(NamedTuple):
    """A mean, its standard error and its two one-sided limits."""

    mean: float
    stderr: float
    lower: float
    upper: float


def share_limits(count: int, packets: int, risk: float) -> tuple[float, float]:
    """Clopper–Pearson limits of a probability, each wrong with chance at most ``risk``."""
    lower = special.betaincinv(count, packets - count + 1, risk) if count else 0.0
    upper = special.betainccinv(count + 1, packets - count, risk) if count < packets else 1.0
    return float(lower), float(upper)


def mean_time(counts: Indices, times: Floats, risk: float) -> MeanTime:
    """The mean of ascending ``times``, seen ``counts`` times each.

    The normal limits are widened by what an outcome too rare to have been seen could add, so
    that they hold also when every packet took equally long.
    """
    packets = int(counts.sum())
    mean = float((counts * times).sum()) / packets
    stderr = math.sqrt(float((counts * (times - mean) ** 2).sum()) / max(packets - 1, 1) / packets)
    normal = -float(special.ndtri(risk)) * stderr
    unseen = share_limits(0, packets, risk)[1]
    shortest, longest = float(times[0]), float(times[-1])
    lower = max(mean - normal - unseen * (mean - shortest), shortest)
    return MeanTime(mean, stderr, lower, min(mean + normal + unseen * (longest - mean), longest))


def measured_columns(tally: Counts, clock: Clock, bound: Mapping[str, Any]) -> dict[str, Any]:
    """What was measured, beside the values of ``bound``, the row that evaluating gives."""
    packets = int(tally.fates.sum())
    row: dict[str, Any] = {"packets": packets}
    for kind, fates in ERROR_KINDS.items():
        errors = int(tally.fates[list(fates)].sum())
        lower, upper = share_limits(errors, packets, _RISK)
        row |= {
            f"errors{kind}": errors,
            # Having seen no error does not show that there is none.
            f"epsilon{kind}": errors / packets if errors else None,
            f"epsilon{kind}_lower": lower if errors else None,
            f"epsilon{kind}_upper": upper,
            f"bound_epsilon{kind}": bound.get(f"epsilon{kind}"),
        }
    within = share_limits(row["errors"], packets, _ALARM_RISK)[0] <= bound["epsilon_upper"]

    may_drop = bound["q"] < 1
    means = {
        "service_time": (tally.tau_tx, clock.known, may_drop),
        "receiver_latency": (tally.tau_rx, clock.known, may_drop),
        "airtime": (tally.tau_tx, clock.occupied, may_drop),
        "delivery_time": (tally.delivered, clock.decoded, False),
        "transmissions": (tally.tau_tx, list(range(1, len(clock.known) + 1)), may_drop),
    }
    for name, (by_round, values, has_round_0) in means.items():
        row[f"bound_{name}"], first = bound[name], 0 if has_round_0 else 1
        counts, ends = by_round[first:], np.array([0.0, *values])[first:]
        if not counts.any():
            continue
        time = mean_time(counts, ends, _RISK)
        row |= {
            name: time.mean,
            f"{name}_stderr": time.stderr,
            f"{name}_lower": time.lower,
            f"{name}_upper": time.upper,
        }
        allowed = bound[name] * (1 + 1e-9) + 5 * (bound.get(f"{name}_stderr") or 0.0)
        # A random code's delivery time is no bound, and the service time already checks the rounds.
        if name in EARLY_TIMES:
            within &= mean_time(counts, ends, _ALARM_RISK).lower <= allowed
    return row | {"bound_epsilon_upper": bound["epsilon_upper"], "within_bound": within}
