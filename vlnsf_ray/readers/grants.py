"""A row's grants as a scheduler would state them: slots, symbols, PRBs, MCS and DMRS."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from vlnsf_ray.readers.times import channel_keys, has_grants
from vlnsf_ray.spec.grant import Grant

_Row = Mapping[str, Any]


class Scheduled(NamedTuple):
    """A round. Times are in symbols since the start of the carrier's pattern."""

    grant: Grant
    modulation: str
    # None for a reserved MCS.
    rate: float | None
    transport_block_bits: int
    # Counted from the start of the slot.
    dmrs: list[int]
    # The first symbol and the redundancy version in each of its slots.
    starts: Sequence[int]
    versions: Sequence[int]
    pdcch: int | None
    pucch: int | None
    decoded: int


class SlotDesign(NamedTuple):
    """The ``rounds`` of a design, and the best grant that is sent ``once``, if there is one."""

    rounds: list[Scheduled]
    once: Scheduled | None
    arrival: int
    deadline: int
    # One letter for each symbol of the pattern: D, U, G for a guard, or B for both under FDD.
    directions: str
    resource_blocks: int
    control_symbols: int
    symbol_ms: float


def all_have_grants(rows: Iterable[_Row]) -> bool:
    """Whether there are rows, and a view of them all can speak of grants."""
    return {has_grants(row) for row in rows} == {True}


def slots_of(row: _Row) -> SlotDesign | None:
    """None unless the row has a design of grants."""
    if not has_grants(row) or not row["schedule"]:
        return None
    # Imported here, so that other rows do not load the channel.
    from vlnsf_ray.channels.nr.channel import Pdsch, Pusch
    from vlnsf_ray.channels.nr.mcs import MODULATIONS

    keys: dict[str, Any] = channel_keys(row) | {"snr_db": row["snr_db"] or 0}
    link = (Pusch if row["channel"] == "pusch" else Pdsch)(**keys).grant_link

    def scheduled(schedule: Sequence[_Row]) -> tuple[int, list[Scheduled]]:
        stated = ({k: r[k] for k in Grant.model_fields if r[k] is not None} for r in schedule)
        grants, rounds = [Grant(**each) for each in stated], []
        arrival, placements = link.timing.place(grants)
        for grant, placed in zip(grants, placements, strict=True):
            own = link.allocation(grant, placed.start, link.block(grants[0]))
            rounds.append(
                Scheduled(
                    grant,
                    modulation=MODULATIONS[own.bits_per_symbol],
                    rate=link.mcs(grant.mcs).rate,
                    transport_block_bits=own.block.bits,
                    dmrs=[placed.start % 14 + symbol for symbol in own.dmrs],
                    starts=own.starts,
                    versions=own.versions,
                    pdcch=placed.pdcch,
                    pucch=placed.pucch,
                    decoded=placed.decoded,
                )
            )
        return arrival, rounds

    arrival, rounds = scheduled(row["schedule"])
    once = None
    if row.get("code_schedule") and len(rounds) > 1:
        own_arrival, (once,) = scheduled(row["code_schedule"])
        # Its worst arrival may be another one, and only the time since the arrival is compared.
        once = once._replace(decoded=once.decoded - own_arrival + arrival)
    return SlotDesign(
        rounds,
        once,
        arrival,
        deadline=arrival + row["max_latency"] // link.symbol_uses,
        directions=link.timing.directions,
        resource_blocks=link.resource_blocks,
        control_symbols=link.timing.control_symbols,
        symbol_ms=15 / (14 * link.spacing_khz),
    )
