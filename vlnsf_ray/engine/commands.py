"""The commands that a campaign can run: their arguments, and the studies that these give."""

from collections.abc import Mapping
from typing import Any

from vlnsf_ray.errors import InputError
from vlnsf_ray.spec import required
from vlnsf_ray.spec.command import RUN, Evaluate, FixedLength, Simulate
from vlnsf_ray.spec.deadline import in_users_units
from vlnsf_ray.spec.schedule_input import read_schedule
from vlnsf_ray.spec.studies import Campaign
from vlnsf_ray.spec.values import choice, plain

_DESIGN: tuple[str, ...] = ("n_tot", "n_f", "n_p", "gamma_dec", "gamma_f", "q", "s", "schedule")
_DESIGN += ("symbols", "feedback_symbols")
ARGUMENTS: dict[str, tuple[str, ...]] = {
    RUN: (),
    Evaluate.name: _DESIGN,
    FixedLength.name: ("blocklength", "n_tot", "n_p", "s", "symbols"),
    Simulate.name: (*_DESIGN, "packets"),
}


def for_command(campaign: Campaign, command: object, arguments: Mapping[str, Any]) -> Campaign:
    """``campaign`` with ``command`` at every point, or an InputError if any point refuses it.

    An argument that is None counts as left out.
    """
    name = choice(RUN if command == "optimize" else command, list(ARGUMENTS), "command")
    given = {key: value for key, value in arguments.items() if value is not None}
    for key in given:
        if key not in ARGUMENTS[name]:
            owners = " or ".join(other for other in ARGUMENTS if key in ARGUMENTS[other])
            raise InputError(f"{key}: {name} does not take it; omit it, or set command to {owners}")
    if campaign.studies[0].finds_snr:
        required.check_command(name, given)
    if name == RUN:
        return campaign
    if "schedule" in given:
        given["schedule"] = read_schedule(given["schedule"])
    # These load the numerical code, which a client that submits `run` can do without.
    if name == FixedLength.name:
        from vlnsf_ray.baseline.campaign import fixed_length_points as points_of
    elif name == Simulate.name:
        from vlnsf_ray.simulator.campaign import simulate_points as points_of
    else:
        from vlnsf_ray.evaluation.campaign import evaluate_points as points_of
    rate, *others = {study.channel.uses_per_ms for study in campaign.studies}
    with in_users_units(campaign.document, None if others else rate):
        return campaign.asking(points_of(campaign, given), plain(given))
