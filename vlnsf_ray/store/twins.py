"""Results that an earlier release stored under another key than their study has now.

It kept a number such as 0.30000000000000004, which is now read as 0.3, and it knew every sampler
by its pickle.
"""

import json
from collections.abc import Mapping, Sequence
from typing import Any

from vlnsf_ray.spec.study import Study
from vlnsf_ray.spec.values import as_meant
from vlnsf_ray.store.ledger import Ledger

_ASKED = ["snr_db", "feedback_snr_db", "channel_parameters", "target_epsilon", "study"]


def stored_twins(studies: Sequence[Study], ledger: Ledger) -> dict[str, str]:
    """For each study without a result, the key of a stored one that asks the same."""
    pending = [study for study in studies if not ledger.is_done(study.key)]
    if not pending:
        return {}
    misspelt: dict[str, dict[str, dict[str, float]]] = {}
    tables = ledger.rows(filter(ledger.is_done, ledger.studies()))
    for row in (row for table in tables for row in table.select(_ASKED).to_pylist()):
        stored = {**row, **json.loads(row["channel_parameters"] or "{}")}
        floats = _floats(stored)
        if (meant := _meant(floats)) != floats:
            misspelt.setdefault(repr(meant), {})[repr(floats)] = floats
    by_pickle = {s.key: s.changed(sampler_key=None).key for s in pending if s.sampler_key}
    twins = {key: old for key, old in by_pickle.items() if ledger.is_done(old)}
    for study in pending if misspelt else ():
        asked = {**study.channel.parameters(), "target_epsilon": study.requirement.epsilon}
        for floats in misspelt.get(repr(_meant(_floats(asked))), {}).values():
            # A row does not state its search, so only the hash can tell that it is the same study.
            if ledger.is_done(key := _respelt(study, floats).key):
                twins[study.key] = key
    return twins


def _floats(values: Mapping[str, Any]) -> dict[str, float]:
    return {key: values[key] for key in sorted(values) if isinstance(values[key], float)}


def _meant(floats: Mapping[str, float]) -> dict[str, float]:
    return {key: as_meant(value, key) for key, value in floats.items()}


def _respelt(study: Study, floats: Mapping[str, float]) -> Study:
    channel = dict(floats)
    epsilon = channel.pop("target_epsilon")
    requirement = study.requirement.model_copy(update={"epsilon": epsilon})
    return study.changed(channel=study.channel.model_copy(update=channel), requirement=requirement)
