"""A real code without feedback: one round, after which the receiver accepts what it has."""

import math
from functools import cache, partial

from vlnsf_ray.baseline.block_bounds import BlockLayout
from vlnsf_ray.baseline.converse import converse_blocklength
from vlnsf_ray.baseline.dropping import SentFraction, quickest_length
from vlnsf_ray.baseline.hopeless import why_hopeless
from vlnsf_ray.baseline.integer_search import descend, first_true
from vlnsf_ray.baseline.sampled import (
    STRIDES_IN_A_LENGTH,
    FixedParameters,
    Measured,
    SampledBaseline,
    choices_of,
)
from vlnsf_ray.baseline.shortest import Rival, baseline_row, measured_columns, verdict_columns
from vlnsf_ray.bounds.law import SMALLEST
from vlnsf_ray.evaluation.error_bars import Estimate, confirm
from vlnsf_ray.evaluation.performance import layouts_of, yardstick_of
from vlnsf_ray.evaluation.real_code.budget import COUNTING_PRECISION, MOST_AVERAGED_A_LENGTH
from vlnsf_ray.evaluation.real_code.decoding import decoding_receiver
from vlnsf_ray.evaluation.rows.measures import rate_warning
from vlnsf_ray.evaluation.rows.question import Row, code_columns
from vlnsf_ray.evaluation.source import Method, Source
from vlnsf_ray.evaluation.sources import Sources
from vlnsf_ray.evaluation.steps import step
from vlnsf_ray.readers.error_limits import UNION_BOUND
from vlnsf_ray.spec.design import Design
from vlnsf_ray.spec.study import Study

# Packets that should show fewer errors than this at the target cannot beat the union bound.
_FEWEST_ERRORS = 10
# A length of the rival gets at most the packets that would show this many errors at the target.
_RIVAL_ERRORS = 24
# A rival's ε need be known no better than this. The packets that it may drop follow from it.
_RIVAL_TOLERANCE = 3e-4


