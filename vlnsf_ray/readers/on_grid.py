"""A row's design on its OFDM grid, in OFDM symbols, subcarriers and resource blocks."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from vlnsf_ray.readers.times import channel_keys, timeline_of, undelivered


class GridRound(NamedTuple):
    """One HARQ round. Times and lengths are in OFDM symbols, and may be fractional."""

    start: float
    symbols: int
    feedback: float
    n_p: int
    rv: int | None
    # The indices of the OFDM symbols with pilots, counted from the end of any header.
    pilot_symbols: list[int]
    pilot_subcarriers: list[int]


class GridDesign(NamedTuple):
    resource_blocks: int
    subcarriers: int
    spacing_khz: float
    symbol_ms: float
    header_symbols: int
    rounds: list[GridRound]
    # The share of the packets sent that the receiver has not accepted after the first round.
    first_round_bler: float


def grid_of(row: Mapping[str, Any]) -> GridDesign | None:
    """The row's design on the grid. None unless it has a design and the channel is ``tdl``."""
    if row["channel"] != "tdl" or not row["schedule"]:
        return None
    # Imported here, so that other rows do not load the TDL channel.
    from vlnsf_ray.channels.tdl.channel import Tdl
    from vlnsf_ray.channels.tdl.grid import Placed

    channel = Tdl(snr_db=row["snr_db"] or 0, **channel_keys(row))
    width, rounds = channel.round_unit, []
    header = channel.header_length // width
    for each, moments in zip(row["schedule"], timeline_of(row), strict=True):
        symbols = each["n"] // width
        pilots = channel.grid.pilots(Placed(0.0, symbols - header, each["n_p"]))
        timing = moments.start / width - header, symbols, each["n_f"] / width
        places = pilots[0].tolist(), pilots[1].tolist()
        rounds.append(GridRound(*timing, each["n_p"], each["rv"], *places))
    assert channel.uses_per_ms is not None
    grid = channel.resource_blocks, width, channel.subcarrier_spacing_khz
    (bler,) = undelivered([row["delivered"][0] / row["q"]])
    return GridDesign(*grid, width / channel.uses_per_ms, header, rounds, bler)
