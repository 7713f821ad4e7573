"""A design of grants, with a column for each round."""

from vlnsf_ray.readers.grants import slots_of
from vlnsf_ray.views.output import print_columns, say_wrapped
from vlnsf_ray.views.sections import print_heading
from vlnsf_ray.wording.grants import bler_texts, fields_of
from vlnsf_ray.wording.numbers import plural
from vlnsf_ray.wording.settings import Row

# The columns that fit a terminal beside the labels.
_MOST_COLUMNS = 4


def print_grants(row: Row) -> None:
    """The row must have a design."""
    design = slots_of(row)
    assert design is not None
    print_heading("Grants")
    rounds = {f"round {nu}": each for nu, each in enumerate(design.rounds, start=1)}
    if design.once and len(rounds) < _MOST_COLUMNS:
        rounds["or sent once"] = design.once
    columns = [
        fields_of(each)
        | {
            "decoded [ms]": f"{(each.decoded - design.arrival) * design.symbol_ms:.3f}",
            "BLER": bler,
        }
        for each, bler in zip(rounds.values(), [*bler_texts(row), "-"], strict=False)
    ]
    lines = [[label, *(column[label] for column in columns)] for label in columns[0]]
    shown = [line for line in lines if set(line[1:]) != {"-"}]
    print_columns([["", *rounds], *shown], align="<", header=True, indent=2)
    slot, symbol = divmod(design.arrival, 14)
    say_wrapped(
        f"Slots and symbols count from 0, and the packet arrives in slot {slot}, symbol {symbol}. "
        f"It has {plural(row['code_blocks'], 'code block', 'code blocks')}. The BLER is the chance "
        "that it is still undecoded after the round, if no grant is missed."
    )
