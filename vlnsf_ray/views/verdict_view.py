"""One result row against a fixed-length code, and a real code against the bounds."""

from vlnsf_ray.readers.rivals import rival_time, winner_of
from vlnsf_ray.readers.times import has_grants
from vlnsf_ray.views.output import say_wrapped, worded
from vlnsf_ray.views.sections import print_heading, print_lines
from vlnsf_ray.wording.numbers import duration
from vlnsf_ray.wording.settings import Row
from vlnsf_ray.wording.verdict import caveats, verdict


def print_verdict(row: Row) -> None:
    is_compared = row["winner"] or row["fixed_method"]
    if row["feasible"] is None or (not is_compared and (row["service_time"] or has_grants(row))):
        return
    print_heading(f"Against {'a single grant' if has_grants(row) else 'a fixed-length code'}")
    for line in (*verdict(row), *caveats([row])):
        say_wrapped(line)
    loses = row["feasible"] and winner_of(row) == "fixed-length" and rival_time(row)
    if loses and row["rounds"] == "uniform":
        how = worded(shell="--set search.rounds=variable", python='search={"rounds": "variable"}')
        say_wrapped(f"Unequal rounds may do better: add {how}")


def print_bounds(row: Row) -> None:
    """A real code beside a random one, and beside the best conceivable fixed-length one."""
    if not row["code"]:
        return
    time = row[row["objective"]] if row["feasible"] else None
    meanings = {
        "random_coding_time": "the best design for a random code",
        "fixed_blocklength": "a random code without feedback",
        "converse_blocklength": "no fixed-length code is shorter",
    }
    lines = []
    for key, meaning in meanings.items():
        if value := row[key]:
            gap = ""
            if time is not None:
                gap = (
                    f"; the design takes {abs(time / value - 1):.1%} "
                    f"{'less' if time < value else 'more'}"
                )
            lines.append(
                (key, str(value) if isinstance(value, int) else duration(value), meaning + gap)
            )
    if lines:
        print_heading("Against the bounds")
        print_lines(lines)
