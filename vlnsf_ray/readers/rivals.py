"""Reading a result row's comparison with its rival, the same way in every view.

The rival is the fixed-length code, without feedback, that the HARQ design has to beat. For a real
code it is the same code sent once. For a random code it is a fixed-length random code.
"""

import json
from collections.abc import Mapping, Sequence
from typing import Any

from vlnsf_ray.readers.grants import all_have_grants
from vlnsf_ray.readers.times import has_grants

_Row = Mapping[str, Any]

# Values of ``fixed_method``.
SADDLEPOINT, RCU, RCUS, UNSCALED_RCUS = "saddlepoint RCU", "RCU", "RCUs", "RCUs at s = 1"
# Starts the warning of a row whose design and rival have times within each other's error bars.
CLOSE_CALL = "The winner is too close to call"
# Every column that the functions in this module read.
RIVAL_COLUMNS = (
    *("channel", "channel_parameters", "code", "feasible", "trials", "max_rounds", "q", "winner"),
    *("fixed_blocklength", "fixed_time", "fixed_q", "fixed_method", "warning"),
    *("code_blocklength", "code_time", "code_delivery_time", "objective", "delivery_time"),
)


def fixed_time(row: _Row) -> float | None:
    """The fixed-length random code's mean time, or its length in rows from release 0.1.0."""
    time: float | None = row["fixed_time"] or row["fixed_blocklength"]
    return time


def compared_time(objective: str) -> str:
    """The column by which a design and its rival are compared.

    Receiver latency includes feedback that follows the decoding, of which a code that is sent once
    has none. The time of decoding is the like of it.
    """
    return "delivery_time" if objective == "receiver_latency" else objective


def design_time(row: _Row) -> float | None:
    """The design's value of ``compared_time``. Release 0.3.0 or earlier compared the objective."""
    time: float | None = row[compared_time(row["objective"])] or row[row["objective"]]
    return time


def rival_time(row: _Row) -> float | None:
    """The rival's value of ``compared_time``, if a fixed length meets the target."""
    return row["code_time"] if row["code"] else fixed_time(row)


def rival_delivery_time(row: _Row) -> float | None:
    """The time at which the rival is decoded. Dropping packets does not make that sooner."""
    if row["code"]:
        return row["code_delivery_time"] or row["code_blocklength"] or None
    time = fixed_time(row)
    return time and round(time / (row["fixed_q"] or 1))


def arrives_later(row: _Row) -> bool:
    """Whether the design's packets are decoded later, on average, than the rival's."""
    ours, theirs = row["delivery_time"], rival_delivery_time(row)
    return bool(ours and theirs and ours > theirs)


def is_shortened(time: float | None, length: int | None) -> bool:
    """Whether dropping packets brings a code's average time visibly under its length."""
    return bool(time and length and time < length - 0.05)


def sent_once_columns(rows: Sequence[_Row]) -> list[str]:
    """The columns of a real code's rival that are worth showing."""
    once = [row for row in rows if row["code_blocklength"]]
    if all_have_grants(once):
        # A grant's length leaves out its PDCCH and its waits.
        return ["code_time"]
    if any(is_shortened(row["code_time"], row["code_blocklength"]) for row in once):
        return ["code_blocklength", "code_time"]
    return ["code_blocklength"] if once else []


def uses_no_feedback(row: _Row) -> bool:
    """Whether the target is met by a design of one round, which is a fixed-length code itself."""
    return bool(row["feasible"] and row["max_rounds"] == 1)


def is_close_call(row: _Row) -> bool:
    return CLOSE_CALL in (row["warning"] or "")


def is_binary_awgn(row: _Row) -> bool:
    """Whether the channel is bi-AWGN, or AWGN with QPSK, whose I and Q rails are each bi-AWGN."""
    if row["channel"] != "awgn":
        return bool(row["channel"] == "biawgn")
    return bool(json.loads(row["channel_parameters"] or "{}").get("modulation", "qpsk") == "qpsk")


def has_approximate_baseline(row: _Row) -> bool:
    """Whether the fixed-length random code's length rests on the saddlepoint approximation.

    It does on bi-AWGN and on AWGN with QPSK. The exception is a QPSK row with a null
    ``fixed_method``, from a release that used an exact bound there. Rows of the ``fixed-length``
    command lack that column altogether, which does not count as null.
    """
    is_early = row.get("fixed_method", SADDLEPOINT) is None
    return row["channel"] == "biawgn" or (is_binary_awgn(row) and not is_early)


def has_outdated_verdict(row: _Row) -> bool:
    """Whether an earlier release chose the row's winner by a rule since corrected."""
    if has_grants(row):
        return False
    has_lost = row["feasible"] and row["winner"] == "fixed-length" and not uses_no_feedback(row)
    if has_lost and row["objective"] == "receiver_latency" and row["delivery_time"] is None:
        return True
    if row["fixed_method"] or row["code_time"] or not (row["winner"] or row["trials"]):
        return False
    # The command line's help imports this module, and must stay quick.
    from vlnsf_ray.spec.channel import CHANNELS

    has_weak_rival = (
        row["code"] or row["channel"] == "awgn" or row["channel"] not in CHANNELS.built_in
    )
    wins_alone = uses_no_feedback(row) and row["winner"] == "variable-length"
    # Release 0.1.0 let the design drop packets, but not its rival.
    drops_alone = row["fixed_blocklength"] and row["fixed_q"] is None and (row["q"] or 1) < 1
    return bool(has_weak_rival or wins_alone or drops_alone)


def winner_of(row: _Row) -> str | None:
    """The ``winner``, unless it is out of date."""
    return None if has_outdated_verdict(row) else row["winner"]
