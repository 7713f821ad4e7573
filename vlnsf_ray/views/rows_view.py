"""The rows of any command, as that command prints them."""

import pyarrow as pa

from vlnsf_ray.spec.command import FixedLength, Simulate
from vlnsf_ray.store.layouts import command_of
from vlnsf_ray.views.campaign_view import print_results
from vlnsf_ray.views.fixed_length_view import print_fixed_lengths
from vlnsf_ray.views.simulation_view import print_simulations


def print_rows(table: pa.Table, *, as_json: bool = False, limit: int | None = None) -> None:
    """One row in full, several as a table of at most ``limit`` lines, or JSON."""
    command = command_of(table.column_names)
    if as_json or not len(table) or command not in (FixedLength.name, Simulate.name):
        print_results(table, as_json=as_json, limit=limit)
    elif command == FixedLength.name:
        print_fixed_lengths(table.to_pylist(), limit)
    else:
        print_simulations(table.to_pylist(), limit)
