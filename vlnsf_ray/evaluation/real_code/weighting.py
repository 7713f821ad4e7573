"""Importance sampling of the fades when a real code's errors are counted.

A pilot run (a small preliminary simulation) decodes packets from a broad mixture of fade
distributions. It gives the mixture shares that estimate ε best, and the number of packets that they
will need. If plain counting would be about as quick, as when noise and not fading causes the
errors, the fades are drawn without weights. ``unseen_weights`` sizes the allowance for failures
that were never drawn.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vlnsf_ray.bounds.law import Floats
from vlnsf_ray.channels.fades import Fades, FadingProcess
from vlnsf_ray.channels.simd import Singles
from vlnsf_ray.evaluation.error_bars import UNSEEN
from vlnsf_ray.evaluation.packets.table import ACCEPTED_WRONG, WAITING, WAITING_WRONG
from vlnsf_ray.evaluation.performance import model_of
from vlnsf_ray.evaluation.real_code.reception import Flags
from vlnsf_ray.evaluation.source import Sampling
from vlnsf_ray.spec.design import Design
from vlnsf_ray.spec.study import Study

# Importance sampling is used only if it is predicted to cut the decoding by this factor, since the
# pilot run's prediction is rough.
_LEAST_GAIN = 1.5
# Once the thresholds are tuned on fresh packets, undetected errors are at least about this share of
# ε, so the sampling must cover them.
_LEAST_UNDETECTED = 0.2


class Pilot(NamedTuple):
    """The fades of a pilot run, and its decisions [round, packet]."""

    fades: Fades
    confidence: Singles
    right: Flags

    @classmethod
    def joined(cls, chunks: Sequence["Pilot"]) -> "Pilot":
        fades, confidence, right = zip(*chunks, strict=True)
        return cls(Fades.joined(fades), np.hstack(confidence), np.hstack(right))


class Weighted(NamedTuple):
    """A tuned fading process, and roughly how many of its packets the precision needs."""

    process: FadingProcess
    packets: float


def best_process(
    study: Study,
    design: Design,
    broad: FadingProcess,
    pilot: Pilot,
    claimed: Singles,
    sampling: Sampling,
) -> Weighted | None:
    """The importance sampling that confirms ``design`` with the least decoding.

    Returns None if plain counting is about as quick. ``broad`` is the process that drew ``pilot``.
    ``claimed[round, packet]`` is the probability of a wrong decision by the decoder's own odds.
    With w a packet's weight and f its contribution to ε, the estimate from N packets has the
    relative variance E[w·f²]/(N·ε²).
    """
    weights, gammas = pilot.fades.weights, [[each.gamma_dec] for each in design.schedule]
    chances = weights / weights.sum()
    waits = np.logical_and.accumulate(pilot.confidence < gammas)
    reached = np.vstack([np.ones_like(waits[:1]), waits[:-1]])
    wrong = reached & ~pilot.right

    link = model_of(study).link()
    p_cs = np.array([*(link.errors(r.n_f, r.gamma_f)[1] for r in design.schedule[:-1]), 1.0])
    heard = np.append(1.0, np.cumprod(1 - p_cs[:-1]))
    at_risk = waits & wrong if study.requirement.bound == "tight" else waits
    loss = (heard * p_cs) @ at_risk + heard @ (wrong & ~waits)
    # A pilot run is too short to show undetected errors before the last round, so estimate them
    # from the decoder's odds.
    suspected = (claimed * (reached & ~waits))[: max(len(gammas) - 1, 1)].sum(axis=0)
    if (epsilon := chances @ loss + chances @ suspected) <= 0:
        return Weighted(broad, sampling.size)
    squares = loss**2 + suspected
    if len(gammas) > 1:
        squares += _LEAST_UNDETECTED * epsilon * _density(suspected, chances)
    # The allowance of ``unseen_weights`` must become small too. Treat it as extra variance on the
    # wrong decisions, whose weights set it.
    allowance = (UNSEEN - 1) / 2 * sampling.precision * epsilon
    relatives = wrong[-1:] if _crc_bits(study) else wrong
    squares += allowance * np.max([_density(each, chances) for each in relatives], axis=0)

    times = np.array(design.lengths(study.channel.idle_uses)) @ reached
    spreads = (times / (chances @ times) - 1) ** 2

    def effort(new: Floats) -> tuple[float, float]:
        """The packets and decodings needed, if the pilot run's packets had the weights ``new``."""
        of_epsilon = chances @ (new * squares) / (epsilon * sampling.precision) ** 2
        of_times = chances @ (new * spreads) / sampling.time_precision**2
        packets = max(of_epsilon, of_times, sampling.size)
        return packets, packets * np.average(reached.sum(axis=0), weights=weights / new)

    aimed = broad.aimed_at(pilot.fades, np.sqrt(squares))
    (packets, decodings), (_, plain) = map(
        effort, (aimed.weights_of(pilot.fades), np.ones_like(weights))
    )
    return Weighted(aimed, float(packets)) if _LEAST_GAIN * decodings < plain else None


def _crc_bits(study: Study) -> int:
    return study.code.crc_bits if study.code else 0


def _density(values: Floats, chances: Floats) -> Floats:
    """``values`` scaled to a mean of 1, unless they are all zero."""
    return np.asarray(values / (chances @ values or 1.0))


def unseen_weights(study: Study, sums: Floats) -> tuple[Floats, Floats]:
    """[set]: the weights to assume for a typical and for a heavy failure that was never drawn.

    ``sums[power − 1, sum, round, set]`` holds the tallies of w, w² and w³, where w is a packet's
    weight. Over the packets of one event, Σw²/Σw is the mean weight given that event, under the
    true distribution. The typical weight is the largest such mean among related events: the
    failures that were drawn, the wrong decisions of any round, and the wrong acceptances at any
    lower threshold. The heavy weight is also at least Σw³/Σw² of the failures, which compensates
    for the skew of their sum.

    With a CRC of c bits, the allowance due to wrong decisions is capped at 2^−c of their
    probability: the share that could pass the CRC.
    """
    accepted = sums[:, ACCEPTED_WRONG].sum(axis=1)
    timed_out = sums[:, WAITING_WRONG if study.requirement.bound == "tight" else WAITING, -1]
    failed, wrong = accepted + timed_out, sums[:, ACCEPTED_WRONG] + sums[:, WAITING_WRONG]

    def ratio(powers: Floats, power: int = 1) -> Floats:
        above, below = powers[power], powers[power - 1]
        return np.asarray(np.divide(above, below, out=np.zeros_like(above), where=below > 0))

    of_wrong = ratio(wrong)
    if crc_bits := _crc_bits(study):
        of_wrong = np.minimum(of_wrong, 0.5**crc_bits * wrong[0] / UNSEEN)
    relatives = ratio(failed), of_wrong.max(axis=0), np.maximum.accumulate(ratio(accepted))
    typical = np.max(relatives, axis=0)
    return typical, np.maximum(typical, ratio(failed, 2))
