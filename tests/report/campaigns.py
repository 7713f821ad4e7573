"""Stores of made-up results, so that the report's tests need no search.

The numbers follow a normal approximation. They are plausible, and nothing more.
"""

import math

from vlnsf_ray.evaluation.rows.question import design_columns, question_columns
from vlnsf_ray.spec.campaign import load_campaign
from vlnsf_ray.spec.design import Design, Round
from vlnsf_ray.store import Store, encode_part

SHARES = {
    "epsilon_undetected": 0.5,
    "epsilon_false_ack": 0.3,
    "epsilon_timeout": 0.2,
    "epsilon_dropped": 0.0,
}


def document(*, name="made-up", channel=(), requirement=(), search=()):
    link = {"kind": "biawgn", **dict(channel)}
    if link["kind"] in ("biawgn", "rayleigh", "rician"):
        link.setdefault("snr_db", 0)
    return {
        "name": name,
        "channel": link,
        "requirement": {"bits": 30, "max_latency": 400, "epsilon": 1e-5, **dict(requirement)},
        "search": dict(search),
    }


def made_up_row(study):
    row = question_columns(study)
    capacity = 0.5 * math.log2(1 + 10 ** ((row["snr_db"] or 0) / 10))
    surprise = -math.log10(row["target_epsilon"])
    noise = 10 ** (-(row["feedback_snr_db"] or 0) / 10)
    fixed = math.ceil((row["bits"] + 3 * math.sqrt(row["bits"] * surprise)) / capacity)
    time = (row["bits"] + 4.5 * surprise) / capacity + 7 * surprise * noise + 1
    row["fixed_blocklength"] = fixed if fixed <= row["max_latency"] else None
    row["fixed_method"] = "saddlepoint RCU" if row["channel"] == "biawgn" else "RCUs"
    if time > 0.8 * row["max_latency"]:
        winner = "fixed-length" if row["fixed_blocklength"] else None
        reason = "no design meets the target"
        return row | {"feasible": False, "reason": reason, "epsilon": 0.02, "winner": winner}
    p_sc, p_cs = (0.09, row["target_epsilon"] / 5) if noise else (0.0, 0.0)
    return row | {
        **design_columns(study, _design(study, time, 1 + int(min(noise, 1) * 1.6 * surprise))),
        **{part: share * 0.98 * row["target_epsilon"] for part, share in SHARES.items()},
        **({} if study.search.rounds == "variable" else {"p_sc": p_sc, "p_cs": p_cs}),
        "feasible": True,
        "service_time": time,
        "service_time_stderr": 0.02,
        "receiver_latency": time - 4 * min(noise, 1),
        "receiver_latency_stderr": 0.01,
        "epsilon": 0.98 * row["target_epsilon"],
        "epsilon_upper": row["target_epsilon"],
        "winner": "variable-length" if time < fixed else "fixed-length",
    }


def _design(study, time, n_f):
    n_p = 2 if study.channel.has_pilots else 0
    gamma_f = -1.5 if study.channel.needs_gamma_f else None
    each = Round(n=int(time / 3) + 8, n_f=n_f, n_p=n_p, gamma_dec=30.0, gamma_f=gamma_f)
    if study.search.rounds == "uniform":
        return Design.uniform(each, study.equal_rounds_of(each.n + n_f))
    first = each.model_copy(update={"n": int(0.8 * time) + 8, "gamma_dec": 31.0})
    return Design(schedule=(first, each, Round(n=60, n_f=0, n_p=n_p, gamma_dec=27.0)))


def made_up_trials(row):
    lengths = range(10, 200, 10)
    feasible = [bool(row.get("feasible")) and n_tot > 10 for n_tot in lengths]
    times = [row.get("service_time", 0) + 0.1 * abs(n_tot - 50) for n_tot in lengths]
    return {
        "study": [row["study"]] * len(lengths),
        "number": list(range(len(lengths))),
        "n_tot": list(lengths),
        "n_f": [3] * len(lengths),
        "feasible": feasible,
        "service_time": [time if met else None for time, met in zip(times, feasible, strict=True)],
        "receiver_latency": [t if met else None for t, met in zip(times, feasible, strict=True)],
        "epsilon": [row["target_epsilon"] if met else 0.05 for met in feasible],
    }


def failed(row, reason="failed: out of memory"):
    kept = ("channel", "snr_db", "feedback_snr_db", "channel_parameters", "bits", "max_latency")
    asked = (*kept, "target_epsilon", "objective", "bound", "rounds", "seed", "study")
    return {column: row[column] for column in asked} | {"feasible": None, "reason": reason}


def make_store(location, *, edit=lambda place, row: row, **tables):
    """Write a store. ``edit`` may change a row, or return None to leave its study unfinished."""
    campaign = load_campaign(document(**tables))
    store = Store.open_for_writing(location, campaign)
    edited = [edit(place, made_up_row(study)) for place, study in enumerate(campaign.studies)]
    rows = [row for row in edited if row is not None]
    if rows:
        tried = [made_up_trials(row) for row in rows if row["feasible"] is not None]
        store.add(encode_part(rows, tried))
    store.finish()
    return rows
