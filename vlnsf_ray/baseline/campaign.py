"""``fixed-length``: its arguments at each point of a campaign, and its row at one."""

from collections.abc import Mapping
from typing import Any

from vlnsf_ray.baseline.sampled import FixedParameters, check_blocklength, choices_of
from vlnsf_ray.baseline.shortest import baseline_row
from vlnsf_ray.errors import InputError
from vlnsf_ray.evaluation.rows.question import Row, code_columns, question_columns
from vlnsf_ray.evaluation.source import Source
from vlnsf_ray.spec.command import FixedLength
from vlnsf_ray.spec.fields import SCALES
from vlnsf_ray.spec.studies import Campaign, by_code
from vlnsf_ray.spec.study import Study
from vlnsf_ray.spec.values import within


def fixed_length_points(campaign: Campaign, given: Mapping[str, Any]) -> list[Study]:
    """The studies with the arguments ``given``, once all of them have accepted these."""
    channel = campaign.studies[0].channel
    if channel.has_grants:
        for name in given:
            raise InputError(
                f"{name} does not apply to {channel.kind}, where this command finds the best "
                "single grant; restrict it under [search], or give a grant to evaluate"
            )
        return [study.changed(command=FixedLength()) for study in campaign.studies]
    blocklength, n_tot, n_p = (
        within(given.get(name), name, 1, channel.most_uses)
        for name in ("blocklength", "n_tot", "n_p")
    )
    s = within(given.get("s"), "s", *SCALES)
    symbols = within(given.get("symbols"), "symbols", 1, channel.most_uses)
    if symbols and not channel.has_grid:
        raise InputError(
            f"symbols needs an OFDM grid, and {channel.kind} has none; give blocklength"
        )
    if symbols and blocklength:
        raise InputError("symbols and blocklength state the same length; remove one")
    for name in ("n_tot", "n_p", "s"):
        if name in given and not channel.has_pilots:
            raise InputError(
                f"{name} describes fading blocks, and {channel.kind} has none; omit it"
            )

    if s is not None and campaign.studies[0].code is not None:
        raise InputError("s: a real code is decoded with s = 1; omit it")
    # A code that leaves its generators to a search is refused before any work.
    for alike in by_code(campaign.studies):
        code_columns(alike[0])

    fixed = FixedParameters(n_tot, n_p, s)
    points, checked = [], set()
    for study in campaign.studies:
        own = study.channel
        if length := symbols * own.round_unit if symbols else blocklength:
            check_blocklength(study, length)
        kind = own.blocks, own.round_unit, own.needs_pilots, study.requirement.max_latency
        if kind not in checked:
            choices_of(study, fixed, length or study.requirement.max_latency)
            checked.add(kind)
        asked = FixedLength(blocklength=length, n_tot=n_tot, n_p=n_p, s=s)
        points.append(study.changed(command=asked))
    return points


class FixedLengthRows:
    """The feedback link, the objective and the bound play no part, so studies can share a row."""

    def __init__(self) -> None:
        self._source: Source | None = None
        self._known: dict[tuple[object, ...], Row] = {}

    def row(
        self, study: Study, source: Source, asked: FixedLength, with_bounds: bool = True
    ) -> Row:
        """``source`` is that of a random code, whose bounds may stand beside a real one."""
        if source is not self._source:
            self._source, self._known = source, {}
        need, search = study.requirement, study.search.model_copy(update={"s": "any"})
        key = (
            need.bits,
            need.max_latency,
            need.epsilon,
            search,
            study.code and study.code.key,
            asked,
            with_bounds,
        )
        if key not in self._known:
            fixed = FixedParameters(asked.n_tot, asked.n_p, asked.s)
            if study.code is None:
                self._known[key] = baseline_row(study, source, asked.blocklength, fixed)
            else:
                # Only a study with a code pays for loading the decoder.
                from vlnsf_ray.baseline.coded import coded_row

                self._known[key] = coded_row(study, source, asked.blocklength, fixed, with_bounds)
        return self._known[key] | question_columns(study) | {"code": self._known[key].get("code")}
