"""A quick guess at a code whose decoder answers yes or no, made from a random code's metric.

Such a decoder succeeds about when the metric of the codeword sent passes a threshold: the
information that the code needs. Decoding one round at a few lengths measures it. Bits that a
redundancy version sends again count for less, and so raise the threshold.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from vlnsf_ray.bounds.law import LOG2, SMALLEST, Floats
from vlnsf_ray.bounds.theorem import ForwardTerms
from vlnsf_ray.evaluation.cache import ByteCache
from vlnsf_ray.evaluation.real_code.length_table import candidate_lengths
from vlnsf_ray.evaluation.real_code.versions import Repeats, coded_bits
from vlnsf_ray.evaluation.source import Forward, FreshSamples, KnownTerms, Shape, Source, TermsTable
from vlnsf_ray.spec.design import Design
from vlnsf_ray.spec.study import Study

# A length calibrates the screen if this many packets fail there, and at most this share of them.
_FEWEST_FAILURES, _MOST_FAILING = 8, 0.9
# The ratio of neighbouring lengths. Errors fall far more slowly with the length on fading.
_RATIO, _FADING_RATIO = 1.06, 1.25
# Beyond the rarest failures that were decoded, log ε is trusted to fall by this share of the
# metric's. LDPC codes have error floors, and a last round that is too short wastes a confirmation.
_TRUSTED_DECAY = 0.7


class Failures(NamedTuple):
    """[round]: the share of decoded packets that still wait, and what one of those weighs."""

    share: Floats
    each: Floats


class Calibration(NamedTuple):
    """The code needs ``intercept`` + ``slope``·log N bits of information from N coded bits."""

    intercept: float
    slope: float
    # The rarest failures that decoding has shown.
    rarest: float


def yes_or_no_terms(waiting: Floats) -> ForwardTerms:
    """Wrong acceptances are too rare to rank designs. Fresh packets count them."""
    return ForwardTerms(waiting, np.zeros_like(waiting), waiting)


class Screen(Source):
    """Stands in for ``decoded``, whose packets ``failures`` counts. ``random`` has the metric."""

    def __init__(
        self,
        decoded: Source,
        random: Source,
        repeats: Repeats,
        failures: Callable[[Study, Sequence[Shape]], Failures],
    ) -> None:
        super().__init__(decoded.channel, decoded.seed)
        assert decoded.coded is not None
        self.coded = decoded.coded._replace(is_screen=True)
        self._decoded, self._random, self._repeats = decoded, random, repeats
        self._failures = failures
        self._calibrations: ByteCache[Calibration] = decoded.new_cache(1e4, lambda _: 100)

    def search_samples(self, study: Study, known: Calibration | None = None) -> Calibration:
        key = (study.requirement, study.search.max_packets, study.search.precision)
        return self._calibrations.get(key, lambda: known or self._calibrate(study))

    def equal_rounds(self, study: Study, shape: Shape, rounds: int, depth: int) -> TermsTable:
        shapes = [shape._replace(rv=study.usual_version(nu)) for nu in range(rounds)]
        return TermsTable(np.zeros(1), yes_or_no_terms(self.waiting(study, shapes)[None]))

    def forward(self, study: Study, shapes: Sequence[Shape]) -> Forward:
        return KnownTerms(yes_or_no_terms(self.waiting(study, shapes)))

    def fresh(self, study: Study, design: Design, level: int) -> FreshSamples:
        return self._decoded.fresh(study, design, level)

    def mean_metric(self, study: Study, shape: Shape) -> float:
        """Scaled down by as much as the code needs more information than a random one."""
        need = study.requirement
        needed = LOG2 * self._needed(study, 2 * need.bits)
        share = (need.log_rivals - math.log(need.epsilon)) / needed
        return share * self._random.mean_metric(_of_random_code(study), shape._replace(rv=0))

    def waiting(self, study: Study, shapes: Sequence[Shape]) -> Floats:
        """[round]: roughly the chance that the decoder has not yet succeeded."""
        rounds = [(coded_bits(self.channel, shape), shape.rv) for shape in shapes]
        gammas = []
        for nu, sent in enumerate(accumulate(count for count, _ in rounds)):
            bits = self._repeats.without_repeats(rounds[: nu + 1], self._needed(study, sent))
            # The metric of N coded bits is at most N·log 2.
            gammas.append(LOG2 * min(bits, sent + 1))
        waiting = np.maximum(self._metric(study, shapes).terms(np.array(gammas)).waiting, SMALLEST)
        rarest = self.search_samples(study).rarest
        return np.where(waiting < rarest, rarest * (waiting / rarest) ** _TRUSTED_DECAY, waiting)

    def _needed(self, study: Study, sent: int) -> float:
        intercept, slope, _ = self.search_samples(study)
        return max(intercept + slope * math.log(sent), study.requirement.bits)

    def _metric(self, study: Study, shapes: Sequence[Shape]) -> Forward:
        return self._random.forward(_of_random_code(study), [s._replace(rv=0) for s in shapes])

    def _calibrate(self, study: Study) -> Calibration:
        """Fit a line to the information needed, with each length weighed by its failures."""
        points: list[tuple[Shape, float, float]] = []
        for shape in self._ladder(study):
            (share,), (each,) = self._failures(study, [shape])
            is_last = share < _FEWEST_FAILURES * each
            # On a link that goes from hopeless to flawless in one step, that step must serve.
            if share <= _MOST_FAILING and not (is_last and points):
                points.append((shape, max(share, each), min(max(share / each, 1), 100)))
            if is_last:
                break
        shapes, shares, counts = zip(*points or [(shape, _MOST_FAILING, 1)], strict=True)
        needed = [self._information(study, *point) for point in zip(shapes, shares, strict=True)]
        logs = np.log([coded_bits(self.channel, each) for each in shapes])
        slope = max(np.polyfit(logs, needed, 1, w=np.sqrt(counts))[0], 0) if len(logs) > 2 else 0
        intercept = np.average(needed - slope * logs, weights=counts)
        return Calibration(float(intercept), float(slope), float(min(shares)))

    def _ladder(self, study: Study) -> Iterator[Shape]:
        """Single rounds up to the deadline, less those in which even a random code mostly fails."""
        channel, need = self.channel, study.requirement
        unit, fewest = channel.round_unit, int(channel.needs_pilots)
        longest = need.max_latency // unit
        shortest = min(-(-channel.shortest_round(fewest) // unit), longest)
        ratio = _FADING_RATIO if channel.has_pilots else _RATIO
        for units in candidate_lengths(shortest, longest, ratio):
            length = units * unit // channel.blocks
            usual = min(max(round(math.sqrt(length)), 1), max(length // 2, 1))
            shape = Shape(units * unit, channel.searched_pilots([usual])[-1])
            if units == longest or (
                coded_bits(channel, shape) > need.bits
                and self._metric(study, [shape]).terms(need.log_rivals).waiting[0] < _MOST_FAILING
            ):
                yield shape

    def _information(self, study: Study, shape: Shape, waiting: float) -> float:
        """In bits, at the threshold under which that share of packets lies after ``shape``."""
        metric, count = self._metric(study, [shape]), coded_bits(self.channel, shape)
        low, high = 0.0, float(count)
        while high - low > 0.01:
            middle = (low + high) / 2
            is_under = metric.terms(LOG2 * middle).waiting[0] < waiting
            low, high = (middle, high) if is_under else (low, middle)
        return self._repeats.information([(count, shape.rv)], low)


def _of_random_code(study: Study) -> Study:
    need = study.requirement.model_copy(update={"bound": "theorem1"})
    return study.changed(code=None, requirement=need)
