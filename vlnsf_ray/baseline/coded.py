"""A real code without feedback: one round, after which the receiver accepts what it has."""

from functools import cache

from vlnsf_ray.baseline.block_bounds import BlockLayout
from vlnsf_ray.baseline.converse import converse_blocklength
from vlnsf_ray.baseline.hopeless import why_hopeless
from vlnsf_ray.baseline.integer_search import first_true
from vlnsf_ray.baseline.sampled import Measured, Pins, SampledBaseline
from vlnsf_ray.baseline.shortest import baseline_row, layout_columns, verdict_columns
from vlnsf_ray.bounds.law import SMALLEST
from vlnsf_ray.evaluation.error_bars import Estimate, confirm
from vlnsf_ray.evaluation.real_code.decoding import decoding_receiver
from vlnsf_ray.evaluation.rows.question import Row, code_columns
from vlnsf_ray.evaluation.source import Source
from vlnsf_ray.evaluation.sources import Sources
from vlnsf_ray.spec.study import Study

# Many lengths are tried, so where the union bound can take over each gets few packets by default.
_MOST_AVERAGED = 2**20
# Packets that should show fewer errors than this at the target cannot beat the union bound.
_FEWEST_ERRORS = 10


class _CodedBaseline:
    """The study's code, on the blocks and pilots that suit a random code of the same length."""

    def __init__(self, study: Study, random: Source, pins: Pins) -> None:
        assert study.code is not None
        search = study.search
        if study.code.has_true_odds(study.channel) and search.max_packets is None:
            search = search.model_copy(update={"max_packets": _MOST_AVERAGED})
        need = study.requirement.model_copy(update={"bound": "theorem1"})
        self._study, self._target = study.changed(requirement=need, search=search), need.epsilon
        self._blocks = SampledBaseline(study.changed(code=None), random, pins)
        self._sources = Sources()
        self._receiver = decoding_receiver(self._sources.of(self._study))
        self.layout = cache(self._layout)

    def _layout(self, uses: int) -> BlockLayout | None:
        if self._study.channel.has_pilots:
            return self._blocks.layout(uses)
        return BlockLayout(uses, 0, 1.0, 1)

    def shortest(self, guess: int) -> Measured | None:
        """The shortest code found that meets the target, on packets that had no say in it."""
        unit = self._study.search.multiple_of
        limit = self._study.requirement.max_latency // unit
        trial = cache(lambda layout: self.measure(layout, self._study.seed ^ 1, precise=False))

        def meets(units: int) -> bool:
            layout = self.layout(units * unit)
            return layout is not None and trial(layout).epsilon_upper <= self._target

        step = max(guess // unit // 8, 1)
        first = first_true(meets, guess // unit + step, limit, step) or limit + 1
        layouts = (self.layout(units * unit) for units in range(first, limit + 1))
        precisely = cache(lambda layout: self.measure(layout, self._study.seed, precise=True))
        measured = map(precisely, filter(None, layouts))
        return next((each for each in measured if each.epsilon_upper <= self._target), None)

    def measure(self, layout: BlockLayout, seed: int, *, precise: bool) -> Measured:
        """Unless ``precise``, sampling stops once the side of the target is known."""
        study, design = layout.as_one_round(self._study, self._study.accept_anything)
        source = self._sources.of(study := study.changed(seed=seed))
        proven, target = self.union_bound(layout), self._target

        def shortfall(found: Estimate) -> float:
            """Packets double one level at a time, as the side of the target may show at any."""
            packets, level, epsilon = (
                found.sampling.size,
                found.sampling.level,
                found.performance.epsilon,
            )
            most = packets << found.sampling.highest_level - level
            if proven is not None:
                is_blind = most * target < _FEWEST_ERRORS
                if proven * most < 1 or (not precise and (is_blind or proven <= target)):
                    return 0
            # Until a few errors are due, an average is only the union bound.
            is_precise = found.shortfall <= 1 and (
                proven is None or epsilon * packets > _FEWEST_ERRORS
            )
            is_open = precise or found.epsilon_lower <= target < found.epsilon_upper
            return 1.5 * (is_open and not is_precise)

        found = confirm(study, design, source.fresh, shortfall=shortfall)
        return Measured.of(layout, found, min(proven or 1.0, 1.0))

    def union_bound(self, layout: BlockLayout) -> float | None:
        """On the code's ε, where its odds are true."""
        bound = self._receiver.union_bound(layout.blocklength)
        return None if bound is None else max(bound, SMALLEST)


def coded_row(study: Study, source: Source, blocklength: int | None, pins: Pins) -> Row:
    """As ``baseline_row``, for the study's code, beside a random code and the converse.

    ``source`` is that of a random code.
    """
    # This refuses a code that leaves its generators to a search.
    row = code_columns(study)
    limit, plain = study.requirement.max_latency, study.changed(code=None)
    baseline = _CodedBaseline(study, source, pins)
    n, found = blocklength, None
    if blocklength is None:
        bound = baseline_row(plain, source, None, pins)["blocklength"]
        row["random_coding_blocklength"] = bound
        row["converse_blocklength"] = converse_blocklength(study, bound)
        found = None if why_hopeless(study) else baseline.shortest(bound or limit)
        if found is not None:
            n = found.layout.blocklength + -found.layout.blocklength % study.search.multiple_of
    if found is None:
        layout = baseline.layout(n or limit)
        assert layout is not None
        found = baseline.measure(layout, study.seed, precise=True)

    random = baseline_row(plain, source, n or limit, pins)
    proven, method = baseline.union_bound(found.layout), "counted errors"
    if proven is not None:
        method = "union bound" if proven <= found.epsilon * (1 + 1e-9) else "averaged posteriors"
    row |= {
        "random_coding_epsilon": random["epsilon"],
        "epsilon_converse": random.get("epsilon_converse"),
        "epsilon": found.epsilon,
        "epsilon_upper": found.epsilon_upper,
        "epsilon_proven": proven,
        "method": method,
        "samples": found.samples,
    }
    row |= layout_columns(study, found.layout, n, found.epsilon_upper / found.epsilon)
    return row | verdict_columns(study, n, found.epsilon_lower, found.epsilon_upper)
