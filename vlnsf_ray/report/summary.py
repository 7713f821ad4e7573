"""The words at the top of the page: the question, the answer, and what needs attention."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from vlnsf_ray.readers import rivals
from vlnsf_ray.readers.error_limits import has_only_a_limit
from vlnsf_ray.readers.times import has_grants, symbol_uses, times_shown
from vlnsf_ray.readers.verdicts import is_too_close
from vlnsf_ray.report.points import Point
from vlnsf_ray.report.sweep import Axis, Sweep
from vlnsf_ray.wording.error_rates import epsilon_text, how_measured, undelivered_text
from vlnsf_ray.wording.grants import in_brief, time_text
from vlnsf_ray.wording.numbers import duration, number, plural
from vlnsf_ray.wording.settings import name_of, time_label, value_of
from vlnsf_ray.wording.verdict import verdict as against_rival

_MOST_VALUES_LISTED = 6
_MOST_NOTES = 20


@dataclass(frozen=True)
class Tile:
    value: str
    label: str


@dataclass(frozen=True)
class Note:
    """Studies that share a warning, or a reason for having no design."""

    text: str
    where: str


@dataclass(frozen=True)
class Notes:
    kind: str
    heading: str
    notes: Sequence[Note]
    left_out: int


def question(sweep: Sweep) -> list[Tile]:
    """The swept settings, then the constant ones."""
    return [
        *(Tile(_range_of(axis), name_of(axis.name)) for axis in sweep.axes),
        *(Tile(f"as {name_of(leader)}", name_of(each)) for each, leader in sweep.followers.items()),
        *(
            Tile(value_of(each, value, unit=True), name_of(each))
            for each, value in sweep.constants.items()
        ),
    ]


def _range_of(axis: Axis) -> str:
    def shown(place: int, *, unit: bool = True) -> str:
        return value_of(axis.name, axis.values[place], unit=unit, digits=4)

    ranged = len(axis.numbers)
    if len(axis.values) <= _MOST_VALUES_LISTED:
        # The name of a code has commas of its own.
        return ("; " if axis.name == "code" else ", ").join(map(shown, range(len(axis.values))))
    if ranged < len(axis.values) - 1:
        return f"{len(axis.values):,} values"
    text = f"{shown(0, unit=False)} to {shown(ranged - 1)} ({ranged:,} values)"
    return text if ranged == len(axis.values) else f"{text}, {shown(-1)}"


def verdict(points: Sequence[Point]) -> str:
    """The answer in a sentence or two."""
    if not points:
        return "No study has finished yet."
    if len(points) == 1:
        return _verdict_of(points[0])
    rows = [point.row for point in points]
    wins = Counter(map(rivals.winner_of, rows))
    variable, fixed = wins["variable-length"], wins["fixed-length"]
    outdated = sum(map(rivals.has_outdated_verdict, rows))
    if not variable and not fixed:
        if outdated:
            return "No winner is named, since the stored comparisons are out of date."
        return "No study found a code that meets its target."
    if len(points) in (variable, fixed):
        answer = f"The {'variable' if variable else 'fixed'}-length code wins in every study."
    else:
        won, lost = (f"{amount:,}" if amount else "none" for amount in (variable, fixed))
        answer = (
            f"The variable-length code wins in {won} of {len(points):,} studies, the fixed-length "
            f"code in {lost}."
        )
    counts = {
        "it is too close to call": sum(map(rivals.is_close_call, rows)),
        "the best design has one round, and so uses no feedback": sum(
            map(rivals.uses_no_feedback, rows)
        ),
        "feedback saves airtime, but packets arrive later": sum(map(_waits_longer, points)),
        "the stored comparison is out of date": outdated,
    }
    remarks = (f" In {count:,} {text}." for text, count in counts.items() if count)
    return answer + "".join(remarks)


def _waits_longer(point: Point) -> bool:
    saves_airtime = point.objective == "airtime" and (point.saving or 0) > 0
    return saves_airtime and rivals.arrives_later(point.row)


def _verdict_of(point: Point) -> str:
    if point.status == "failed":
        return "The study failed. Running the campaign again retries it."
    if is_too_close(point.row):
        return "The packet limit came before the design was shown to meet the target."
    design = "No variable-length design was found that meets the target."
    if point.time is not None:
        time = f"{point.time:,.1f} channel uses{_in_ms(point, point.objective)}"
        if has_grants(point.row):
            time = time_text(point.row, point.objective, point.time)
        design = f"The best design has an {time_label([point.objective])} of {time}."
    is_compared = point.row["winner"] or point.row["fixed_method"]
    return " ".join([design, *(against_rival(point.row) if is_compared else [])])


def _in_ms(point: Point, time: str) -> str:
    milliseconds = point.row[f"{time}_ms"]
    return "" if milliseconds is None else f" ({number(milliseconds, 3)} ms)"


def tiles(points: Sequence[Point]) -> list[Tile]:
    """The headline numbers: one study's design, or the range of many."""
    designs = [point for point in points if point.status == "feasible"]
    if not designs:
        return []
    if len(points) == 1:
        return _tiles_of(points[0])
    times = [point.time for point in designs if point.time is not None]
    savings = [point.saving for point in designs if point.saving is not None]
    label = time_label(point.objective for point in designs)
    shown = [
        Tile(f"{len(designs):,} of {len(points):,}", "studies have a design"),
        Tile(_span(times, "{:,.1f}"), f"{label}, in channel uses"),
    ]
    if savings:
        shown.append(Tile(_span(savings, "{:+.0f}%"), "time saved over a fixed-length code"))
    return shown


