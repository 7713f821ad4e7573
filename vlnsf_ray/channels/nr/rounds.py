"""Rounds that are grants: how they are read, when they happen, and which of them may be missed."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from vlnsf_ray.bounds.theorem import FeedbackErrors
from vlnsf_ray.channels.layouts import Allocation, RoundLayout
from vlnsf_ray.channels.nr import tdd
from vlnsf_ray.channels.nr.legality import first_fault
from vlnsf_ray.channels.nr.link import GrantLink, Pucch
from vlnsf_ray.channels.rounds import Case, Heard, Rounds
from vlnsf_ray.errors import InputError
from vlnsf_ray.spec.grant import Grant, GrantDesign, Missed
from vlnsf_ray.spec.messages import check_keys, field_name, validated
from vlnsf_ray.spec.schedule_input import read_schedule
from vlnsf_ray.spec.study import Study
from vlnsf_ray.spec.timeline import RoundTimes, Timeline
from vlnsf_ray.spec.values import number

# A result row states these beside each grant. They follow from the others, and are not read.
_DERIVED = ("n", "n_f", "n_p")
_CURES = {
    **dict.fromkeys((*_DERIVED, "n_tot", "feedback_symbols"), "a grant has symbols, prbs and mcs"),
    "gamma_dec": "the decoder has no threshold; remove it",
    "modulation": "the MCS gives the modulation; remove it",
    **dict.fromkeys(("slot", "start", "start_symbol"), "a grant takes the first place that fits"),
}
_EXAMPLE = """--schedule '[{"symbols": 2, "prbs": 11, "mcs": 15}]'"""
# From this size on, limited-buffer rate matching can cut a PDSCH's circular buffer short.
_LIMITED_BUFFER_BITS = 7616
# At 30 kHz, capability 2 holds only up to this many PRBs (TS 38.214 §5.3).
_MOST_FAST_PRBS = 136


class Hearing(NamedTuple):
    """A pattern of grants, as in ``Case``. In the ``silent`` rounds the UE missed its PDCCH."""

    probability: float
    silent: tuple[bool, ...]
    listens: int
    missed: Missed


@lru_cache(maxsize=1024)
def _hearings(losses: tuple[float, ...], are_reserved: tuple[bool, ...]) -> list[Hearing]:
    hearings = []
    for silent in product((False, True), repeat=len(losses)):
        chance = math.prod(
            p if is_silent else 1 - p for p, is_silent in zip(losses, silent, strict=True)
        )
        if not chance:
            continue
        useful: list[int] = []
        for nu, is_reserved in enumerate(are_reserved):
            # A reserved MCS gives no block size, so it is of no use until another grant has.
            if not silent[nu] and (useful or not is_reserved):
                useful.append(nu)
        listens = useful[-1] + 1 if useful else 0
        missed = tuple(nu for nu in range(listens) if nu not in useful)
        hearings.append(Hearing(chance, silent, listens, missed))
    return hearings


@dataclass(frozen=True)
class GrantRounds(Rounds[GrantDesign]):
    """``size_fault`` gives the cause and the cure if the fading of some rounds is too large."""

    link: GrantLink
    size_fault: Callable[[Sequence[Allocation]], str | None]

    def read(self, study: Study, given: Mapping[str, Any]) -> GrantDesign:
        if others := [
            key
            for key in given
            if key != "schedule" and (key, given[key]) not in (("q", 1), ("s", 1))
        ]:
            cause = "a gNB drops no packets" if others[0] == "q" else "its rounds are grants"
            raise InputError(
                f"{others[0]} does not apply to {study.channel.kind}, as {cause}; give only a "
                f"schedule, as in {_EXAMPLE}"
            )
        if "schedule" not in given:
            raise InputError(f"the design is missing; give its grants, as in {_EXAMPLE}")
        stated = read_schedule(given["schedule"])
        if stated.get("q", 1) != 1:
            raise InputError("schedule.q: a gNB drops no packets; omit it")
        rounds = stated["schedule"]
        grants = tuple(
            self._grant(each, nu, len(rounds)) for nu, each in enumerate(rounds, start=1)
        )
        if fault := first_fault(self.link, study.requirement, grants):
            where = "schedule" if fault.number is None else f"schedule[round {fault.number + 1}]"
            raise InputError(f"{field_name(where, fault.key)}: {fault.text}")
        if too_large := self.size_fault(self.allocations(grants)):
            raise InputError(f"schedule: {too_large}")
        return GrantDesign(schedule=grants)

    def _grant(self, entry: Mapping[str, Any], nu: int, rounds: int) -> Grant:
        where = f"schedule[round {nu}]"
        keys = [key for key in entry if not (key in _DERIVED and "mcs" in entry)]
        check_keys(keys, Grant.model_fields, where, _CURES)
        values = {key: number(entry[key], f"{where}.{key}", whole=key != "gamma_f") for key in keys}
        if nu < rounds and not self.link.timing.is_uplink:
            values.setdefault("pucch_symbols", 1)
            if not isinstance(self.link.answers, Pucch):
                # One design then serves a sweep over noisy and noiseless links.
                values.pop("gamma_f", None)
        return validated(Grant, values, where)

    def timeline(self, design: GrantDesign) -> Timeline:
        return self.timeline_of(design.schedule)

    def timeline_of(self, grants: Sequence[Grant]) -> Timeline:
        """``timeline``, for a search that has built no design."""
        link, (arrival, placements) = self.link, self.link.timing.place(grants)
        symbol, times = link.symbol_uses, []
        for grant, placed in zip(grants, placements, strict=True):
            data = 12 * grant.prbs * grant.symbols * grant.repetitions
            header = 0 if placed.pdcch is None else link.header_uses
            moments = (
                (each - arrival) * symbol for each in (placed.start, placed.decoded, placed.known)
            )
            start, decoded, known = moments
            # The sender's energy, in resource elements at full power.
            forward = data * link.power(grant.prbs) + (0 if link.timing.is_uplink else header)
            times.append(
                RoundTimes(start, decoded, known, data + 12 * grant.pucch_symbols + header, forward)
            )
        return times

    def allocations(self, grants: Sequence[Grant]) -> list[Allocation]:
        """The grants on the grid, whose time 0 is the start of the first."""
        block, placements = self.link.block(grants[0]), self.link.timing.place(grants).rounds
        return [
            self.link.allocation(grant, placed.start - placements[0].start, block)
            for grant, placed in zip(grants, placements, strict=True)
        ]

    def layouts(self, study: Study, design: GrantDesign) -> list[RoundLayout]:
        layouts = []
        for nu, each in enumerate(self.allocations(design.schedule)):
            rv = each.versions[0]
            if nu in design.missed:
                each = each._replace(starts=(), versions=())
            n, n_p = (
                each.prbs * len(each.starts) * k for k in (12 * each.symbols, 6 * len(each.dmrs))
            )
            layouts.append(RoundLayout(n, n_p, rv=rv, allocation=each))
        return layouts

    def hearings(self, grants: Sequence[Grant]) -> list[Hearing]:
        """Each pattern of PDCCHs that the UE may hear or miss. In the first it hears them all."""
        link = self.link
        losses = tuple(link.grant_loss * link.timing.has_pdcch(nu) for nu in range(len(grants)))
        return _hearings(losses, tuple(link.mcs(each.mcs).rate is None for each in grants))

    def cases(self, design: GrantDesign) -> list[Case]:
        answers = [
            self.link.answer_errors(each.pucch_symbols, each.gamma_f) for each in design.schedule
        ]
        p_sc, p_cs, p_silence = np.array(answers, np.float64).T
        cases = []
        for each in self.hearings(design.schedule):
            lost_ack = np.where(each.silent, 1 - p_silence, p_sc)[:, None]
            feedback = FeedbackErrors(
                lost_ack, np.asarray(np.where(each.silent, p_silence, p_cs), np.float64), np.ones(1)
            )
            cases.append(Case(each.probability, feedback, each.listens, each.missed))
        return cases

    def columns(self, study: Study, design: GrantDesign) -> dict[str, Any]:
        schedule, grants = [], design.schedule
        for grant, layout in zip(grants, self.layouts(study, design), strict=True):
            derived = {"n": layout.n, "n_f": 12 * grant.pucch_symbols, "n_p": layout.n_p}
            schedule.append(
                derived | grant.model_dump() | {"pucch_symbols": grant.pucch_symbols or None}
            )
        places = {
            (g.symbols, g.prbs, g.first_prb, g.mcs, g.cdm_groups, g.repetitions) for g in grants
        }
        block = self.link.block(grants[0])
        return {
            "rounds": "uniform" if len(places) == 1 < len(grants) else "variable",
            "s": 1.0,
            "schedule": schedule,
            "transport_block_bits": block.bits,
            "code_blocks": block.code_blocks,
        }

    def error_columns(self, heard: Heard, undecoded: float) -> dict[str, Any]:
        return {
            "bler": heard.waiting.tolist(),
            "epsilon_data": heard.undecoded,
            "epsilon_missed_grant": max(undecoded - heard.undecoded, 0.0),
        }

    def forward_load(self, design: GrantDesign, period_ms: float) -> tuple[float, list[int]]:
        link, timing = self.link, self.link.timing
        ways = (tdd.BOTH, tdd.UPLINK if timing.is_uplink else tdd.DOWNLINK)
        fraction = sum(each in ways for each in timing.directions) / len(timing.directions)
        symbols = fraction * period_ms * tdd.SLOT * link.spacing_khz / 15
        loads = []
        for nu, each in enumerate(design.schedule):
            header = link.header_uses if timing.has_pdcch(nu) and not timing.is_uplink else 0
            loads.append(12 * each.prbs * each.symbols * each.repetitions + header)
        return symbols * link.symbol_uses, loads

    def warnings(self, design: GrantDesign) -> list[str]:
        link, warnings = self.link, []
        if link.timing.is_uplink:
            return []
        if link.block(design.schedule[0]).bits >= _LIMITED_BUFFER_BITS:
            warnings.append(
                f"From {_LIMITED_BUFFER_BITS:,} bits a UE's soft buffer may be limited (TS 38.212 "
                "§5.4.2.1), which the model leaves out. Retransmissions then gain less."
            )
        is_wide = any(each.prbs > _MOST_FAST_PRBS for each in design.schedule)
        if is_wide and (link.timing.capability, link.spacing_khz) == (2, 30):
            warnings.append(
                f"On more than {_MOST_FAST_PRBS} PRBs a UE may fall back to the processing time of "
                "capability 1 (TS 38.214 §5.3), which the model leaves out."
            )
        return warnings
