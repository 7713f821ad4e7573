"""A real code without feedback: one round, after which the receiver accepts what it has."""

from functools import cache
from typing import NamedTuple

from vlnsf_ray.baseline.block_search import BlockLayout
from vlnsf_ray.baseline.converse import converse_blocklength
from vlnsf_ray.baseline.hopeless import why_hopeless
from vlnsf_ray.baseline.integer_search import first_true
from vlnsf_ray.baseline.sampled import Pins, SampledBaseline
from vlnsf_ray.baseline.shortest import baseline_row, layout_columns, verdict_columns
from vlnsf_ray.bounds.law import SMALLEST
from vlnsf_ray.evaluation.error_bars import Estimator
from vlnsf_ray.evaluation.real_code.source import RealCode
from vlnsf_ray.evaluation.rows.packet_limit import least_epsilon
from vlnsf_ray.evaluation.rows.question import Row, code_columns
from vlnsf_ray.evaluation.source import Source
from vlnsf_ray.evaluation.sources import Sources
from vlnsf_ray.spec.design import Design, Round
from vlnsf_ray.spec.study import Study

# Many lengths are tried, so where the union bound can take over each gets few packets by default.
_MOST_AVERAGED = 2**20
# Packets that should show fewer errors than this at the target cannot beat the union bound.
_FEWEST_ERRORS = 10


class _Measured(NamedTuple):
    """A code's ε with its one-sided 99% limits, and its union bound if it has one."""

    layout: BlockLayout
    epsilon: float
    lower: float
    upper: float
    proven: float | None
    method: str
    packets: int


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
        self.layout = cache(self._layout)

    def _layout(self, uses: int) -> BlockLayout | None:
        if self._study.channel.has_pilots:
            return self._blocks.layout(uses)
        return BlockLayout(uses, 0, 1.0, 1)

    def shortest(self, guess: int) -> _Measured | None:
        """The shortest code found that meets the target, on packets that had no say in it."""
        unit = self._study.search.multiple_of
        limit = self._study.requirement.max_latency // unit
        trial = cache(lambda layout: self.measure(layout, self._study.seed ^ 1, precise=False))

        def meets(units: int) -> bool:
            layout = self.layout(units * unit)
            return layout is not None and trial(layout).upper <= self._target

        step = max(guess // unit // 8, 1)
        first = first_true(meets, guess // unit + step, limit, step) or limit + 1
        layouts = (self.layout(units * unit) for units in range(first, limit + 1))
        confirm = cache(lambda layout: self.measure(layout, self._study.seed, precise=True))
        measured = map(confirm, filter(None, layouts))
        return next((each for each in measured if each.upper <= self._target), None)

    def measure(self, layout: BlockLayout, seed: int, *, precise: bool) -> _Measured:
        """Unless ``precise``, sampling stops once the side of the target is known."""
        changes = {"header_uses": None}
        blocks = {"blocks_per_round": layout.blocks} if self._study.channel.has_pilots else {}
        channel = self._study.channel.model_copy(update=changes | blocks)
        study = self._study.changed(channel=channel, seed=seed)
        source = self._sources.of(study)
        assert isinstance(source, RealCode)
        only = Round(n=layout.blocklength, n_f=0, n_p=layout.n_p, gamma_dec=study.accept_anything)
        design, highest = Design(schedule=(only,)), source.highest_level(study, ())
        proven = source.union_bound(layout.blocklength)
        if proven is not None and not precise:
            is_blind = source.fresh_count(highest) * self._target < _FEWEST_ERRORS
            highest = 0 if is_blind or proven <= self._target else highest
        method = "counted errors" if source.counts_errors else "averaged posteriors"
        for level in range(highest + 1):
            estimate = Estimator(study, source, design, level).estimate(design)
            packets = source.fresh_count(level)
            epsilon, upper = estimate.performance.epsilon, min(estimate.epsilon_upper, 1.0)
            lower = least_epsilon(estimate, packets)
            # Until a few errors are due, the estimate is only the union bound.
            is_precise = estimate.shortfall <= 1 and epsilon * packets > _FEWEST_ERRORS
            is_unseen = proven is not None and proven * source.fresh_count(highest) < 1
            if is_precise or is_unseen or not (precise or lower <= self._target < upper):
                break
        if proven is not None:
            proven = max(proven, SMALLEST)
            method = "union bound" if proven <= epsilon * (1 + 1e-9) else method
            epsilon, upper = min(epsilon, proven), min(upper, proven)
        return _Measured(
            layout, max(min(epsilon, 1.0), SMALLEST), lower, upper, proven, method, packets
        )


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
    row |= {
        "random_coding_epsilon": random["epsilon"],
        "epsilon_converse": random.get("epsilon_converse"),
        "epsilon": found.epsilon,
        "epsilon_upper": found.upper,
        "epsilon_proven": found.proven,
        "method": found.method,
        "samples": found.packets,
    }
    row |= layout_columns(study, found.layout, n, found.upper / found.epsilon)
    return row | verdict_columns(study, n, found.lower, found.upper)
