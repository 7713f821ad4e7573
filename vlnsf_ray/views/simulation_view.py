"""The rows of ``simulate``."""

from collections.abc import Sequence

from vlnsf_ray.readers.times import has_grants, symbol_uses
from vlnsf_ray.store.schema import TIMES
from vlnsf_ray.views import output
from vlnsf_ray.views.sweep_view import cell, failure_of, print_question, print_sweep
from vlnsf_ray.wording.error_rates import epsilon_text, prediction_text, predicts_only_a_limit
from vlnsf_ray.wording.numbers import number, plural
from vlnsf_ray.wording.settings import Row, settings_of

_ERROR_LABELS = {
    "": "epsilon",
    "_undetected": "  wrong codeword accepted",
    "_false_ack": "  NACK heard as ACK",
    "_timeout": "  out of rounds",
    "_dropped": "  packet never sent",
}


def print_simulations(rows: Sequence[Row], limit: int | None) -> None:
    """One row in full, or several as a table of at most ``limit`` lines."""
    if len(rows) == 1 and not failure_of(rows[0]):
        _print_simulation(rows[0])
        return
    cells = {key: cell(key) for key in ("packets", "service_time", "bound_service_time")}
    cells["epsilon"] = lambda row: epsilon_text(row, 3)
    if any(row["code"] for row in rows):
        cells |= {"errors": cell("errors"), "undetected": cell("errors_undetected")}
    cells |= {"bound_epsilon": prediction_text, "within_bound": cell("within_bound")}
    print_sweep(rows, cells, limit)


def _predicted(row: Row, kind: str) -> str:
    if not kind:
        return prediction_text(row, 3)
    return number(None if predicts_only_a_limit(row) else row[f"bound_epsilon{kind}"], 3)


def _print_simulation(row: Row) -> None:
    print_question({k: v for k, v in settings_of(row).items() if k != "target_epsilon"})
    # With a real code, what evaluate gives is an estimate of the very same values.
    claim = "prediction" if row["code"] else "bound"
    lines = [[plural(row["packets"], "packet", "packets"), "measured", "limits", claim, "errors"]]
    symbol, units = 1, "Times are in channel uses"
    if has_grants(row):
        symbol, units = (
            symbol_uses(row) or 1,
            "Airtime is in resource elements, and times in symbols",
        )
    has_delay = row["airtime"] != row["service_time"]
    for time in (*TIMES, "transmissions"):
        if row[time] is None or (time == "airtime" and not has_delay):
            continue
        unit = 1 if time in ("airtime", "transmissions") else symbol
        keys = time, f"{time}_lower", f"{time}_upper", f"bound_{time}"
        mean, lower, upper, claimed = (f"{row[key] / unit:.2f}" for key in keys)
        lines.append([time, mean, f"{lower} to {upper}", claimed, ""])
    for kind, label in _ERROR_LABELS.items():
        errors, bound = row[f"errors{kind}"], row[f"bound_epsilon{kind}"]
        # The design rules out a kind of error whose bound is exactly zero.
        if errors or bound:
            lower, upper = (number(row[f"epsilon{kind}_{end}"], 3) for end in ("lower", "upper"))
            measured = number(row[f"epsilon{kind}"], 3) if errors else "none seen"
            limits = f"{lower} to {upper}" if errors else f"under {upper}"
            lines.append([label, measured, limits, _predicted(row, kind), f"{errors:,}"])
    output.print_columns(lines, align="<", header=True, indent=2)
    output.say(f"  {units}. Each limit is one-sided, at 99% confidence.")
    output.say()
    if not row["within_bound"]:
        output.say(f"The measurement exceeds the {claim} by more than sampling error.", bold=True)
    else:
        output.say(f"The measurement is within the {claim}, up to sampling error.")
        if row["bound_epsilon"] * row["packets"] < 10:
            output.say(
                f"The {claim} allows under 10 errors here; more --packets would test it better."
            )
    if row["warning"]:
        output.warn(f"in the {claim}: {row['warning']}")
