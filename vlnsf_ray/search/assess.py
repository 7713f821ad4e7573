"""The bounds of a design: from the laws of its rounds to its times and its ε."""

from collections.abc import Callable, Sequence

import numpy as np

from vlnsf_ray.bounds.law import Floats, Law
from vlnsf_ray.bounds.stopping import Walk, walk_step
from vlnsf_ray.bounds.theorem import ForwardTerms, Performance, forward_terms, performance
from vlnsf_ray.channels._base import ChannelModel
from vlnsf_ray.search.samples import Shape
from vlnsf_ray.spec.design import Design
from vlnsf_ray.spec.study import Study


def model_of(study: Study) -> ChannelModel:
    """The study's channel, with the methods that a study file's model does not declare."""
    assert isinstance(study.channel, ChannelModel)
    return study.channel


def uses_tilt(study: Study) -> bool:
    """Whether undetected errors are bounded by a second walk, under the metric's own law."""
    return study.requirement.bound == "tight" and model_of(study).tilts


def shapes_of(design: Design) -> list[Shape]:
    """The forward part of each round."""
    return [Shape(each.n, each.n_p, design.s) for each in design.schedule]


def gamma_range(study: Study, rounds: int) -> tuple[float, float]:
    """The γ_dec worth trying, in nats.

    Under log(M − 1) a crossing is more likely wrong than right. At the top, undetected errors
    take less than exp(−9) of the target, so a higher threshold only costs time.
    """
    requirement = study.requirement
    spare = float(np.log(rounds / requirement.epsilon))
    return max(requirement.log_rivals - 3, 1e-3), requirement.log_rivals + spare + 9


def negligible_for(study: Study) -> float:
    """A probability too small to sway the choice of a design. Reported figures ignore nothing.

    Lost mass is also charged to undetected errors, with a weight of up to exp(3) ≈ 20.
    """
    return 1e-4 * min(study.requirement.epsilon, 0.01) / 20


class ForwardLink:
    """A study's forward link over given rounds. It gives the error terms for any thresholds."""

    def __init__(
        self,
        study: Study,
        shapes: Sequence[Shape],
        law_of: Callable[[Shape], Law],
        resolution: float,
    ) -> None:
        self._study = study
        self._rounds = len(shapes)
        self.walk = self._walk(shapes, law_of, resolution)
        self._tilted = None
        if uses_tilt(study):
            tilted = [shape._replace(tilted=True) for shape in shapes]
            self._tilted = self._walk(tilted, law_of, resolution)
        self.on_spike = False

    def _walk(
        self, shapes: Sequence[Shape], law_of: Callable[[Shape], Law], resolution: float
    ) -> Walk:
        law_by_shape = {shape: law_of(shape) for shape in dict.fromkeys(shapes)}
        laws = [law_by_shape[shape] for shape in shapes]
        return Walk(laws, walk_step(laws, gamma_range(self._study, len(laws))[1], resolution))

    def terms(self, gamma_dec: Floats | float) -> ForwardTerms:
        """The terms for one threshold, or one a round. Sets ``on_spike`` for these thresholds."""
        requirement = self._study.requirement
        gammas = gamma_dec + np.zeros(self._rounds)
        sent = self.walk.stop(gammas, requirement.log_rivals)
        self.on_spike = sent.on_spike
        crossing = sent.crossing if self._study.channel.matched else None
        if self._tilted is not None:
            crossing = self._tilted.stop(gammas, requirement.log_rivals).crossing
        unresolved = sent.unresolved if requirement.bound == "tight" else None
        return forward_terms(sent.waiting, requirement.log_rivals - gammas, crossing, unresolved)


def stack(rows: Sequence[ForwardTerms]) -> ForwardTerms:
    """A table with one row for each of ``rows``."""
    return ForwardTerms(*(np.array(part) for part in zip(*rows, strict=True)))


def durations_of(design: Design) -> Floats:
    """The length of each round in channel uses, its feedback slot included."""
    return np.array([each.n + each.n_f for each in design.schedule], dtype=np.float64)


def assess(study: Study, design: Design, forward: ForwardLink) -> Performance:
    """The bounds for a packet that ``design`` sends."""
    link = model_of(study).link()
    errors = {each: link.errors(each.n_f, each.gamma_f) for each in set(design.schedule)}
    p_sc, p_cs = np.array([errors[each] for each in design.schedule]).T.copy()
    terms = forward.terms(np.array([each.gamma_dec for each in design.schedule]))
    return performance(durations_of(design), terms, p_sc, p_cs)