class _CodedBaseline:
    """The study's code, on the blocks that suit a random code of the same length.

    Its pilots start from the random code's too, and move by as many places as decoding shows best.
    """

    def __init__(self, study: Study, random: Source, fixed: FixedParameters) -> None:
        assert study.code is not None
        need = study.requirement.model_copy(update={"bound": "theorem1"})
        self._study, self._target = study.changed(requirement=need), need.epsilon
        self._blocks = SampledBaseline(study.changed(code=None), random, fixed)
        self._fixed, self._more_pilots, self._sources = fixed, 0, Sources()
        self._receiver = decoding_receiver(self._sources.of(self._study))
        self._random_layout = cache(self._blocks.layout)
        # The packets that choose a layout are not those that give its result.
        self.trial = cache(partial(self.measure, seed=study.seed ^ 1, tolerance=1.0))
        # No length up to this one meets the target, as far as the trials have shown.
        self.too_short = 0

    def layout(self, uses: int) -> BlockLayout | None:
        """The blocks and pilots of a code within that many channel uses; None if none fits."""
        if not self._study.channel.has_pilots:
            return BlockLayout(uses, 0, 1.0, 1)
        layouts, usual = self._with_each_pilot_count(uses)
        place = min(max(usual + self._more_pilots, 0), len(layouts) - 1)
        return layouts[place] if layouts else None

    def _with_each_pilot_count(self, uses: int) -> tuple[list[BlockLayout], int]:
        """The layouts by rising n_p, and the place of the random code's among them."""
        if (usual := self._random_layout(uses)) is None:
            return [], 0
        most = self._study.channel.most_pilots(usual.length)
        counts = [n for n in choices_of(self._study, self._fixed, uses).pilots if n <= most]
        return [usual._replace(n_p=n_p, s=1.0) for n_p in counts], counts.index(usual.n_p)

    def tune_pilots(self, uses: int) -> bool:
        """Take the pilots that give a code of this length the least ε. True if they changed."""
        if not self._study.channel.has_pilots:
            return False
        layouts, usual = self._with_each_pilot_count(uses)
        if len(layouts) > 1:
            best, _ = descend(lambda k: (self.trial(layouts[k]).epsilon, 0), usual, len(layouts))
            self._more_pilots = best - usual
        return self._more_pilots != 0

    def shortest(self, guess: int, stride: int, tolerance: float = 0.0) -> Measured | None:
        """The shortest code found that meets the target, among lengths ``stride`` apart."""
        unit = self._study.round_unit
        longest = self._study.requirement.max_latency // unit * unit
        limit = -(-longest // stride)

        def meets(strides: int) -> bool:
            if (layout := self.layout(uses := min(strides * stride, longest))) is None:
                return False
            if self.trial(layout).epsilon_lower > self._target:
                self.too_short = max(self.too_short, uses)
            return self.trial(layout).epsilon_upper <= self._target

        jump = max(guess // stride // 8, 1)
        first = first_true(meets, guess // stride + jump, limit, jump) or limit + 1
        if first > 1 and self.tune_pilots(min((first - 1) * stride, longest)):
            self.too_short = 0
            first = first_true(meets, first - 1, limit) or limit + 1
        # The length just under the first may be too close to the target to be ruled out.
        back = 1
        while not self.too_short and back < first:
            meets(first - back)
            back *= 2
        layouts = (self.layout(min(each * stride, longest)) for each in range(first, limit + 1))
        confirmed = cache(partial(self.measure, seed=self._study.seed, tolerance=tolerance))
        measured = map(confirmed, filter(None, layouts))
        return next((each for each in measured if each.epsilon_upper <= self._target), None)

    def occupied(self, found: Measured) -> int:
        """The channel uses that a code takes."""
        return self._blocks.occupied(found.layout)

    def measure(self, layout: BlockLayout, seed: int, tolerance: float = 0.0) -> Measured:
        """The code's ε on the packets of ``seed``, to the study's precision.

        With a ``tolerance``, sampling stops once the confidence interval excludes the target, and
        its upper end is within ``tolerance`` of the estimate.
        """
        compute = partial(self._new_measure, layout, seed, tolerance)
        return step(Measured, compute, self._study.key, layout, seed, tolerance)

    def _new_measure(self, layout: BlockLayout, seed: int, tolerance: float) -> Measured:
        study, design = layout.as_one_round(self._study, self._study.accept_anything)
        proven, target, search = self.union_bound(layout), self._target, study.search
        if tolerance and proven is not None and search.max_packets is None:
            search = search.model_copy(update={"max_packets": MOST_AVERAGED_A_LENGTH})
        source = self._sources.of(study := study.changed(seed=seed, search=search))

        def shortfall(found: Estimate[Design]) -> float:
            """Packets double one level at a time, as the side of the target may show at any."""
            packets, epsilon = found.sampling.size, found.performance.epsilon
            most = packets << found.sampling.highest_level - found.sampling.level
            is_rough = not tolerance or found.epsilon_upper - epsilon > tolerance
            is_averaged = found.sampling.method == Method.AVERAGED
            if proven is not None and is_averaged:
                is_blind = most * target < _FEWEST_ERRORS
                if proven * most < 1 or (not is_rough and (is_blind or proven <= target)):
                    return 0
            # Until a few errors are due, an average is only the union bound.
            is_precise = found.shortfall_at(target) <= 1 and (
                not is_averaged or epsilon * packets > _FEWEST_ERRORS
            )
            is_open = is_rough or found.epsilon_lower <= target < found.epsilon_upper
            return 1.5 * (is_open and not is_precise)

        found = confirm(study, design, source.fresh, shortfall=shortfall)
        return Measured.of(layout, found, min(proven or 1.0, 1.0))

    def union_bound(self, layout: BlockLayout) -> float | None:
        """On the code's ε, where its odds are true."""
        bound = self._receiver.union_bound(layout.blocklength)
        return None if bound is None else max(bound, SMALLEST)


def coded_rival(
    study: Study, random: Source, guess: int | None, sent_fraction: SentFraction
) -> Rival:
    """The study's code sent once. ``guess`` is the length of a random code, from ``random``.

    A verdict needs less precision than ``coded_row`` has, and must not take longer than the design.
    """
    need, search = study.requirement, study.search
    enough = max(int(_RIVAL_ERRORS / need.epsilon), MOST_AVERAGED_A_LENGTH)
    if study.code and not study.code.has_true_odds(study.channel):
        most = min(search.max_packets or enough, enough)
        # No method need be more precise than counting would be with these packets.
        precision = max(search.precision, (enough * need.epsilon) ** -0.5 / COUNTING_PRECISION)
        limited = search.model_copy(update={"max_packets": most, "precision": precision})
        study = study.changed(search=limited)
    baseline, unit = _CodedBaseline(study, random, FixedParameters()), study.round_unit
    guess = guess or need.max_latency
    stride = unit * max(guess // unit // STRIDES_IN_A_LENGTH, 1)
    found = baseline.shortest(guess, stride, _RIVAL_TOLERANCE)
    least = (1 - need.epsilon) * (baseline.too_short + unit)
    if found is None:
        is_open = baseline.too_short + unit <= need.max_latency
        return Rival(time_range=(least if is_open else math.inf, math.inf))
    shortest = baseline.occupied(found)

    def epsilon_within(uses: int) -> float:
        if uses == shortest or (layout := baseline.layout(uses)) is None:
            return found.epsilon_upper
        return baseline.measure(layout, study.seed, _RIVAL_TOLERANCE).epsilon_upper

    limit = need.max_latency
    quickest = quickest_length(epsilon_within, shortest, limit, need.epsilon, sent_fraction, unit)
    is_sharp = baseline.too_short + unit >= shortest
    time_range = quickest.time if is_sharp else least, quickest.time
    return Rival(shortest, quickest, time_range, layout=found.layout)


def coded_row(
    study: Study,
    source: Source,
    blocklength: int | None,
    fixed: FixedParameters,
    with_bounds: bool = True,
) -> Row:
    """As ``baseline_row``, for the study's code; ``with_bounds``, beside a random code.

    ``source`` is that of a random code.
    """
    # This refuses a code that leaves its generators to a search.
    code_columns(study)
    limit, plain = study.requirement.max_latency, yardstick_of(study)
    baseline = _CodedBaseline(study, source, fixed)
    row: Row = {}
    n, found = blocklength, None
    if blocklength is None:
        bound = baseline_row(plain, source, None, fixed)["blocklength"]
        row["random_coding_blocklength"] = bound
        row["converse_blocklength"] = converse_blocklength(study, bound)
        if not why_hopeless(study):
            found = baseline.shortest(bound or limit, study.round_unit)
        n = None if found is None else baseline.occupied(found)
    else:
        baseline.tune_pilots(blocklength)
    if found is None:
        layout = baseline.layout(n or limit)
        assert layout is not None
        found = baseline.measure(layout, study.seed)

    once, design = found.layout.as_one_round(study, study.accept_anything)
    random = baseline_row(plain, source, n or limit, fixed) if with_bounds else {}
    proven, method = baseline.union_bound(found.layout), str(found.method)
    if proven is not None and proven <= found.epsilon * (1 + 1e-9):
        method = UNION_BOUND
    row |= {
        "random_coding_epsilon": random.get("epsilon"),
        "epsilon_converse": random.get("epsilon_converse"),
        "epsilon_proven": proven,
    }
    row |= code_columns(once, layouts_of(once, design)[0])
    row |= measured_columns(study, found, n, method)
    row |= verdict_columns(study, n, found.epsilon_lower, found.epsilon_upper)
    warnings = filter(None, [row.get("warning"), rate_warning(once, design)])
    return row | {"warning": " ".join(warnings) or None}
