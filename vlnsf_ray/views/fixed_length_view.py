"""The rows of ``fixed-length``."""

from collections.abc import Callable, Sequence

from vlnsf_ray.readers.error_limits import UNION_BOUND, has_only_a_limit
from vlnsf_ray.readers.grants import all_have_grants
from vlnsf_ray.readers.rivals import has_approximate_baseline
from vlnsf_ray.readers.times import symbol_uses
from vlnsf_ray.readers.verdicts import is_too_close
from vlnsf_ray.views import output
from vlnsf_ray.views.grant_view import print_grants
from vlnsf_ray.views.sweep_view import cell, failure_of, print_question, print_sweep
from vlnsf_ray.wording.error_rates import epsilon_text, how_measured, required_snr_text
from vlnsf_ray.wording.grants import in_brief, time_text
from vlnsf_ray.wording.settings import NOT_IN_A_BASELINE, Row, question, settings_of


def print_fixed_lengths(rows: Sequence[Row], limit: int | None) -> None:
    """One row in full, or several as a table of at most ``limit`` lines."""
    if all_have_grants(rows):
        _print_single_grants(rows, limit)
        return
    if len(rows) == 1 and not failure_of(rows[0]):
        _print_baseline(rows[0])
        return
    columns = "blocklength feasible epsilon epsilon_upper epsilon_converse n_tot n_p s"
    if rows[0]["code"]:
        beside = "random_coding_blocklength converse_blocklength"
        if not any(row["converse_blocklength"] or row["random_coding_blocklength"] for row in rows):
            beside = "random_coding_epsilon epsilon_converse"
        columns = f"blocklength feasible epsilon epsilon_upper {beside} n_tot n_p"
    print_sweep(rows, {key: _cell(key) for key in ("snr_db_stderr", *columns.split())}, limit)
    if any(map(has_approximate_baseline, rows)):
        subject = "blocklength, feasible and epsilon"
        if rows[0]["code"]:
            subject = "The random code's values"
        where = "" if all(map(has_approximate_baseline, rows)) else " with QPSK"
        output.note(f"{subject}{where} rest on a saddlepoint approximation.")


def _print_single_grants(rows: Sequence[Row], limit: int | None) -> None:
    row = rows[0]
    if len(rows) > 1 or failure_of(row):
        cells = {"grant": lambda row: in_brief(row["schedule"])}
        keys = "feasible", "airtime", "devices", "epsilon", "epsilon_upper"
        print_sweep(rows, cells | {key: _cell(key) for key in keys}, limit)
        return
    for line in question(settings_of(row)):
        output.say(line, bold=True)
    if row["schedule"]:
        print_grants(row)
        output.say()
        output.say_wrapped(
            f"It occupies {time_text(row, 'airtime', row['airtime'])}. Epsilon is "
            f"{epsilon_text(row)}, with a 99% limit of {_cell('epsilon_upper')(row)}.",
            indent=0,
        )
    output.say_wrapped(row["reason"] or "It meets the target.", indent=0)
    if row["warning"]:
        output.warn(row["warning"])


def _cell(key: str) -> Callable[[Row], str]:
    return epsilon_text if key == "epsilon" else cell(key)


def _meanings_with_a_code(row: Row) -> dict[str, str]:
    is_proved = row["method"] == UNION_BOUND
    about = ", approximately" if has_approximate_baseline(row) else ""
    return {
        "epsilon": "by the union bound" if is_proved else f"from {how_measured(row)}",
        "epsilon_proven": "the code's union bound",
        "random_coding_epsilon": f"a random code of this length{about}",
        "random_coding_blocklength": f"the shortest random code that meets the target{about}",
        "converse_blocklength": "no shorter code meets it",
    }


def _print_baseline(row: Row) -> None:
    settings = settings_of(row).items()
    print_question({k: v for k, v in settings if not k.startswith(NOT_IN_A_BASELINE)})
    title = "Fixed-length code without feedback"
    output.say(title if row["blocklength"] else f"{title}, at max_latency", bold=True)
    meanings = {
        "blocklength": "channel uses",
        "epsilon": f"achievable, by the {row['method']} bound",
        "epsilon_upper": "its one-sided 99% confidence limit",
        "epsilon_proven": "achievable, by a looser bound that is not an approximation",
        "epsilon_converse": "no code of this length does better",
        "blocks": "fading blocks",
        "n_tot": "channel uses a round of fading blocks",
        "n_p": "pilots in each fading block",
        "s": "scale of the decoding metric",
    }
    if symbol_uses(row):
        # Such a code is one round, so its blocks would only repeat the length.
        del meanings["blocks"], meanings["n_tot"]
        meanings["n_p"] = "pilots"
    is_saddlepoint = has_approximate_baseline(row) and not row["code"]
    approximate = is_saddlepoint and row["epsilon"] < row["epsilon_proven"]
    if row["code"]:
        meanings |= _meanings_with_a_code(row)
    elif approximate:
        meanings["epsilon"] = "a saddlepoint approximation of the RCU bound"
    elif is_saddlepoint:
        meanings["epsilon"] = "achievable, by a bound above RCU"
    unused = {"epsilon_proven": row["epsilon"], "s": None if row["n_p"] else 1}
    unused |= {} if row["samples"] else {"epsilon_upper": row["epsilon"]}
    if has_only_a_limit(row):
        meanings["epsilon"] = f"at 99% confidence, {meanings['epsilon']}"
        del meanings["epsilon_upper"]
    shown = [key for key in meanings if row[key] not in (None, unused.get(key))]
    output.print_columns([(k, _cell(k)(row), meanings[k]) for k in shown], align="<<<", indent=2)
    output.say()
    if not row["feasible"]:
        output.say(f"{'' if is_too_close(row) else 'Not feasible: '}{row['reason']}.")
    elif needed := required_snr_text(row):
        output.say(needed)
    elif approximate and row["epsilon_proven"] > row["target_epsilon"]:
        output.say("It meets the target by the approximation. The bound itself may need more.")
    else:
        output.say("It meets the target.")
    if row["warning"]:
        output.warn(row["warning"])
