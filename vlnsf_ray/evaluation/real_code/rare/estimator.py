"""The receiver that plans how a real code's ε is measured, and puts the measurements together."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from vlnsf_ray.bounds.law import Floats
from vlnsf_ray.channels.base import ChannelModel, GaussianChannel
from vlnsf_ray.channels.fades import FadingProcess
from vlnsf_ray.channels.layouts import RoundLayout
from vlnsf_ray.evaluation.error_bars import UNSEEN
from vlnsf_ray.evaluation.journal import phase
from vlnsf_ray.evaluation.packets.fresh import FreshPackets, Unseen
from vlnsf_ray.evaluation.packets.sampler import SamplingPlan, Tallied, fading_process
from vlnsf_ray.evaluation.packets.table import tally
from vlnsf_ray.evaluation.packets.tallies import Tally
from vlnsf_ray.evaluation.performance import layouts_of
from vlnsf_ray.evaluation.real_code.budget import counted_sampling, most_counted
from vlnsf_ray.evaluation.real_code.decoding import UNWEIGHTED, DecodingReceiver
from vlnsf_ray.evaluation.real_code.rare import allowances
from vlnsf_ray.evaluation.real_code.rare.allowances import Climbed, Family
from vlnsf_ray.evaluation.real_code.rare.choice import Outlook
from vlnsf_ray.evaluation.real_code.rare.ladder import RUNG_COST, Ladder
from vlnsf_ray.evaluation.real_code.rare.losses import Loss, copy_risks, risks_of, stakes_of
from vlnsf_ray.evaluation.real_code.rare.normals import Link
from vlnsf_ray.evaluation.real_code.rare.scouting import NEGLIGIBLE, QUICKLY_COUNTED, scout
from vlnsf_ray.evaluation.real_code.rare.splitting import Ladders
from vlnsf_ray.evaluation.real_code.rare.weighting import TuningRun
from vlnsf_ray.evaluation.real_code.reception import Decisions
from vlnsf_ray.evaluation.source import BATCHES, Coded, Method, Source
from vlnsf_ray.spec.command import Rank
from vlnsf_ray.spec.design import AnyDesign
from vlnsf_ray.spec.study import Study

# A tuning run has this share of the packets that counting at the target would need, within these
# limits. Without fading it has no mixture to tune, and a few chunks are enough.
_TUNING_SHARE, _SHORTEST_TUNING, _LONGEST_TUNING, _CHUNKS_WITHOUT_FADING = 1 / 16, 512, 2**14, 8
# The packets of a ``Rank``'s tuning run, and of its first level.
_RANKING_TUNING = 4096
# A ladder's packets. It has half as many for a rough answer, and the fewest if each is slow.
_LADDER_SIZE, _ROUGH, _SMALLEST_LADDER = 128, 0.15, 32
# A packet is large above this many normal values, and too large for a ladder above that many.
_LARGE_PACKET, _LARGEST_PACKET = 2**14, 2**18
# One ladder may take this share of the budget, which must pay for this many rungs.
_SHARE_OF_A_LADDER, _FEWEST_RUNGS = 1 / 32, 10
# Above this the union bound says little of ε, and averaging sees the errors anyway.
_LOOSE_BOUND = 1e-3


class RareErrorReceiver(DecodingReceiver):
    """Chooses between counting or averaging, weighted fades, and splitting, for each design."""

    def __init__(self, channel: ChannelModel, coded: Coded) -> None:
        super().__init__(channel, coded)
        self._ladders = Ladders()

    def plan(self, source: Source, study: Study, design: AnyDesign) -> SamplingPlan:
        layouts, limits = layouts_of(study, design), self.limits(study, design)
        max_threshold_shift = self.max_threshold_shift(study, design)
        natural = fading_process(self.channel, layouts).natural()
        plain = SamplingPlan(natural, limits, max_threshold_shift, self.sampling(study))
        stakes, sampling = stakes_of(study, design), counted_sampling(study, self.chunk)
        if isinstance(study.command, Rank):
            tuned = TuningRun(source, study, design, limits, _RANKING_TUNING).best_process()
            weighted = sampling._replace(size=_RANKING_TUNING, method=Method.WEIGHTED)
            return plain._replace(process=tuned, sampling=weighted)
        unseen = self._left_unseen(study, layouts)
        packets, size = self._tuning_packets(study), self._ladder_size(study, layouts, plain)
        if not self.counts_errors:
            scale = max(sampling.least_of_interest, min(self._bound(layouts), _LOOSE_BOUND))
            packets *= bool(size and (stakes * unseen > NEGLIGIBLE * scale).any())
        if not packets:
            return plain

        run = TuningRun(source, study, design, limits, packets)
        process = run.best_process() if self.channel.has_pilots else natural

        def send(first: int, floor: float, count: int) -> Climbed:
            gammas, is_tight = tuple(run.at.lowest.tolist()), study.requirement.bound == "tight"
            loss = Loss(first, gammas, tuple(design.shifting), max_threshold_shift, is_tight)
            most = int(_SHARE_OF_A_LADDER * most_counted(study))
            ladder = Ladder(layouts, limits, loss, size, floor, most, process)
            family = Family(ladder, range(first, max(len(layouts), first + 1)))
            return Climbed(family, self._ladders.tops(source, ladder, count), run.at)

        with phase("scouting for rare errors"):
            scouts, risks = scout(run, stakes, unseen * bool(size), sampling, send)
        outlook = Outlook(sampling, stakes, risks, scouts)
        return self._best_plan(study, plain, process, run, outlook)

    def _best_plan(
        self,
        study: Study,
        plain: SamplingPlan,
        process: FadingProcess,
        run: TuningRun,
        outlook: Outlook,
    ) -> SamplingPlan:
        effort = run.effort(plain.process)
        options = [outlook.counting(effort)]
        if process.heaviest > 1:
            options.append(outlook.weighting(run.effort(process), process.heaviest))
        if outlook.scouts:
            options.append(outlook.splitting(effort, most_counted(study)))
        _, sampling, head_start = min(options, key=lambda each: each.cost)
        if sampling.method == Method.COUNTED:
            return plain._replace(sampling=sampling) if self.counts_errors else plain
        scouted = [(each.family, len(each.tops)) for each in outlook.scouts]
        process = process if sampling.method == Method.WEIGHTED else plain.process
        return SamplingPlan(
            process, plain.limits, plain.max_threshold_shift, sampling, head_start, scouted
        )

    def _bound(self, layouts: Sequence[RoundLayout]) -> float:
        return self.union_bound(sum(shape.n for shape in layouts)) or 0.0

    def _left_unseen(self, study: Study, layouts: Sequence[RoundLayout]) -> Floats:
        """[risk]: the allowance that would stand for each risk without ladders."""
        if self.counts_errors:
            return np.full(len(layouts) + 1, UNSEEN / QUICKLY_COUNTED)
        sampling = self.sampling(study)
        unseen = np.full(len(layouts) + 1, 1 / (sampling.size << sampling.highest_level))
        # True odds bound the last round's risk and the wrong acceptances without any packets.
        unseen[-2:] = min(unseen[-2], self._bound(layouts)), 0.0
        return unseen

    def _tuning_packets(self, study: Study) -> int:
        """The size of the tuning run, or 0 if there is nothing to choose or too small a budget."""
        longest = (
            _LONGEST_TUNING if self.channel.has_pilots else _CHUNKS_WITHOUT_FADING * self.chunk
        )
        sampling = counted_sampling(study, self.chunk)
        wanted = min(_TUNING_SHARE * (sampling.size << (sampling.expected_level or 0)), longest)
        packets = min(max(wanted, _SHORTEST_TUNING), _TUNING_SHARE * most_counted(study))
        has_choice = isinstance(self.channel, GaussianChannel) and packets >= _SHORTEST_TUNING
        return int(packets) * has_choice

    def _ladder_size(
        self, study: Study, layouts: Sequence[RoundLayout], plain: SamplingPlan
    ) -> int:
        """The packets of a ladder, or 0 if ladders would not fit in memory or in the budget."""
        dimensions = Link(self.codec, self.channel, layouts, plain.limits).dimensions
        size = _LADDER_SIZE >> (counted_sampling(study, self.chunk).precision > _ROUGH)
        if dimensions > _LARGE_PACKET or not self.codec.is_batched:
            size = _SMALLEST_LADDER
        while size * RUNG_COST * _FEWEST_RUNGS > _SHARE_OF_A_LADDER * most_counted(study):
            size //= 2
        return size if size >= _SMALLEST_LADDER and dimensions <= _LARGEST_PACKET else 0

    def samples(self, source: Source, study: Study, drawn: Tallied) -> FreshPackets:
        plan, batches, ladders = drawn.plan, drawn.batches, BATCHES << drawn.level
        is_split, is_tight = (
            plan.sampling.method == Method.SPLIT,
            study.requirement.bound == "tight",
        )
        families = [
            Climbed(family, self._ladders.tops(source, family.ladder, count), drawn.at)
            for family, scouts in plan.ladders
            for count in [ladders if is_split else scouts]
        ]
        packets, layouts = plan.packets(drawn.level), layouts_of(study, drawn.design)
        shape, size = (drawn.at.sets, len(layouts) + 1), packets
        if is_split:
            unseen = allowances.splitting_allowance(shape, packets, ladders, families)
            batches = [self._with_ladders(drawn, batch, families) for batch in range(BATCHES)]
            size += sum(top.packets for each in families for top in each.tops)
        else:
            unseen = allowances.weighting_allowance(shape, packets, plan.process.heaviest, families)
        if not (is_split or families):
            # Without scouts the limit allows for the heaviest possible failure. The estimate must
            # not, since that would swamp the many light failures that were drawn.
            worst = float(np.median([each.worst[1] for each in batches])) / packets
            unseen = unseen._replace(typical=np.minimum(unseen.typical, worst))
        unseen = self._for_undetected(unseen, None if is_split else plan.process.heaviest / packets)
        counts = None
        if self.counts_errors or is_split:
            counts = risks_of(sum(batches[1:], batches[0]).sums[UNWEIGHTED], is_tight)[-2:].sum(0)
        sampling = plan.sampling._replace(level=drawn.level, size=size)
        terms_of = partial(self.terms_of, study, layouts)
        return FreshPackets(sampling, terms_of, unseen, drawn.at, batches, counts)

    def _for_undetected(self, unseen: Unseen, one_packet: float | None) -> Unseen:
        """``unseen`` with its last risk, the early wrong acceptances, no larger than it need be.

        If one sample measures all risks, ``one_packet`` is the most that a packet stands for. One
        allowance of that size then covers every way to lose a packet for good.
        """
        for each, times in zip(unseen, (1.0, UNSEEN), strict=True):
            if self.assumed_pass_rate or each.shape[1] == 2:
                each[:, -1] = (self.assumed_pass_rate or 1.0) * each[:, :-2].sum(axis=1)
            if one_packet and self.counts_errors:
                each[:, -1] = np.minimum(each[:, -1], (times * one_packet - each[:, -2]).clip(0))
        return unseen

    def _with_ladders(self, drawn: Tallied, batch: int, families: Sequence[Climbed]) -> Tally:
        """A batch's tally, with each family's risks taken from the batch's share of ladders."""
        plain = drawn.batches[batch]
        sums = plain.sums.copy()
        for each in families:
            tops, found = each.tops[batch::BATCHES], np.zeros_like(sums)
            for top in tops:
                decisions = Decisions(top.confidence.copy(), top.right)
                weights = top.chances * plain.weight / len(tops)
                found += [tally(t, drawn.at) for t in self.tables(decisions, weights, counts=True)]
            copy_risks(found, sums, each.family.risks, each.family.ladder.loss.is_tight)
        return replace(plain, sums=sums)
