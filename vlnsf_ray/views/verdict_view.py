"""One result row against a fixed-length code, and a real code against the bounds."""

from vlnsf_ray.evaluation.rows.verdicts import (
    fixed_time,
    has_approximate_baseline,
)
from vlnsf_ray.views.output import say, worded
from vlnsf_ray.views.sections import print_heading, print_lines
from vlnsf_ray.wording.numbers import duration, plural
from vlnsf_ray.wording.settings import Row


def print_verdict(row: Row) -> None:
    time, fixed = row[row["objective"]], fixed_time(row)
    if row["feasible"] is None or (row["winner"] is None and time is not None):
        return
    print_heading("Against a fixed-length code")
    if fixed is None:
        say(f"  No fixed-length code was found within {row['max_latency']} channel uses.")
        return
    _print_baseline(row)
    measure = row["objective"].replace("_", " ")
    if not row["feasible"]:
        say("  The fixed-length code wins.")
    elif row["winner"] == "variable-length":
        say(f"  Feedback wins: its average {measure} is {1 - time / fixed:.1%} less.")
    else:
        excess = time / fixed - 1
        say(f"  The fixed-length code wins: with feedback the {measure} is {excess:.1%} more.")
        if row["rounds"] == "uniform":
            how = worded(
                shell="--set search.rounds=variable", python='search={"rounds": "variable"}'
            )
            say(f"  Unequal rounds may do better: add {how}")


def print_bounds(row: Row) -> None:
    """A real code beside a random one, and beside the best conceivable fixed-length one."""
    time = row[row["objective"]] if row["feasible"] else None
    meanings = {
        "random_coding_time": "the best design for a random code",
        "converse_blocklength": "no fixed-length code is shorter",
    }
    lines = []
    for key, meaning in meanings.items():
        if value := row[key]:
            gap = ""
            if time is not None:
                gap = (
                    f"; this takes {abs(time / value - 1):.1%} {'less' if time < value else 'more'}"
                )
            lines.append(
                (key, str(value) if isinstance(value, int) else duration(value), meaning + gap)
            )
    if lines:
        print_heading("Against the bounds")
        print_lines(lines)


def _print_baseline(row: Row) -> None:
    about = "about " if has_approximate_baseline(row) else ""
    uses = plural(row["fixed_blocklength"], "channel use", "channel uses")
    kind = "random code" if row["code"] else "code"
    say(f"  Without feedback, a {kind} of {about}{uses} meets the target.")
    if about:
        say("  That length rests on a saddlepoint approximation of its bound.")
    time, q = row["fixed_time"], row["fixed_q"]
    if q is None and (row["q"] or 1) < 1:
        say("  This stored row lets only the design drop packets. Run it into a new folder.")
    elif q is not None and q < 1:
        say(
            f"  A code of {round(time / q):,} that drops {100 * (1 - q):.3g}% of the packets, as a "
            f"design may, averages {about}{time:.2f}."
        )
