"""Whether feedback pays, in whole sentences, and what a reader must know to quote that."""

import logging
from collections.abc import Iterable, Sequence

import pyarrow as pa

from vlnsf_ray.readers import rivals
from vlnsf_ray.readers.error_limits import LIMIT_COLUMNS, has_outdated_limit
from vlnsf_ray.readers.times import has_grants
from vlnsf_ray.wording.crcs import crc_caveats
from vlnsf_ray.wording.grants import time_text
from vlnsf_ray.wording.numbers import plural
from vlnsf_ray.wording.settings import Row, value_of

# All that ``caveats`` reads.
CAVEAT_COLUMNS = (*rivals.RIVAL_COLUMNS, "bits", "bound", "s")

_log = logging.getLogger("vlnsf_ray")


def verdict(row: Row) -> list[str]:
    """What a fixed length achieves, who wins, and at what price."""
    return list(filter(None, [*_rival(row), _outcome(row), _price(row)]))


def _rival(row: Row) -> list[str]:
    limit, time = row["max_latency"], rivals.rival_time(row)
    if has_grants(row) and time is None:
        return ["No single grant was found that meets the target."]
    if has_grants(row) and time:
        best = time_text(row, row["objective"], time)
        return [f"Sent once without feedback, the best grant meets the target in {best}."]
    if row["code"] and rivals.has_outdated_verdict(row):
        return []
    if time is None:
        subject = "fixed length of this code" if row["code"] else "fixed-length code"
        return [f"No {subject} was found that meets the target within {limit:,} channel uses."]
    length = row["code_blocklength" if row["code"] else "fixed_blocklength"]
    uses = plural(length, "channel use", "channel uses")
    if row["code"]:
        lines = [f"Sent once without feedback, the same code meets the target in {uses}."]
        drops = f"If it drops packets, as a design may, it averages {time:.2f}."
        return lines + [drops] * rivals.is_shortened(time, length)
    about = "about " if rivals.has_approximate_baseline(row) else ""
    lines = [f"Without feedback, a code of {about}{uses} meets the target."]
    if rivals.is_shortened(time, length):
        q = row["fixed_q"]
        lines.append(
            f"A code of {round(time / q):,} that drops {100 * (1 - q):.3g}% of the packets, as a "
            f"design may, averages {about}{time:.2f}."
        )
    return lines


def _outcome(row: Row) -> str:
    if rivals.uses_no_feedback(row):
        return "The best design has one round, so it uses no feedback: it is a fixed-length code."
    if rivals.has_outdated_verdict(row):
        return "No winner is named, since this stored comparison is out of date."
    if row["winner"] is None or (rival := rivals.rival_time(row)) is None:
        return ""
    if not row["feasible"]:
        return "The fixed-length code wins."
    column = rivals.compared_time(row["objective"]) if row["delivery_time"] else row["objective"]
    measure, change = value_of("objective", column), row[column] / rival - 1
    amount = f"{abs(change):.1%} {'less' if change < 0 else 'more'}"
    if rivals.is_close_call(row):
        return f"It is too close to call: with feedback the average {measure} is {amount}."
    if row["winner"] == "variable-length":
        return f"Feedback wins: its average {measure} is {amount}."
    return f"The fixed-length code wins: with feedback the {measure} is {amount}."


def _price(row: Row) -> str:
    """Less airtime may cost time, so say when the packets arrive on both sides."""
    ours, theirs = row["delivery_time"], rivals.rival_delivery_time(row)
    if row["objective"] != "airtime" or not (row["feasible"] and ours and theirs):
        return ""
    if rivals.uses_no_feedback(row):
        return ""
    is_price = rivals.winner_of(row) == "variable-length" and rivals.arrives_later(row)
    mine, other = f"{ours:,.1f} channel uses", f"{theirs:,.1f}"
    if has_grants(row):
        mine, other = (time_text(row, "delivery_time", each) for each in (ours, theirs))
    return (
        f"{'The price is time: a' if is_price else 'A'} packet is decoded after {mine} on average, "
        f"against {other} without feedback."
    )


