"""The tuning run of a real code's design, and the importance sampling of the fades that it gives.

A tuning run is a small simulation from a broad mixture of fade distributions. It shows which risks
are common enough to count, and which mixture shares would estimate ε best.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vlnsf_ray.bounds.law import Floats
from vlnsf_ray.bounds.theorem import ELAPSED
from vlnsf_ray.channels.fades import Fades, FadingProcess
from vlnsf_ray.channels.layouts import RoundLayout
from vlnsf_ray.channels.rounds import durations_of
from vlnsf_ray.channels.simd import Singles, f32
from vlnsf_ray.evaluation.packets.sampler import Transmission, fading_process
from vlnsf_ray.evaluation.packets.table import PacketTable, Thresholds, tally
from vlnsf_ray.evaluation.performance import layouts_of, rounds_of
from vlnsf_ray.evaluation.real_code.decoding import decoding_receiver
from vlnsf_ray.evaluation.real_code.rare.losses import risks_of, stakes_of
from vlnsf_ray.evaluation.real_code.reception import Flags, Limits
from vlnsf_ray.evaluation.source import Source
from vlnsf_ray.evaluation.work import gather
from vlnsf_ray.spec.design import AnyDesign
from vlnsf_ray.spec.study import Study

# Once the thresholds are tuned on fresh packets, undetected errors are at least about this share of
# ε, so the sampling must cover them.
_LEAST_UNDETECTED = 0.2


class _Chunk(NamedTuple):
    fades: Fades
    confidence: Singles
    right: Flags


class Effort(NamedTuple):
    """What a fading process would need, for each of its packets."""

    # [risk]: E[w·1{risk}], with w the weight.
    second_moments: Floats
    # The relative variance of a packet's time, and its mean number of decodings.
    of_times: float
    decodings: float


class TuningRun:
    """``packets`` of ``design``, decoded within ``limits``."""

    def __init__(
        self, source: Source, study: Study, design: AnyDesign, limits: list[Limits], packets: int
    ) -> None:
        self._study, self._design, self._receiver = study, design, decoding_receiver(source)
        self._layouts = layouts_of(study, design)
        chunk = self._receiver.at_a_time(self._layouts)
        calls = [(self._layouts, limits, number) for number in range(packets // chunk)]
        fades, confidence, right = zip(*gather(source, _draw_chunk, calls, chunk), strict=True)
        self._fades, self._confidence = Fades.joined(fades), np.hstack(confidence)
        self._wrong, self.packets = ~np.hstack(right), self._fades.weights.size
        self._chances = self._fades.weights / self._fades.weights.sum()
        self._broad = fading_process(source.channel, self._layouts)
        self._is_tight = study.requirement.bound == "tight"
        gammas = np.array(design.gammas)
        self.at = Thresholds(gammas, np.array(design.shifting))
        self._waits = np.logical_and.accumulate(self._confidence < gammas[:, None])
        self._reached = np.vstack([np.ones_like(self._waits[:1]), self._waits[:-1]])
        # [risk]: too low, or zero, where the run was too short.
        self.risks = self._risks(self._chances)

    def _risks(self, weights: Floats) -> Floats:
        table = PacketTable(self._confidence, self._wrong.astype(f32), weights)
        return np.asarray(risks_of(tally(table, self.at), self._is_tight)[:, 0])

    def best_process(self) -> FadingProcess:
        """The mixture that makes E[w·f²] least, where f is what a packet adds to ε."""
        stops, chances = self._reached & ~self._waits, self._chances
        at_risk = self._waits & self._wrong if self._is_tight else self._waits
        stakes = stakes_of(self._study, self._design)[:-1]
        loss = stakes @ at_risk + (stops & self._wrong).sum(axis=0)
        # The run is too short to show undetected errors before the last round, so estimate them
        # from the decoder's odds.
        claimed = self._receiver.claimed_errors(self._confidence, self._layouts)
        suspected = (claimed * stops)[: max(len(stakes) - 1, 1)].sum(axis=0)
        squares, epsilon = loss**2 + suspected, chances @ (loss + suspected)
        if len(stakes) > 1 and suspected.any():
            squares += _LEAST_UNDETECTED * epsilon * suspected / (chances @ suspected)
        return self._broad.tuned_for(self._fades, np.sqrt(squares))

    def effort(self, process: FadingProcess) -> Effort:
        chances, rounds = self._chances, self._reached.sum(axis=0)
        weights = (
            np.ones(self.packets) if process.heaviest == 1 else process.weights_of(self._fades)
        )
        times = durations_of(rounds_of(self._study).timeline(self._design))[ELAPSED] @ self._reached
        return Effort(
            self._risks(chances * weights),
            float(chances @ (weights * (times / (chances @ times) - 1) ** 2)),
            float(np.average(rounds, weights=chances / weights)),
        )


def _draw_chunk(
    source: Source, layouts: Sequence[RoundLayout], limits: list[Limits], chunk: int
) -> _Chunk:
    receiver, generator = decoding_receiver(source), source.generator(2, chunk)
    process = fading_process(source.channel, layouts)
    sent = Transmission.draw(
        source.channel, layouts, process, generator, receiver.at_a_time(layouts)
    )
    return _Chunk(sent.fades.summary(), *receiver.decide(sent, limits, generator))
