"""Grants and their times, in a scheduler's words."""

from collections.abc import Mapping, Sequence
from typing import Any

from vlnsf_ray.readers.grants import Scheduled
from vlnsf_ray.readers.times import channel_keys, symbol_uses
from vlnsf_ray.wording.error_rates import undelivered_text
from vlnsf_ray.wording.numbers import milliseconds, number
from vlnsf_ray.wording.settings import Row

ERROR_PARTS = {
    "epsilon_data": "data not decoded",
    "epsilon_missed_grant": "missed grant",
    "epsilon_false_ack": "misread feedback",
}


def in_brief(schedule: Sequence[Mapping[str, Any]] | None) -> str:
    """Symbols × PRBs, any repetitions, and the MCS of each round.

    >>> in_brief([{"symbols": 2, "prbs": 11, "repetitions": 1, "mcs": 15}])
    '2×11 MCS 15'
    """
    rounds = []
    for each in schedule or ():
        repeated = f"×{each['repetitions']}" if each["repetitions"] > 1 else ""
        rounds.append(f"{each['symbols']}×{each['prbs']}{repeated} MCS {each['mcs']}")
    return " + ".join(rounds) or "-"


def time_text(row: Row, column: str, uses: float) -> str:
    """A value of one of the row's times: airtime in resource elements, and others in symbols."""
    if column == "airtime":
        return f"{uses:,.1f} resource elements"
    in_ms = milliseconds(uses / channel_keys(row)["uses_per_ms"], 3)
    return f"{uses / (symbol_uses(row) or 1):.2f} symbols ({in_ms})"


def bler_texts(row: Row) -> list[str]:
    """[round]: P[not decoded by then], when every grant is heard."""
    return [undelivered_text(row, each, 3) for each in row["bler"]]


def fields_of(each: Scheduled) -> dict[str, str]:
    """What a scheduler states of one round. A field that does not apply is "-"."""
    grant, (slot, start) = each.grant, divmod(each.starts[0], 14)
    rate = "reserved" if each.rate is None else f"{number(1024 * each.rate)}/1024"
    pucch = "-" if each.pucch is None else f"{_at(each.pucch)}+{grant.pucch_symbols}"
    return {
        "PDCCH": "-" if each.pdcch is None else _at(each.pdcch),
        "slot": _span(slot, grant.repetitions),
        "start, length": f"{start}, {grant.symbols}",
        "PRBs": f"{grant.prbs} ({_span(grant.first_prb, grant.prbs)})",
        "MCS": str(grant.mcs),
        "modulation, rate": f"{each.modulation}, {rate}",
        "TBS": f"{each.transport_block_bits:,}",
        "version": " ".join(map(str, each.versions)),
        "DMRS symbols": " ".join(map(str, each.dmrs)),
        "CDM groups": str(grant.cdm_groups),
        "PUCCH": pucch,
        "gamma_f": number(grant.gamma_f, 6),
    }


def _at(symbol: int) -> str:
    return f"slot {symbol // 14}, {symbol % 14}"


def _span(first: int, count: int) -> str:
    return str(first) if count == 1 else f"{first} to {first + count - 1}"
