"""Checking a design from Python: against a fixed-length code, and by running the protocol."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from vlnsf_ray.errors import InputError
from vlnsf_ray.interrupts import plain_interrupts
from vlnsf_ray.spec.campaign import Campaign, Source, load_campaign
from vlnsf_ray.spec.design_input import Schedule, build_design, read_schedule
from vlnsf_ray.spec.fields import MAX_LATENCY
from vlnsf_ray.spec.values import number, plain
from vlnsf_ray.store.schema import RESULTS, with_name

if TYPE_CHECKING:
    pass

OnProgress = Callable[[int, int], None]

_INT, _REAL, _TEXT = pa.int64(), pa.float64(), pa.string()


def _as_in_results(names: str) -> list[Any]:
    return [RESULTS.field(name) for name in names.split()]


_QUESTION = "channel snr_db feedback_snr_db channel_parameters bits max_latency target_epsilon"
_FIXED_LENGTH = pa.schema(
    [
        *_as_in_results(f"{_QUESTION} feasible reason"),
        ("blocklength", _INT),
        *_as_in_results("epsilon epsilon_upper"),
        ("epsilon_proven", _REAL),
        ("epsilon_converse", _REAL),
        ("method", _TEXT),
        ("blocks", _INT),
        *_as_in_results("n_tot n_p s samples seed warning"),
    ]
)
_SIMULATION = pa.schema(
    [
        *_as_in_results(f"{_QUESTION} bound n_tot n_f n_p max_rounds gamma_f gamma_dec q s"),
        ("packets", _INT),
        ("within_bound", pa.bool_()),
        *(
            (column.format(time), _REAL)
            for time in ("service_time", "receiver_latency")
            for column in ("{}", "{}_stderr", "{}_lower", "{}_upper", "bound_{}")
        ),
        *(
            field
            for kind in ("", "_undetected", "_false_ack", "_timeout", "_dropped")
            for field in (
                (f"errors{kind}", _INT),
                *((f"epsilon{kind}{limit}", _REAL) for limit in ("", "_lower", "_upper")),
                (f"bound_epsilon{kind}", _REAL),
            )
        ),
        ("bound_epsilon_upper", _REAL),
        *_as_in_results("seed warning schedule"),
    ]
)


def fixed_length(
    study: Source = None,
    /,
    *,
    blocklength: int | None = None,
    n_tot: int | None = None,
    n_p: int | None = None,
    s: float | None = None,
    **settings: Any,
) -> pa.Table:
    """The bounds of a fixed-length code without feedback, one row for each point of a study.

    Args:
        study: The path of a study file, or a dictionary of the same shape.
        blocklength: The channel uses of the code. By default, the fewest that meet the target.
        n_tot: Fixes the channel uses of a round of fading blocks, which is otherwise searched.
        n_p: Fixes the pilots in each fading block.
        s: Fixes the scale of a fading channel's metric.
        settings: As for ``optimize``.
    """
    given = {"blocklength": blocklength, "n_tot": n_tot, "n_p": n_p, "s": s}
    return fixed_length_campaign(load_campaign(study, changes=settings), given)


def simulate(
    study: Source = None,
    /,
    *,
    n_tot: int | None = None,
    n_f: int | None = None,
    n_p: int | None = None,
    gamma_dec: float | None = None,
    gamma_f: float | None = None,
    q: float | None = None,
    s: float | None = None,
    schedule: Schedule | None = None,
    packets: int | None = None,
    **settings: Any,
) -> pa.Table:
    """Run the protocol with random codebooks, and set what is measured beside the bound.

    The arguments are those of ``evaluate``. ``packets`` is the number sent at each point of the
    study: by default 100,000, or fewer where that would take more than a few seconds.
    """
    frame = {"n_tot": n_tot, "n_f": n_f, "n_p": n_p, "gamma_dec": gamma_dec, "gamma_f": gamma_f}
    design = {**frame, "q": q, "s": s, "schedule": schedule}
    return simulate_campaign(load_campaign(study, changes=settings), design, packets)


def _count(value: object, name: str, most: int) -> int | None:
    if value is None:
        return None
    count = int(number(plain(value, name), name, whole=True))
    if not 1 <= count <= most:
        raise InputError(f"{name}: {count} is out of range; give 1 to {most:,}")
    return count


def _scale(value: object) -> float | None:
    if value is None:
        return None
    s = number(plain(value, "s"), "s")
    if not 0.01 <= s <= 4:
        raise InputError(f"s: {s:g} is out of range; give 0.01 to 4")
    return s


@plain_interrupts()
def fixed_length_campaign(
    campaign: Campaign, given: Mapping[str, Any], on_progress: OnProgress | None = None
) -> pa.Table:
    """The baseline of every point, once all points have accepted the arguments ``given``."""
    blocklength, n_tot, n_p = (
        _count(given[name], name, MAX_LATENCY) for name in ("blocklength", "n_tot", "n_p")
    )
    s = _scale(given["s"])
    channel = campaign.studies[0].channel
    for name in ("n_tot", "n_p", "s"):
        if given[name] is not None and not channel.has_pilots:
            raise InputError(
                f"{name} describes fading blocks, and {channel.kind} has none; omit it"
            )

    from vlnsf_ray.search.assess import model_of
    from vlnsf_ray.search.fixed_length import baseline_row
    from vlnsf_ray.search.fixed_length_sampled import Pins, choices_of
    from vlnsf_ray.search.rows import question_columns
    from vlnsf_ray.search.samples import SampleBank

    pins = Pins(n_tot, n_p, s)
    for study in {
        (e.channel.blocks, e.requirement.max_latency): e for e in campaign.studies
    }.values():
        choices_of(study, pins, blocklength or study.requirement.max_latency)

    rows: list[dict[str, Any]] = []
    known: dict[tuple[object, ...], dict[str, Any]] = {}
    bank: SampleBank | None = None
    for study in campaign.studies:
        if on_progress is not None:
            on_progress(len(rows), len(campaign.studies))
        forward, need = study.channel.forward_key(), study.requirement
        if bank is None or bank.channel.forward_key() != forward:
            bank = SampleBank(model_of(study), study.seed)
        # The feedback link, the objective and the bound play no part in a baseline.
        key = (forward, need.bits, need.max_latency, need.epsilon)
        if key not in known:
            known[key] = baseline_row(study, bank, blocklength, pins)
        rows.append(known[key] | question_columns(study))
    return with_name(pa.Table.from_pylist(rows, schema=_FIXED_LENGTH), campaign.name)


@plain_interrupts()
def simulate_campaign(
    campaign: Campaign,
    given: Mapping[str, Any],
    packets: int | None,
    on_progress: OnProgress | None = None,
) -> pa.Table:
    """Simulate the design ``given`` at every point. Progress is counted in packets."""
    from vlnsf_ray.protocol.limits import MAX_PACKETS, check_payload, default_packets

    packets = _count(packets, "packets", MAX_PACKETS)
    if given.get("schedule") is not None:
        given = {**given, "schedule": read_schedule(given["schedule"])}
    for study in campaign.studies:
        check_payload(study)
        build_design(study, **given)

    from vlnsf_ray.api import evaluate_campaign
    from vlnsf_ray.protocol.algorithm import run_packets
    from vlnsf_ray.protocol.measure import measured_columns

    bounds = evaluate_campaign(campaign, given).to_pylist()
    counts = [
        packets or default_packets(study, bound["service_time"])
        for study, bound in zip(campaign.studies, bounds, strict=True)
    ]
    finished, total = 0, sum(counts)

    def report(before: int, done: int) -> None:
        if on_progress is not None:
            on_progress(before + done, total)

    rows = []
    for study, bound, count in zip(campaign.studies, bounds, counts, strict=True):
        report(finished, 0)
        design = build_design(study, **given)
        tally = run_packets(study, design, count, partial(report, finished))
        rows.append(bound | measured_columns(tally, design, bound))
        finished += count
    return with_name(pa.Table.from_pylist(rows, schema=_SIMULATION), campaign.name)
