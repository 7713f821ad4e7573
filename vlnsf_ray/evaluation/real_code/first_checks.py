"""The checks on a campaign's codes, before any study starts."""

from collections.abc import Sequence

from vlnsf_ray.spec.command import RUN
from vlnsf_ray.spec.studies import by_code
from vlnsf_ray.spec.study import Study


def check_codes(studies: Sequence[Study]) -> None:
    """Run ``check_before_start`` on each code. Studies without one load no numerical module."""
    for alike in by_code(study for study in studies if study.code):
        from vlnsf_ray.codes.checks import check_before_start
        from vlnsf_ray.evaluation.performance import gamma_range

        easiest = max(alike, key=lambda study: study.requirement.epsilon)
        check_before_start(alike, gamma_range(easiest, 1) if easiest.command_name == RUN else None)
