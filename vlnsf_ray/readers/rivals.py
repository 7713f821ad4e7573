"""Reading a result row's comparison with its rival, the same way in every view.

The rival is the fixed-length code, without feedback, that the HARQ design has to beat. For a real
code it is the same code sent once. For a random code it is a fixed-length random code.
"""

import json
from collections.abc import Mapping
from typing import Any

_Row = Mapping[str, Any]

# Values of ``fixed_method``.
SADDLEPOINT, RCU, RCUS, UNSCALED_RCUS = "saddlepoint RCU", "RCU", "RCUs", "RCUs at s = 1"
# Starts the warning of a row whose design and rival have times within each other's error bars.
CLOSE_CALL = "The winner is too close to call"
# Every column that the functions in this module read.
RIVAL_COLUMNS = (
    *("channel", "channel_parameters", "code", "feasible", "trials", "max_rounds", "q", "winner"),
    *("fixed_blocklength", "fixed_time", "fixed_q", "fixed_method", "warning"),
    *("code_blocklength", "code_time"),
)


def fixed_time(row: _Row) -> float | None:
    """The fixed-length random code's mean time, or its length in rows from release 0.1.0."""
    time: float | None = row["fixed_time"] or row["fixed_blocklength"]
    return time


def rival_time(row: _Row) -> float | None:
    """The average time that the design has to beat, if a fixed length meets the target."""
    return row["code_time"] if row["code"] else fixed_time(row)


def is_shortened(time: float | None, length: int | None) -> bool:
    """Whether dropping packets brings a code's average time visibly under its length."""
    return bool(time and length and time < length - 0.05)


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
    """Whether release 0.2.0 or earlier chose the row's winner by a rule since corrected."""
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