def caveats(rows: Sequence[Row]) -> list[str]:
    """What holds for the comparison in any of ``rows``, each said once."""
    lines = dict.fromkeys(line for row in rows for line in _caveats_of(row))
    return [*lines, *crc_caveats(rows)]


def _caveats_of(row: Row) -> list[str]:
    lines, method = [], row["fixed_method"]
    if row["objective"] == "airtime":
        counted = "any PDCCH and PUCCH" if has_grants(row) else "the feedback"
        lines.append(f"Airtime includes {counted}, but not the wait for feedback.")
    if row["objective"] == "receiver_latency" and row["delivery_time"]:
        lines.append(
            "The winner goes by the delivery time, since receiver latency includes feedback that "
            "follows the decoding."
        )
    if not row["fixed_blocklength"]:
        return lines
    if rivals.has_approximate_baseline(row):
        subject = "The random code's fixed length" if row["code"] else "The fixed length"
        lines.append(f"{subject} rests on a saddlepoint approximation of its bound.")
    if row["code"] or method is None:
        return lines
    if method == rivals.UNSCALED_RCUS:
        lines.append(
            "The fixed length rests on RCUs at s = 1, as this channel has too many inputs to "
            "search s. That bound is loose, so a shorter code may well exist."
        )
    # The tight bound ends in RCUs, and searches its s where the metric rests on pilots.
    has_same_scale = method == rivals.UNSCALED_RCUS or (row["s"] or 1) != 1
    if row["feasible"] and not (row["bound"] == "tight" and has_same_scale):
        ours = "Theorem 1" if row["bound"] == "theorem1" else "The tight bound at s = 1"
        theirs = "RCU" if method in (rivals.SADDLEPOINT, rivals.RCU) else "RCUs"
        lines.append(
            f"The two sides rest on bounds of different strength. {ours} is looser than the "
            f"fixed-length code's {theirs} bound, which counts against feedback."
        )
    return lines


def outdated_notice(rows: Iterable[Row]) -> str:
    """What to tell the owner of stored ``rows`` of any command; nothing if they all still hold."""
    limits = verdicts = 0
    for row in rows:
        limits += has_outdated_limit(row)
        verdicts += "fixed_method" in row and rivals.has_outdated_verdict(row)
    lines = []
    if limits:
        lines.append(
            f"{plural(limits, 'study has', 'studies have')} an epsilon and epsilon_upper from an "
            "earlier release that may be far too low. With a real code on a fading channel, that "
            "release could miss the failures that noise causes, above all with many antennas or at "
            "a high rate."
        )
    if verdicts:
        holds = "The" if limits else "The design's times and epsilon still hold, but its"
        lines.append(
            f"{plural(verdicts, 'study has', 'studies have')} a verdict from an earlier release "
            f"that has since been corrected. {holds} fixed-length rival and winner may be wrong."
        )
    cure = (
        "To compute them again, run the study file as before but into a new folder, with --out "
        "(in Python, out=)."
    )
    return " ".join([*lines, cure]) if lines else ""


def mention_outdated(place: str, tables: Iterable[pa.Table]) -> None:
    """Warn once of all such rows at ``place``."""
    wanted = {*rivals.RIVAL_COLUMNS, *LIMIT_COLUMNS}
    narrow = (table.select(sorted(wanted.intersection(table.column_names))) for table in tables)
    # Both kinds of row are older than this column.
    early = (table.filter(table["epsilon_lower"].is_null()) for table in narrow)
    batches = (batch for table in early for batch in table.to_batches(max_chunksize=1024))
    if notice := outdated_notice(row for batch in batches for row in batch.to_pylist()):
        _log.warning("In %s, %s", place, notice)
