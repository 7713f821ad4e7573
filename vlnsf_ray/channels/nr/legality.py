"""Whether a gNB can signal some grants. Each rule names its clause, and the nearest legal value."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from vlnsf_ray.channels.layouts import HIGHEST_RATE, TransportBlock
from vlnsf_ray.channels.nr.link import GrantLink, Pucch
from vlnsf_ray.channels.nr.mcs import MODULATIONS
from vlnsf_ray.channels.nr.timing import NoRoomError
from vlnsf_ray.spec.grant import MOST_GRANTS, Grant
from vlnsf_ray.spec.study import Requirement

REPETITIONS = (1, 2, 4, 8)


class Fault(NamedTuple):
    """A broken rule: the round, counted from 0, its key, and the cause with the cure."""

    number: int | None
    key: str
    text: str


def first_fault(link: GrantLink, need: Requirement, grants: Sequence[Grant]) -> Fault | None:
    """The first rule that ``grants`` break. Later rules rely on the earlier ones."""
    return next(_faults(link, need, grants), None)


def _faults(link: GrantLink, need: Requirement, grants: Sequence[Grant]) -> Iterator[Fault]:
    if len(grants) > MOST_GRANTS:
        yield Fault(None, "", f"{len(grants)} rounds are too many; give at most {MOST_GRANTS}")
    for number, grant in enumerate(grants):
        rules = [_in_time(link, grant), _in_frequency(link, grant), _of_fields(link, grant)]
        rules.append(_of_answer(link, grant, is_last=number == len(grants) - 1))
        if number:
            rules.append(_of_later_round(link, grant, link.block(grants[0])))
        else:
            rules.append(_of_first_round(link, grant, need.bits))
        for rule in rules:
            yield from (Fault(number, key, text) for key, text in rule)
    yield from _of_timing(link, need, grants)


_Broken = Iterator[tuple[str, str]]


def _nearest(value: int, legal: Iterable[int]) -> int | None:
    return min(legal, key=lambda each: (abs(each - value), each), default=None)


def _clause(link: GrantLink, downlink: str, uplink: str) -> str:
    return f"TS 38.214 §{uplink if link.timing.is_uplink else downlink}"


def _in_time(link: GrantLink, grant: Grant) -> _Broken:
    timing, lengths = link.timing, link.lengths
    clause = _clause(link, "5.1.2.1", "6.1.2.1")
    if grant.symbols not in lengths:
        after = "" if timing.is_uplink else f" after control_symbols = {timing.control_symbols}"
        rule = (
            f"mapping {timing.mapping} has {lengths[0]} to {lengths[-1]} symbols in a slot{after}"
        )
        nearest = _nearest(grant.symbols, lengths)
        yield "symbols", f"{grant.symbols} is not allowed, as {rule} ({clause}); give {nearest}"
    if grant.repetitions not in REPETITIONS:
        nearest = _nearest(grant.repetitions, REPETITIONS)
        rule = f"the aggregation factor is 1, 2, 4 or 8 ({clause})"
        yield "repetitions", f"{grant.repetitions} is not allowed, as {rule}; give {nearest}"


def _in_frequency(link: GrantLink, grant: Grant) -> _Broken:
    width, clause = link.resource_blocks, _clause(link, "5.1.2.2.2", "6.1.2.2.2")
    rule = f"the carrier has resource_blocks = {width} ({clause})"
    if not 1 <= grant.prbs <= width:
        yield "prbs", f"{grant.prbs} do not fit, as {rule}; give {min(max(grant.prbs, 1), width)}"
    if not 0 <= grant.first_prb <= width - grant.prbs:
        nearest = min(max(grant.first_prb, 0), width - grant.prbs)
        yield (
            "first_prb",
            f"{grant.prbs} PRBs from {grant.first_prb} do not fit, as {rule}; give {nearest}",
        )


def _of_fields(link: GrantLink, grant: Grant) -> _Broken:
    if grant.mcs not in range(32):
        rule = f"an MCS table has the indices 0 to 31 ({_clause(link, '5.1.3.1', '6.1.4.1')})"
        nearest = _nearest(grant.mcs, (k for k in range(32) if link.mcs(k).rate))
        yield "mcs", f"{grant.mcs} is not allowed, as {rule}; give {nearest}"
    if grant.rv not in range(4):
        rule = "the redundancy versions are 0 to 3 (TS 38.212 §5.4.2.1)"
        yield "rv", f"{grant.rv} is not allowed, as {rule}; give {_nearest(grant.rv, range(4))}"
    clause = _clause(link, "5.1.6.2", "6.2.2")
    if grant.cdm_groups not in (1, 2):
        rule, nearest = (
            f"type 1 DMRS has two CDM groups ({clause})",
            _nearest(grant.cdm_groups, (1, 2)),
        )
        yield "cdm_groups", f"{grant.cdm_groups} is not allowed, as {rule}; give {nearest}"
    if not link.elements(grant.symbols, grant.cdm_groups):
        yield "cdm_groups", f"2 leave no data in a grant of one symbol ({clause}); give 1"


def _of_answer(link: GrantLink, grant: Grant, *, is_last: bool) -> _Broken:
    if link.timing.is_uplink or is_last:
        cause = (
            "a gNB needs no answer to a PUSCH"
            if link.timing.is_uplink
            else "the last round is not answered"
        )
        if grant.pucch_symbols:
            yield "pucch_symbols", f"{cause}; omit it"
        if grant.gamma_f is not None:
            yield "gamma_f", f"{cause}; omit it"
    elif grant.pucch_symbols not in (1, 2):
        rule, nearest = (
            "format 0 has 1 or 2 symbols (TS 38.211 §6.3.2.1)",
            _nearest(grant.pucch_symbols, (1, 2)),
        )
        yield "pucch_symbols", f"{grant.pucch_symbols} is not allowed, as {rule}; give {nearest}"
    elif isinstance(link.answers, Pucch) and (grant.gamma_f is None or grant.gamma_f < 0):
        yield (
            "gamma_f",
            "the gNB needs a threshold on the PUCCH's energy; give 0 or more, such as 12",
        )


def carries(link: GrantLink, grant: Grant, bits: int) -> bool:
    """Whether ``grant``, as a first round, holds ``bits`` at a rate that a receiver must decode."""
    if link.mcs(grant.mcs).rate is None or (block := link.block(grant)).bits < bits:
        return False
    return block.bits_with_crcs <= HIGHEST_RATE * link.coded_bits(grant)


def _of_first_round(link: GrantLink, grant: Grant, bits: int) -> _Broken:
    clause = _clause(link, "5.1.3.2", "6.1.4.2")
    if grant.rv:
        rule = "a first transmission has version 0, which decodes alone (TS 38.212 §5.4.2.1)"
        yield "rv", f"{grant.rv} is not allowed, as {rule}; give 0"
    if carries(link, grant, bits):
        return
    if link.mcs(grant.mcs).rate is None:
        cause = f"{grant.mcs} is reserved for retransmissions, and gives no block size ({clause})"
    elif (block := link.block(grant)).bits < bits:
        size = f"a transport block of {block.bits:,} bits ({clause})"
        cause = f"{grant.mcs} gives {size}, too few for {bits:,}"
    else:
        rate = block.bits_with_crcs / link.coded_bits(grant)
        cause = f"{grant.mcs} gives a code rate of {rate:.3f}, over 0.95 (TS 38.214 §5.1.3)"
    yield "mcs", f"{cause}; {_cure_of_size(link, grant, bits)}"


def _cure_of_size(link: GrantLink, grant: Grant, bits: int) -> str:
    cures = []
    for key, values in (("mcs", range(32)), ("prbs", range(1, link.resource_blocks + 1))):
        legal = (k for k in values if carries(link, grant.model_copy(update={key: k}), bits))
        if (nearest := _nearest(getattr(grant, key), legal)) is not None:
            cures.append(f"{key} = {nearest}")
    return (
        f"give {', or '.join(cures)}" if cures else "give more symbols, more PRBs and a higher MCS"
    )


def _of_later_round(link: GrantLink, grant: Grant, block: TransportBlock) -> _Broken:
    def fits(index: int) -> bool:
        return (
            link.mcs(index).rate is None
            or link.block(grant.model_copy(update={"mcs": index})) == block
        )

    if fits(grant.mcs):
        return
    own, width = link.block(grant), link.mcs(grant.mcs).bits_per_symbol
    reserved = next(k for k in range(32) if link.mcs(k) == (width, None))
    cure = f"{reserved}, which is reserved and names only {MODULATIONS[width]}"
    if (
        same := _nearest(grant.mcs, (k for k in range(32) if link.mcs(k).rate and fits(k)))
    ) is not None:
        cure = f"{same}, or {cure}"
    yield (
        "mcs",
        (
            f"{grant.mcs} gives {own.bits:,} bits on base graph {own.base_graph}, but a "
            f"retransmission must keep the first round's {block.bits:,} on graph "
            f"{block.base_graph} ({_clause(link, '5.1.3.2', '6.1.4.2')}); give {cure}"
        ),
    )


def _of_timing(link: GrantLink, need: Requirement, grants: Sequence[Grant]) -> Iterator[Fault]:
    try:
        duration = link.timing.place(grants).duration
    except NoRoomError as error:
        yield _without_room(link, grants, error)
        return
    if duration * link.symbol_uses > need.max_latency:
        which = " for the worst arrival" if link.timing.arrival is None else ""
        in_ms = duration * 15 / (14 * link.spacing_khz)
        text = (
            f"its last round is decoded after {duration} symbols{which}, and the deadline is after "
            f"{need.max_latency // link.symbol_uses}; give fewer or shorter rounds, or "
            f"max_latency_ms = {in_ms + 5e-4:.3f}"
        )
        yield Fault(None, "", text)


def _without_room(link: GrantLink, grants: Sequence[Grant], error: NoRoomError) -> Fault:
    grant, number = grants[error.number], error.number
    rule = "a transmission needs symbols of its own direction within a slot (TS 38.213 §11.1)"

    def has_room(key: str, value: int) -> bool:
        try:
            link.timing.place([*grants[:number], grant.model_copy(update={key: value})])
        except NoRoomError:
            return False
        return True

    keys = {"repetitions": REPETITIONS, "symbols": link.lengths, "pucch_symbols": (1,)}
    for key, values in keys.items():
        if (
            nearest := _nearest(getattr(grant, key), (k for k in values if has_room(key, k)))
        ) is not None:
            return Fault(
                number,
                key,
                f"{getattr(grant, key)} fit nowhere in tdd_pattern, as {rule}; give {nearest}",
            )
    cure = "change tdd_pattern or special_slot, or give fewer rounds, symbols and repetitions"
    return Fault(number, "", f"its {error.part} fits nowhere in tdd_pattern, as {rule}; {cure}")
