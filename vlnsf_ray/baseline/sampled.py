"""Fixed-length baselines of sampled channels: a code from the search, its ε from fresh samples."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import NamedTuple

from vlnsf_ray.baseline.block_bounds import BlockBounds, BlockLayout
from vlnsf_ray.baseline.block_search import BlockSearch, Choices
from vlnsf_ray.baseline.dropping import Dropping, SentFraction, quickest_length
from vlnsf_ray.baseline.hopeless import why_hopeless
from vlnsf_ray.baseline.round_search import RoundSearch
from vlnsf_ray.bounds.law import NEGLIGIBLE, SMALLEST
from vlnsf_ray.channels.fading import FadingChannel
from vlnsf_ray.errors import InputError
from vlnsf_ray.evaluation.error_bars import Estimate
from vlnsf_ray.evaluation.source import Method, Source
from vlnsf_ray.readers.rivals import RCUS, UNSCALED_RCUS
from vlnsf_ray.spec.design import Design
from vlnsf_ray.spec.search_space import pilot_counts
from vlnsf_ray.spec.study import Study

# Each length tried is a search of its own, so a long code that drops packets grows in strides.
STRIDES_IN_A_LENGTH = 64
_SCALES = tuple(float(f"{2 ** (k / 8):.3g}") for k in range(-53, 17))
_PILOTS = tuple(sorted({round(2 ** (k / 5)) for k in range(72)}))


@dataclass(frozen=True)
class FixedParameters:
    """The parts of a fading baseline that the user has fixed. They override ``[search]``."""

    n_tot: int | None = None
    n_p: int | None = None
    s: float | None = None


class Measured(NamedTuple):
    """A fixed-length code's ε and its one-sided 99% limits, from that many fresh ``samples``."""

    layout: BlockLayout
    epsilon: float
    epsilon_lower: float
    epsilon_upper: float
    samples: int
    # As in ``Estimate`` and ``Sampling``.
    errors: int | None
    method: Method | None

    @classmethod
    def of(cls, layout: BlockLayout, found: Estimate[Design], at_most: float = 1.0) -> "Measured":
        """``at_most`` is a bound on ε that owes nothing to sampling."""
        values = found.performance.epsilon, found.epsilon_lower, found.epsilon_upper
        epsilon, lower, upper = (max(min(each, at_most), SMALLEST) for each in values)
        lower, sampling = lower * (found.epsilon_lower > 0), found.sampling
        return cls(layout, epsilon, lower, upper, sampling.size, found.errors, sampling.method)


