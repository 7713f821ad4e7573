"""A design on an OFDM grid, in symbols, resource blocks and milliseconds."""

from vlnsf_ray.readers import rivals
from vlnsf_ray.readers.on_grid import GridRound, grid_of
from vlnsf_ray.views.output import print_columns, say_wrapped
from vlnsf_ray.views.sections import print_heading, print_lines
from vlnsf_ray.wording.error_rates import undelivered_text
from vlnsf_ray.wording.numbers import number, plural
from vlnsf_ray.wording.settings import Row

_MOST_ROUNDS = 8


def print_grid(row: Row) -> None:
    """Nothing, unless the channel has a grid."""
    if (grid := grid_of(row)) is None:
        return
    print_heading("On the grid")
    blocks = plural(grid.resource_blocks, "resource block", "resource blocks")
    say_wrapped(
        f"{blocks} at {grid.spacing_khz:g} kHz. An OFDM symbol has {grid.subcarriers:,} channel "
        f"uses, and lasts {number(grid.symbol_ms, 3)} ms."
    )
    shown = grid.rounds[:_MOST_ROUNDS]
    columns = {
        "round": [str(place) for place in range(1, len(shown) + 1)],
        "symbols": [str(each.symbols) for each in shown],
        "pilots": [_pilots(each) for each in shown],
        **({} if shown[0].rv is None else {"version": [f"RV{each.rv}" for each in shown]}),
        "from [ms]": [f"{each.start * grid.symbol_ms:.3f}" for each in shown],
        "to [ms]": [f"{(each.start + each.symbols) * grid.symbol_ms:.3f}" for each in shown],
    }
    print_columns([list(columns), *zip(*columns.values(), strict=True)], header=True, indent=2)
    if len(grid.rounds) > len(shown):
        say_wrapped(f"{len(grid.rounds) - len(shown):,} more rounds follow.")
    bler = undelivered_text(row, grid.first_round_bler, 3)
    lines = [
        ("first-round BLER", bler, "not accepted after one round"),
        ("airtime", f"{row['airtime'] / grid.subcarriers:.2f}", "symbols on average"),
    ]
    if once := rivals.rival_time(row):
        lines.append(("without feedback", number(once / grid.subcarriers, 3), "symbols"))
    print_lines(lines)


def _pilots(each: GridRound) -> str:
    symbols = plural(len(each.pilot_symbols), "symbol", "symbols")
    return f"{each.n_p:,} in {symbols}" if each.n_p else "none"
