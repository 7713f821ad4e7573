"""The page's table of studies: which columns are worth showing, and the text of each cell."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

from vlnsf_ray.readers import rivals
from vlnsf_ray.readers.code_names import name_code
from vlnsf_ray.readers.error_limits import has_only_a_limit
from vlnsf_ray.readers.grants import all_have_grants
from vlnsf_ray.readers.times import times_shown
from vlnsf_ray.report.points import Point, error_parts
from vlnsf_ray.report.sweep import Sweep
from vlnsf_ray.wording.error_rates import epsilon_text
from vlnsf_ray.wording.numbers import duration, number
from vlnsf_ray.wording.selection import spread
from vlnsf_ray.wording.settings import Setting, axis_label, value_of

# A browser lays out this many rows in about a second. results.csv has them all.
MOST_ROWS = 2_000
_MOST_ROUNDS = 40
_BOUNDS = ("random_coding_time", "converse_blocklength")


@dataclass(frozen=True)
class Heading:
    symbol: str
    subscript: str = ""
    hint: str = ""


@dataclass(frozen=True)
class Cell:
    text: str
    # What the column sorts by; empty where the text itself will do.
    key: str = ""


@dataclass(frozen=True)
class Line:
    status: str
    outcome: str
    note: str
    # Where the settings do not name its generators.
    code: str
    settings: Sequence[Cell]
    times: Sequence[Cell]
    design: Sequence[Cell]
    # (part, its name and value, its share in per cent)
    budget: Sequence[tuple[str, str, float]]
    round_headings: Sequence[Heading]
    rounds: Sequence[Sequence[str]]
    rounds_left_out: int


@dataclass(frozen=True)
class Table:
    settings: Sequence[Heading]
    times: Sequence[Heading]
    design: Sequence[Heading]
    lines: Sequence[Line]


def _fixed(digits: int) -> Callable[[float], str]:
    return lambda value: f"{value:.{digits}f}"


_brief = partial(number, digits=3)

_TIMES = {
    "service_time": Heading("service time", hint="average, in channel uses"),
    "receiver_latency": Heading("receiver latency", hint="average, in channel uses"),
    "airtime": Heading("airtime", hint="average channel uses occupied, feedback included"),
    "delivery_time": Heading("delivery time", hint="average channel uses until decoding"),
    "fixed_blocklength": Heading(
        "fixed length", hint="the shortest random code that meets the target"
    ),
    "code_blocklength": Heading("sent once", hint="the shortest length of the same code"),
    "code_time": Heading("sent once, time", hint="its least average, with any dropped packets"),
    "fixed_time": Heading("fixed time", hint="the least average if it drops packets too"),
    "random_coding_time": Heading("random code", hint="the best design's time with a random code"),
    "converse_blocklength": Heading("converse", hint="no fixed-length code is shorter"),
}
_DESIGN: dict[str, tuple[Heading, Callable[[float], str]]] = {
    "service_time_ms": (Heading("service time [ms]", hint="average"), _brief),
    "receiver_latency_ms": (Heading("latency [ms]", hint="average, at the receiver"), _brief),
    "delivery_time_ms": (Heading("delivery [ms]", hint="average, until decoding"), _brief),
    "transmissions": (Heading("sent", hint="the average number of rounds sent"), number),
    "devices": (Heading("devices", hint="that fit, without packing losses or queueing"), number),
    "rate": (Heading("rate", hint="bits delivered a channel use of airtime"), _brief),
    "ebn0_db": (Heading("Eb/N0 [dB]", hint="forward energy a delivered bit"), _fixed(2)),
    "max_rounds": (Heading("rounds", hint="the most that a packet may use"), _brief),
    "n_tot": (Heading("n", "tot", "channel uses a round"), _brief),
    "n_f": (Heading("n", "f", "channel uses of feedback a round"), _brief),
    "n_p": (Heading("n", "p", "pilots a fading block"), _brief),
    "gamma_dec": (Heading("γ", "dec", "decoding threshold, in nats"), _fixed(2)),
    "gamma_f": (Heading("γ", "f", "feedback threshold"), _fixed(2)),
    "q": (Heading("q", hint="share of packets sent"), number),
    "s": (Heading("s", hint="scale of the decoding metric"), _brief),
    "p_sc": (Heading("p", "s→c", "ACK heard as NACK"), partial(number, digits=2)),
    "p_cs": (Heading("p", "c→s", "NACK heard as ACK"), partial(number, digits=2)),
    "epsilon": (Heading("ε", hint="the estimate; without a design, the lowest reached"), _brief),
    "epsilon_upper": (Heading("ε", "99%", "one-sided 99% confidence limit"), _brief),
}
_ROUND = {
    "symbols": Heading("symbols"),
    "prbs": Heading("PRBs"),
    "first_prb": Heading("from"),
    "mcs": Heading("MCS"),
    "cdm_groups": Heading("CDM groups"),
    "repetitions": Heading("repetitions"),
    "pucch_symbols": Heading("PUCCH"),
    "n": Heading("n"),
    "n_f": Heading("n", "f"),
    "n_p": Heading("n", "p"),
    "rv": Heading("RV"),
    "gamma_dec": Heading("γ", "dec"),
    "gamma_f": Heading("γ", "f"),
}
# A column in which every study has this value says nothing.
_NEUTRAL = {"n_p": 0, "q": 1, "s": 1, "p_sc": 0, "p_cs": 0}


def build_table(sweep: Sweep) -> Table:
    points = spread(sweep.points, MOST_ROWS)
    drops = any(point.baseline_drops for point in points)
    design = [
        column
        for column in _DESIGN
        if any(point.row[column] not in (None, _NEUTRAL.get(column)) for point in points)
    ]
    times = times_shown([point.row for point in points])
    times += rivals.sent_once_columns([point.row for point in points])
    if not all_have_grants(point.row for point in points):
        times += ["fixed_blocklength", *["fixed_time"] * drops]
    times += [column for column in _BOUNDS if any(point.row[column] for point in points)]
    return Table(
        [Heading(axis_label(name)) for name in sweep.swept],
        [_TIMES[column] for column in times],
        [_DESIGN[column][0] for column in design],
        [_line(point, sweep.swept_settings(point), times, design) for point in points],
    )


def _time_cell(point: Point, column: str) -> Cell:
    if column.endswith("_blocklength"):
        return sortable_cell(number(point.row[column]), point.row[column])
    time = point.fixed_time if column == "fixed_time" else point.designed(column)
    time = point.row[column] if column in (*_BOUNDS, "code_time") else time
    return sortable_cell(duration(time, point.row.get(f"{column}_stderr")), time)


def _design_cell(point: Point, column: str) -> Cell:
    row = point.row
    if column == "epsilon" and has_only_a_limit(row):
        return sortable_cell(epsilon_text(row, 3), row["epsilon_upper"])
    return sortable_cell(
        "" if row[column] is None else _DESIGN[column][1](row[column]), row[column]
    )


def _outcome(point: Point) -> str:
    if not (point.time and point.row["winner"]):
        return point.status
    if rivals.uses_no_feedback(point.row):
        return "one round, no feedback"
    winner = rivals.winner_of(point.row)
    return f"{winner} wins" if winner else "verdict out of date"


def _line(
    point: Point, settings: Mapping[str, Setting], times: Sequence[str], design: Sequence[str]
) -> Line:
    row = point.row
    schedule = point.schedule if point.has_unequal_rounds or point.has_versions else []
    stated = [name for name in _ROUND if any(each.get(name) is not None for each in schedule)]
    code = name_code(row["code"]).full if row["code"] else ""
    return Line(
        status=point.status,
        outcome=_outcome(point),
        note="; ".join(filter(None, (row["reason"], row["warning"]))),
        code=code if code != point.settings.get("code") else "",
        settings=[
            sortable_cell(value_of(name, value, digits=4), value)
            for name, value in settings.items()
        ],
        times=[_time_cell(point, column) for column in times],
        design=[_design_cell(point, column) for column in design],
        budget=[
            (part, f"{error_parts([point])[part]} {_brief(row[part])}", share)
            for part, share in point.error_shares().items()
        ],
        round_headings=[_ROUND[name] for name in stated],
        rounds=[
            [sortable_cell(number(each[name]), each[name]).text for name in stated]
            for each in schedule[:_MOST_ROUNDS]
        ],
        rounds_left_out=max(len(schedule) - _MOST_ROUNDS, 0),
    )


def sortable_cell(text: str, value: Setting) -> Cell:
    if not isinstance(value, int | float):
        return Cell("–" if value is None else text)
    return Cell(text, "Infinity" if value == math.inf else f"{value:.9g}")
