"""The random-coding bound to set beside a real code's rounds, from a result row alone."""

import json
from collections.abc import Mapping
from typing import Any

from vlnsf_ray.baseline.formulas import formulas_of
from vlnsf_ray.baseline.sampled import FixedParameters
from vlnsf_ray.baseline.shortest import baseline_row
from vlnsf_ray.errors import InputError
from vlnsf_ray.evaluation.sources import Sources
from vlnsf_ray.spec.channel import CHANNELS, find_channel
from vlnsf_ray.spec.study import Requirement, Search, Study
from vlnsf_ray.threads import one_thread

# On a logarithmic axis of several decades, 10% is the width of the line.
_SEARCH = Search(precision=0.1)


def sent_once(row: Mapping[str, Any], snr_db: float, *, may_sample: bool) -> float | None:
    """The ε of a random code sent once, in the forward channel uses of all the row's rounds.

    It has as many pilots and fading blocks as they have, and no header. None if the channel is a
    user's, whose class a reader may lack, or if it has to be sampled and may not be.
    """
    is_ours = row["channel"] in CHANNELS.built_in and row["channel"] not in CHANNELS.yielding
    if not is_ours or (kind := find_channel(row["channel"])) is None:
        return None
    given = json.loads(row["channel_parameters"]) | {"snr_db": snr_db}
    channel = kind(**{key: given[key] for key in given if not key.startswith("feedback_")})
    rounds = row["schedule"]
    uses = sum(each["n"] - channel.header_length for each in rounds)
    need = Requirement(bits=row["bits"], max_latency=max(uses, 2), epsilon=row["target_epsilon"])
    study = Study(channel=channel, requirement=need, search=_SEARCH, seed=row["seed"])
    if not (may_sample or formulas_of(study)):
        return None
    fixed, pilots = FixedParameters(), sum(each["n_p"] for each in rounds)
    if study.channel.has_grid:
        # On a grid a codeword is one round, which may have no pattern for that many pilots.
        fixed = FixedParameters(n_p=None if channel.pilot_fault(pilots) else pilots)
    elif channel.has_pilots:
        fixed = FixedParameters(n_tot=uses // len(rounds), n_p=pilots // len(rounds))
    try:
        with one_thread():
            return float(baseline_row(study, Sources().of(study), uses, fixed)["epsilon"])
    except InputError:
        # Whole blocks of the rounds' average length do not hold those pilots.
        return None
