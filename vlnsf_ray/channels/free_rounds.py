"""Rounds of any length, which the receiver always hears: those of the paper, and of ``tdl``."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from vlnsf_ray.channels.feedback import Link, feedback_errors
from vlnsf_ray.channels.layouts import RoundLayout
from vlnsf_ray.channels.rounds import Case, Rounds
from vlnsf_ray.spec.design import Design
from vlnsf_ray.spec.design_input import build_design
from vlnsf_ray.spec.study import Study
from vlnsf_ray.spec.timeline import FreeTiming, Lengths, Timeline


@dataclass(frozen=True)
class FreeRounds(Rounds[Design]):
    """``changes_with_time`` says whether it matters to the fading when a round is sent."""

    timing: FreeTiming
    link: Link
    changes_with_time: bool

    def read(self, study: Study, given: Mapping[str, Any]) -> Design:
        return build_design(study, **given)

    def timeline(self, design: Design) -> Timeline:
        return self.timing.timeline(design.schedule)

    def pauses(self, rounds: Sequence[Lengths]) -> list[int]:
        """``RoundLayout.pause`` for each of the ``rounds``."""
        if not self.changes_with_time:
            return [0] * len(rounds)
        return [0, *(b.start - a.decoded for a, b in pairwise(self.timing.timeline(rounds)))]

    def layouts(self, study: Study, design: Design) -> list[RoundLayout]:
        versions, pauses = study.versions_of(design), self.pauses(design.schedule)
        return [
            RoundLayout(each.n - self.timing.header, each.n_p, design.s, rv=rv, pause=pause)
            for each, rv, pause in zip(design.schedule, versions, pauses, strict=True)
        ]

    def cases(self, design: Design) -> list[Case]:
        errors = {r: self.link.errors_by_fade(r.n_f, r.gamma_f) for r in set(design.schedule)}
        feedback = feedback_errors(self.link, [errors[each] for each in design.schedule])
        return [Case(1.0, feedback, len(design.schedule))]

    def columns(self, study: Study, design: Design) -> dict[str, Any]:
        """Only equal rounds fill the columns of their sizes, thresholds and feedback errors."""
        schedule = [each.model_dump() for each in design.schedule]
        for each, rv in zip(schedule, study.versions_of(design), strict=True):
            each["gamma_dec"] = each["gamma_dec"] if study.has_threshold else None
            each["rv"] = rv if study.has_versions else None
        row: dict[str, Any] = {"rounds": "variable", "s": design.s, "schedule": schedule}
        if design.is_uniform:
            first = schedule[0]
            row |= {key: first[key] for key in ("n_f", "n_p", "gamma_dec", "gamma_f")}
            row |= {"rounds": "uniform", "n_tot": first["n"] + first["n_f"]}
            if first["gamma_f"] is not None or not study.channel.needs_gamma_f:
                row["p_sc"], row["p_cs"] = self.link.errors(first["n_f"], first["gamma_f"])
        return row