def _span(values: Sequence[float], pattern: str) -> str:
    ends = dict.fromkeys(
        pattern.format(end).replace("-", "−") for end in (min(values), max(values))
    )
    return " to ".join(ends)


def _epsilon_tile(point: Point) -> Tile:
    row = point.row
    label = f"ε, with 99% limit {number(row['epsilon_upper'], 3)}"
    if has_only_a_limit(row):
        label = "ε, at 99% confidence"
    if row["method"]:
        label += f", from {how_measured(row)}"
    return Tile(epsilon_text(row, 3), label)


def _time_tile(point: Point, time: str) -> Tile:
    row, uses, unit = point.row, 1, _in_ms(point, time)
    if has_grants(row) and time == "airtime":
        unit = ", in resource elements"
    elif has_grants(row):
        uses, unit = symbol_uses(row) or 1, f", in symbols{unit}"
    value = duration(row[time] / uses, (row[f"{time}_stderr"] or 0) / uses)
    return Tile(value, time_label([time]) + unit)


def _tiles_of(point: Point) -> list[Tile]:
    row = point.row
    most = plural(row["max_rounds"], "round", "rounds")
    if row["max_rounds"] == 1:
        rounds = Tile(most, "without feedback")
    elif has_grants(row):
        rounds = Tile(most, f"at most: {in_brief(point.schedule)}")
    elif point.has_unequal_rounds:
        rounds = Tile(most, "at most, of unequal length")
    else:
        rounds = Tile(most, f"at most, of {row['n_tot']} channel uses")
    shown = [
        *(_time_tile(point, time) for time in times_shown([row])),
        _epsilon_tile(point),
        rounds,
    ]
    if grid := point.grid:
        lengths = " + ".join(str(each.symbols) for each in grid.rounds[:_MOST_VALUES_LISTED])
        lengths += " + …" * (len(grid.rounds) > _MOST_VALUES_LISTED)
        shown.append(Tile(lengths, "OFDM symbols in the rounds"))
        shown.append(Tile(undelivered_text(row, grid.first_round_bler, 3), "first-round BLER"))
    if row["code_blocklength"] and not has_grants(row):
        shown.append(Tile(f"{row['code_blocklength']:,}", "the same code sent once"))
    if row["devices"] is not None:
        shown.append(Tile(f"{row['devices']:,}", "devices fit, without packing losses or queueing"))
    if row["random_coding_time"]:
        label = f"{time_label([point.objective])} with a random code"
        shown.append(Tile(f"{row['random_coding_time']:,.1f}", label))
    if row["converse_blocklength"]:
        shown.append(Tile(f"{row['converse_blocklength']:,}", "no fixed-length code is shorter"))
    if row["rate"] is not None:
        energy = "" if row["ebn0_db"] is None else f", at Eb/N0 {row['ebn0_db']:.1f} dB"
        shown.append(Tile(number(row["rate"], 3), f"bits a channel use{energy}"))
    return shown


def attention(sweep: Sweep) -> list[Notes]:
    """Failures, warnings and infeasible studies, with those of equal text put together."""
    kinds: tuple[tuple[str, str, Callable[[Point], str | None]], ...] = (
        ("failed", "failed; running again retries", lambda point: _reason(point, "failed")),
        ("warning", "with a warning", lambda point: point.row["warning"]),
        ("infeasible", "infeasible", lambda point: _reason(point, "infeasible")),
    )
    found = []
    for kind, heading, text_of in kinds:
        by_text: dict[str, list[Point]] = {}
        for point in sweep.points:
            if text := text_of(point):
                by_text.setdefault(text, []).append(point)
        commonest = sorted(by_text.items(), key=lambda item: -len(item[1]))[:_MOST_NOTES]
        total = sum(map(len, by_text.values()))
        if total:
            notes = [Note(text, _where(sweep, points)) for text, points in commonest]
            left_out = total - sum(len(points) for _, points in commonest)
            title = f"{plural(total, 'study', 'studies')} {heading}"
            found.append(Notes(kind, title, notes, left_out))
    return found


def _reason(point: Point, status: str) -> str | None:
    return (point.row["reason"] or status) if point.status == status else None


def _where(sweep: Sweep, points: Sequence[Point]) -> str:
    first = sweep.label(points[0])
    return first if len(points) == 1 else f"{first}, and {len(points) - 1:,} more"
