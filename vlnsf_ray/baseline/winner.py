"""The columns of a result row that set its design against a fixed-length code."""

import math

from vlnsf_ray.baseline.shortest import Rival
from vlnsf_ray.evaluation.rows.question import Row
from vlnsf_ray.readers.rivals import CLOSE_CALL, compared_time, uses_no_feedback
from vlnsf_ray.readers.verdicts import TOO_CLOSE


def winner_columns(row: Row, rival: Rival, code_rival: Rival | None = None) -> Row:
    """The rivals and the winner of ``row``, and a warning if their errors leave that open.

    A real code competes with itself sent once, ``code_rival``, and the random code is a yardstick.
    """
    measure, code = compared_time(row["objective"]), rival.quickest
    time = row[measure] if row["feasible"] else math.inf
    columns: Row = {"fixed_blocklength": rival.shortest, "fixed_method": rival.method}
    if code is not None:
        columns |= {"fixed_time": code.time, "fixed_q": code.q}
    rival = code_rival or rival
    theirs = getattr(rival.times, measure) if rival.times else math.inf
    if code_rival is not None and rival.times is not None:
        columns |= {"code_blocklength": rival.shortest, "code_time": float(theirs)}
        columns["code_delivery_time"] = float(rival.times.delivery_time)
    if row.get("reason", "").startswith(TOO_CLOSE):
        # More packets might yet show the design to meet the target.
        return columns
    if uses_no_feedback(row):
        # Whichever of the two is quicker, it has a fixed length.
        return columns | {"winner": "fixed-length"}
    if theirs < time:
        columns["winner"] = "fixed-length"
    else:
        columns["winner"] = "variable-length" if row["feasible"] else None
    error = 2 * row.get(f"{measure}_stderr", 0.0)
    least, most = rival.time_range
    if least < time + error and most >= time - error:
        doubt = _doubt(least, most, time, is_measured=code_rival is not None)
        columns["warning"] = " ".join(filter(None, [row["warning"], doubt]))
    return columns


def _doubt(least: float, most: float, time: float, *, is_measured: bool) -> str:
    if least == most:
        cause = f"the fixed-length code's {least:.5g} channel uses are within the design's error"
    else:
        top = "more than max_latency" if math.isinf(most) else f"{most:.5g}"
        subject = "the fixed length is an approximation, and the bound itself"
        if is_measured:
            subject = "the packets drawn leave the fixed length open, and the code sent once"
        cause = f"{subject} may take from {least:.5g} channel uses to {top}"
    design = "" if math.isinf(time) else f" The design takes {time:.5g}."
    return f"{CLOSE_CALL}: {cause}.{design}"
