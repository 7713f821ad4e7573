"""The screen: a quick BLER prediction for a code whose decoder only reports success or failure.

Such a decoder succeeds roughly when a random code's metric on the same channel exceeds a threshold:
the information that the real code needs. That threshold is calibrated by decoding a single round at
a few lengths. Coded bits that a redundancy version repeats carry less information, and so raise the
threshold.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from vlnsf_ray.bounds.law import LOG2, SMALLEST, Floats
from vlnsf_ray.bounds.theorem import ForwardTerms
from vlnsf_ray.channels.layouts import RoundLayout
from vlnsf_ray.evaluation.cache import ByteCache
from vlnsf_ray.evaluation.real_code.length_table import candidate_lengths
from vlnsf_ray.evaluation.real_code.versions import Repeats, coded_bits
from vlnsf_ray.evaluation.source import Forward, FreshSamples, KnownTerms, Source, TermsTable
from vlnsf_ray.evaluation.steps import step
from vlnsf_ray.spec.design import AnyDesign
from vlnsf_ray.spec.study import Study

# A length is used for calibration if at least this many packets fail there, and at most this share.
_FEWEST_FAILURES, _MOST_FAILING = 8, 0.9
# The ratio of neighbouring calibration lengths. On fading the BLER falls far more slowly with
# length.
_RATIO, _FADING_RATIO = 1.06, 1.25
# Below the lowest BLER seen in calibration, log BLER is assumed to fall only this fraction as fast
# as the metric predicts. LDPC codes have error floors, and a design whose last round is too short
# wastes a costly confirmation.
_TRUSTED_DECAY = 0.7


class Failures(NamedTuple):
    """The decoding failures after each round, among the search's packets.

    ``share[round]`` is the weighted share of packets that still wait. ``each[round]`` is the share
    of a typical one of them, so ``share / each`` is the effective number of failures.
    ``refused[round]`` is the part of ``share`` that only a CRC kept from being accepted.
    """

    share: Floats
    each: Floats
    refused: Floats


class Calibration(NamedTuple):
    """The code needs ``intercept`` + ``slope``·log N bits of information from N coded bits."""

    intercept: float
    slope: float
    # The lowest BLER among the calibration points.
    rarest: float
    # The wrong messages that are accepted, for each packet that still waits after a round.
    pass_rate: float = 0.0


def yes_or_no_terms(waiting: Floats, pass_rate: float) -> ForwardTerms:
    """The terms of a decoder that only reports success or failure, from P[still waiting].

    The search has too few packets to count undetected errors, so they are inferred with the
    ``pass_rate`` of ``Calibration``.
    """
    return ForwardTerms(waiting, pass_rate * waiting, waiting)


class Screen(Source):
    """A quick approximate source that stands in for ``decoded``, the real code's source.

    ``random`` is the source of the random code's metric. ``failures`` decodes the search packets of
    ``decoded``, for calibration.
    """

    def __init__(
        self,
        decoded: Source,
        random: Source,
        repeats: Repeats,
        failures: Callable[[Study, Sequence[RoundLayout]], Failures],
    ) -> None:
        super().__init__(decoded.channel, decoded.seed)
        assert decoded.coded is not None
        self.coded = decoded.coded._replace(is_screen=True)
        self._decoded, self._random, self._repeats = decoded, random, repeats
        self._failures = failures
        self._calibrations: ByteCache[Calibration] = decoded.new_cache(1e4, lambda _: 100)

    def search_samples(self, study: Study, known: Calibration | None = None) -> Calibration:
        key = (study.requirement, study.search.max_packets, study.search.precision)
        calibrate = partial(self._calibrate, study)
        return self._calibrations.get(
            key, lambda: known or step(Calibration, calibrate, "screen", key)
        )

    def equal_rounds(
        self, study: Study, layout: RoundLayout, rounds: int, depth: int
    ) -> TermsTable:
        layouts = [layout._replace(rv=study.usual_version(nu)) for nu in range(rounds)]
        waiting, pass_rate = self.waiting(study, layouts), self.search_samples(study).pass_rate
        return TermsTable(np.zeros(1), yes_or_no_terms(waiting[None], pass_rate))

    def forward(self, study: Study, layouts: Sequence[RoundLayout]) -> Forward:
        waiting, pass_rate = self.waiting(study, layouts), self.search_samples(study).pass_rate
        return KnownTerms(yes_or_no_terms(waiting, pass_rate))

    def fresh(self, study: Study, design: AnyDesign, level: int) -> FreshSamples:
        return self._decoded.fresh(study, design, level)

    def mean_metric(self, study: Study, layout: RoundLayout) -> float:
        """The random code's value, times the ratio of the information it needs to this code's."""
        need = study.requirement
        needed = LOG2 * self._needed(study, 2 * need.bits)
        share = (need.log_wrong_words - math.log(need.epsilon)) / needed
        return share * self._random.mean_metric(_of_random_code(study), layout._replace(rv=0))

    def waiting(self, study: Study, layouts: Sequence[RoundLayout]) -> Floats:
        """[round]: the predicted probability that the decoder has not yet succeeded."""
        rounds = [(coded_bits(self.channel, layout), layout.rv) for layout in layouts]
        gammas = []
        for nu, sent in enumerate(accumulate(count for count, _ in rounds)):
            bits = self._repeats.without_repeats(rounds[: nu + 1], self._needed(study, sent))
            # The metric of N coded bits is at most N·log 2.
            gammas.append(LOG2 * min(bits, sent + 1))
        waiting = np.maximum(self._metric(study, layouts).terms(np.array(gammas)).waiting, SMALLEST)
        rarest = self.search_samples(study).rarest
        return np.where(waiting < rarest, rarest * (waiting / rarest) ** _TRUSTED_DECAY, waiting)

    def _needed(self, study: Study, sent: int) -> float:
        fit = self.search_samples(study)
        return max(fit.intercept + fit.slope * math.log(sent), study.requirement.bits)

    def _metric(self, study: Study, layouts: Sequence[RoundLayout]) -> Forward:
        return self._random.forward(_of_random_code(study), [s._replace(rv=0) for s in layouts])

    def _calibrate(self, study: Study) -> Calibration:
        """Fit the information needed as a line in log N, weighting each length by its failures."""
        points: list[tuple[RoundLayout, float, float]] = []
        refused_share = 0.0
        for layout in self._ladder(study):
            (share,), (each,), (refused,) = self._failures(study, [layout])
            is_last = share < _FEWEST_FAILURES * each
            # If the BLER drops from near 1 to near 0 in one step, keep that point even though it
            # has too few failures: there is no other.
            if share <= _MOST_FAILING and not (is_last and points):
                points.append((layout, max(share, each), min(max(share / each, 1), 100)))
                refused_share += refused
            if is_last:
                break
        layouts, shares, counts = zip(*points or [(layout, _MOST_FAILING, 1)], strict=True)
        needed = [self._information(study, *point) for point in zip(layouts, shares, strict=True)]
        logs = np.log([coded_bits(self.channel, each) for each in layouts])
        slope = max(np.polyfit(logs, needed, 1, w=np.sqrt(counts))[0], 0) if len(logs) > 2 else 0
        intercept = np.average(needed - slope * logs, weights=counts)
        assert study.code is not None
        pass_rate = study.code.crc_pass_rate(study.requirement.bits) * refused_share / sum(shares)
        return Calibration(float(intercept), float(slope), float(min(shares)), float(pass_rate))

    def _ladder(self, study: Study) -> Iterator[RoundLayout]:
        """The single rounds to calibrate on, in ascending length up to the deadline.

        Lengths at which even a random code mostly fails are skipped, except for the longest.
        """
        channel, need = self.channel, study.requirement
        unit, fewest = channel.round_unit, int(channel.needs_pilots)
        longest = need.max_latency // unit
        shortest = min(-(-channel.shortest_round(fewest) // unit), longest)
        ratio = _FADING_RATIO if channel.has_pilots else _RATIO
        for units in candidate_lengths(shortest, longest, ratio):
            length = units * unit // channel.blocks
            usual = min(max(round(math.sqrt(length)), 1), max(length // 2, 1))
            layout = RoundLayout(units * unit, channel.searched_pilots([usual])[-1])
            if units == longest or (
                coded_bits(channel, layout) > need.bits
                and self._metric(study, [layout]).terms(need.log_wrong_words).waiting[0]
                < _MOST_FAILING
            ):
                yield layout

    def _information(self, study: Study, layout: RoundLayout, waiting: float) -> float:
        """The bits of information that the code needs if its BLER after ``layout`` is ``waiting``.

        It is the ``waiting``-quantile of the random code's metric, reduced for repeated bits.
        """
        metric, count = self._metric(study, [layout]), coded_bits(self.channel, layout)
        low, high = 0.0, float(count)
        while high - low > 0.01:
            middle = (low + high) / 2
            is_under = metric.terms(LOG2 * middle).waiting[0] < waiting
            low, high = (middle, high) if is_under else (low, middle)
        return self._repeats.information([(count, layout.rv)], low)


def _of_random_code(study: Study) -> Study:
    need = study.requirement.model_copy(update={"bound": "theorem1"})
    return study.changed(code=None, requirement=need)