def choices_of(study: Study, fixed: FixedParameters, uses: int) -> Choices:
    """The blocks that a code of up to ``uses`` channel uses may have: those of a study's rounds."""
    channel, search, latency = study.channel, study.search, study.requirement.max_latency
    if not channel.has_pilots:
        return Choices((1,), (0,), _SCALES)
    if study.channel.has_grid:
        return _round_choices(study, fixed, uses)
    rounds: Sequence[int]
    if fixed.n_tot is not None:
        rounds = (fixed.n_tot,)
    elif search.n_tot == "any":
        rounds = range(search.multiple_of, max(latency, uses) + 1, search.multiple_of)
    elif search.n_tot == "divisors":
        rounds = [n for n in range(1, latency + 1) if latency % n == 0]
    else:
        rounds = [n for n in search.n_tot if n <= max(latency, uses)]
    lengths = sorted({n_tot // channel.blocks for n_tot in rounds})
    searched_pilots = _PILOTS if search.n_p == "any" else search.n_p
    pilots = searched_pilots if fixed.n_p is None else (fixed.n_p,)
    if lengths[-1] <= pilots[0]:
        raise InputError(
            f"n_p: {pilots[0]} leaves no room for data in a fading block of {lengths[-1]} "
            "channel uses; lower n_p or raise n_tot"
        )
    lengths = [length for length in lengths if length > pilots[0]]
    if lengths[0] > uses:
        raise InputError(
            f"blocklength: no fading block fits in {uses} channel uses, as the shortest takes "
            f"{lengths[0]}; allow more channel uses, or lower n_tot and n_p"
        )
    branches = channel.diversity_branches if isinstance(channel, FadingChannel) else None
    return Choices(
        lengths, pilots, _SCALES if fixed.s is None else (fixed.s,), branches or math.inf
    )


def _round_choices(study: Study, fixed: FixedParameters, uses: int) -> Choices:
    """On a grid a codeword is one round, of any number of OFDM symbols."""
    channel, unit, search = study.channel, study.round_unit, study.search
    longest = max(study.requirement.max_latency, uses)
    if fixed.n_tot is not None:
        raise InputError(f"n_tot: on {channel.kind} a codeword is one round; give blocklength")
    if fixed.n_p is not None and (fault := channel.pilot_fault(fixed.n_p)):
        raise InputError(f"n_p: {fault}")
    pilots = pilot_counts(search, channel, longest) if fixed.n_p is None else (fixed.n_p,)
    shortest = channel.shortest_round(pilots[0]) - channel.header_length
    shortest += -shortest % unit
    if shortest > uses:
        raise InputError(
            f"blocklength: a round with n_p = {pilots[0]} takes at least {shortest} channel uses, "
            f"and {uses} are allowed; allow more, or lower n_p"
        )
    scales = _SCALES if fixed.s is None else (fixed.s,)
    return Choices(range(shortest, longest + 1, unit), pilots, scales, 1)


def check_blocklength(study: Study, blocklength: int) -> None:
    """Refuse a length that the channel does not allow."""
    channel, unit = study.channel, study.channel.round_unit
    if fault := channel.span_fault(blocklength):
        raise InputError(f"blocklength: {fault}")
    if blocklength % unit:
        below = blocklength // unit * unit
        raise InputError(
            f"blocklength: {blocklength} is not whole OFDM symbols of {unit} resource elements; "
            f"give {' or '.join(str(n) for n in (below, below + unit) if n)}"
        )


class SampledBaseline:
    """The RCUs baseline of one study."""

    def __init__(self, study: Study, source: Source, fixed: FixedParameters) -> None:
        self._study, self._fixed = study, fixed
        self._log_wrong_words, self._target = (
            study.requirement.log_wrong_words,
            study.requirement.epsilon,
        )
        self._bounds = BlockBounds(study, source)
        self.method = RCUS if self._bounds.has_scale else UNSCALED_RCUS
        self._unit = study.round_unit
        self._limit = study.requirement.max_latency // self._unit * self._unit

    def occupied(self, code: BlockLayout) -> int:
        """The channel uses that ``code`` takes, in whole multiples of ``Study.round_unit``."""
        return code.blocklength + -code.blocklength % self._unit

    def _choices(self, uses: int) -> Choices:
        choices = choices_of(self._study, self._fixed, uses)
        return choices if self._bounds.has_scale else replace(choices, scales=(1.0,))

    @cached_property
    def _search(self) -> BlockSearch | RoundSearch:
        choices = self._choices(self._study.requirement.max_latency)
        return self._new_search(choices, 1e-8 * self._target)

    def _new_search(self, choices: Choices, negligible: float) -> BlockSearch | RoundSearch:
        if self._study.channel.has_grid:
            return RoundSearch(self._bounds, choices, self._log_wrong_words)
        return BlockSearch(self._bounds, choices, self._log_wrong_words, negligible)

    def shortest(self, *, precise: bool) -> Measured | None:
        """The shortest code found whose upper limit meets the target within max_latency.

        Unless ``precise``, sampling stops as soon as that question is settled.
        """
        if why_hopeless(self._study):
            return None
        search, limit, goal = self._search, self._limit, self._target
        while (code := search.shortest(goal, limit)) is not None:
            confirmed = self._confirm(code, precise=precise)
            if confirmed.epsilon_upper <= self._target:
                return confirmed
            goal = search.epsilon(code) * min(0.999, self._target / confirmed.epsilon_upper)
        return None

    def quickest(self, shortest: Measured, sent_fraction: SentFraction) -> Dropping:
        """The code of least average time. Like a design, it drops what its upper limit allows."""
        start, unit = self.occupied(shortest.layout), self._unit
        stride = unit * max(start // unit // STRIDES_IN_A_LENGTH, 1)

        @cache
        def code_at(strides: int) -> BlockLayout:
            uses = start + strides * stride
            has_room = uses > shortest.layout.blocklength
            return (self._search.best_within(uses) if has_room else None) or shortest.layout

        def epsilon_within(uses: int) -> float:
            return self._search.epsilon(code_at((uses - start) // stride))

        best = quickest_length(
            epsilon_within, start, self._limit, self._target, sent_fraction, unit
        )
        code = code_at((best.blocklength - start) // stride)
        longer = [self._confirm(code, precise=False)] if code != shortest.layout else []
        confirmed = (
            Dropping(self.occupied(each.layout), sent_fraction(each.epsilon_upper, self._target))
            for each in (shortest, *longer)
            if each.epsilon_upper <= self._target
        )
        return min(confirmed, key=lambda each: each.time)

    def best_within(self, uses: int) -> Measured:
        """The code of lowest ε that fits in ``uses`` channel uses."""
        code = self.layout(uses)
        assert code is not None
        return self._confirm(code, precise=True)

    def layout(self, uses: int) -> BlockLayout | None:
        """The blocks of that code, unconfirmed; None if no block fits."""
        choices = self._choices(max(uses, self._study.requirement.max_latency))
        return self._new_search(choices, NEGLIGIBLE).best_within(uses)

    def _confirm(self, code: BlockLayout, *, precise: bool) -> Measured:
        def shortfall(found: Estimate[Design]) -> float:
            epsilon = found.performance.epsilon
            margin = (found.epsilon_upper / epsilon) ** 2
            is_open = precise or self._target / margin < epsilon < self._target * margin
            return is_open * (found.epsilon_stderr / found.sampling.precision) ** 2

        return Measured.of(code, self._bounds.confirm(code, shortfall))
