"""A store's trials as Optuna studies.

They are rebuilt in memory from the Parquet files, so a run keeps no journal that could be torn
or left locked, and nothing done to them can change the results.
"""

import json
import math
from collections.abc import Mapping, Sequence
from typing import Any

import optuna
import pyarrow.compute as pc
from optuna.distributions import BaseDistribution, FloatDistribution, IntDistribution
from optuna.trial import FrozenTrial, TrialState, create_trial

from vlnsf_ray.errors import InputError
from vlnsf_ray.optuna_logs import quiet_optuna
from vlnsf_ray.spec.messages import shown
from vlnsf_ray.store.schema import GRANT_KEYS
from vlnsf_ray.store.store import Store

_PARAMETERS = ("n_tot", "n_f", "n_p", "gamma_f", "gamma_dec", "q", "s", "max_rounds")
_QUESTION = ("snr_db", "feedback_snr_db", "bits", "max_latency", "target_epsilon", "bound")
# Trials are scored on the search's samples, and these on fresh ones.
_CONFIRMED = ("service_time", "receiver_latency", "epsilon_upper", "reason")

Row = Mapping[str, Any]


@quiet_optuna()
def optuna_study(store: Store, key: object) -> optuna.Study:
    """The study whose ``study`` column is ``key``, or with None the only one."""
    store.check_has_trials()
    rows = store.results()
    if key is not None:
        rows = rows.filter(pc.equal(rows["study"], str(key)))
    if len(rows) != 1:
        cause = f"holds {len(rows):,} studies" if key is None else f"has no study {shown(str(key))}"
        raise InputError(f"study: {store.label} {cause}; give a value of the study column")
    return optuna.load_study(study_name=None, storage=rebuild(store, rows.to_pylist()))


@quiet_optuna()
def rebuild(store: Store, rows: Sequence[Row]) -> optuna.storages.InMemoryStorage:
    """One Optuna study for each result row. A trial that misses the target shows as pruned."""
    storage = optuna.storages.InMemoryStorage()
    for row, table in zip(rows, store.iter_trials([row["study"] for row in rows]), strict=True):
        question = {key: row[key] for key in _QUESTION if row[key] is not None}
        question |= json.loads(row["channel_parameters"])
        title = " ".join(f"{key}={value}" for key, value in question.items())
        name = f"{store.name}: {row['channel']} {title} [{row['study']}]"
        study = optuna.create_study(storage=storage, study_name=name, direction="minimize")
        study.set_metric_names([row["objective"]])
        for column in _CONFIRMED:
            if row[column] is not None:
                study.set_user_attr(f"result: {column}", row[column])
        trials = [_with_first_round(trial) for trial in table.to_pylist()]
        ranges = _ranges(trials)
        study.add_trials(_frozen(trial, ranges, row["objective"]) for trial in trials)
    return storage


def _with_first_round(trial: Row) -> Row:
    """Unequal rounds have no common sizes, so the first stands for them."""
    if trial["grants"]:
        return {**trial, **trial["grants"][0], "n_f": None, "n_p": None}
    if not trial["schedule"]:
        return trial
    first = trial["schedule"][0]
    return {**trial, **first, "n_tot": first["n"] + first["n_f"]}


def _known(value: float | None) -> bool:
    return value is not None and math.isfinite(value)


def _ranges(trials: Sequence[Row]) -> dict[str, BaseDistribution]:
    ranges: dict[str, BaseDistribution] = {}
    for name in (*_PARAMETERS, *GRANT_KEYS):
        if values := [trial[name] for trial in trials if _known(trial.get(name))]:
            kind = IntDistribution if isinstance(values[0], int) else FloatDistribution
            ranges[name] = kind(min(values), max(values))
    return ranges


def _frozen(trial: Row, ranges: Mapping[str, BaseDistribution], objective: str) -> FrozenTrial:
    names = [name for name in ranges if _known(trial[name])]
    complete = trial["feasible"] and _known(trial[objective])
    measures = ("epsilon", "service_time", "receiver_latency")
    notes = {name: trial[name] for name in measures if _known(trial[name])}
    if schedule := trial["schedule"] or trial["grants"]:
        notes["schedule"] = json.dumps(schedule)
    return create_trial(
        state=TrialState.COMPLETE if complete else TrialState.PRUNED,
        value=trial[objective] if complete else None,
        params={name: trial[name] for name in names},
        distributions={name: ranges[name] for name in names},
        user_attrs=notes,
    )
