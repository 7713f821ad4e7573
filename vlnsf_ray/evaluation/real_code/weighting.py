"""Counting a real code's errors on importance-sampled fades: how to aim them, and what is missed.

A pilot run decodes packets from a broad mixture of fades. From it come the shares of the mixture
that estimate ε best, and the packets that they will need. Where plain counting would be about as
quick, as it is when noise and not fading causes the errors, the fades are drawn without weights.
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

# Weights must promise to save this factor of the decoding, since a pilot run is only a guess.
_LEAST_GAIN = 1.5
# Fresh packets move the thresholds until wrong acceptances are at least about this share of ε.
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
    """An aimed process, and about how many of its packets reach the precision."""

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
    """The process that confirms ``design`` with the least decoding; None if that is plain counting.

    ``claimed`` is the chance of each decision being wrong, by the decoder's own odds. With w the
    weight and f what a packet adds to ε, the relative variance of N packets is E[w·f²]/(N·ε²).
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
    # A pilot run is too short to see wrong acceptances before the last round, so odds stand in.
    suspected = (claimed * (reached & ~waits))[: max(len(gammas) - 1, 1)].sum(axis=0)
    if (epsilon := chances @ loss + chances @ suspected) <= 0:
        return Weighted(broad, sampling.size)
    squares = loss**2 + suspected
    if len(gammas) > 1:
        squares += _LEAST_UNDETECTED * epsilon * _density(suspected, chances)
    # The allowance of ``unseen_weights`` asks as much of the weights as this many more errors.
    allowance = (UNSEEN - 1) / 2 * sampling.precision * epsilon
    relatives = wrong[-1:] if _crc_bits(study) else wrong
    squares += allowance * np.max([_density(each, chances) for each in relatives], axis=0)

    times = np.array(design.lengths(study.channel.idle_uses)) @ reached
    spreads = (times / (chances @ times) - 1) ** 2

    def effort(new: Floats) -> tuple[float, float]:
        """The packets needed under the weights ``new``, and their decodings."""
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
    """[set]: what a typical and a heavy failure that was never drawn may weigh.

    ``sums[power − 1, sum, round, set]`` has the first three powers of the weights. Among packets
    of one kind, Σw²/Σw is the mean weight of the kind as it really occurs. An unseen failure is
    taken to be like the heaviest of its near relatives: the failures that were drawn, the wrong
    decisions of any round, and the wrong acceptances at any lower threshold. A heavy one also has
    at least the weight Σw³/Σw² of the failures, which makes up for the skew of their sum.

    Behind a CRC, the wrong decisions allow for no more than the share of them that could pass it.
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
