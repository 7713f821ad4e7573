"""The rows of a simulation, beside those of the bound, at each point of a campaign."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import pyarrow as pa

from vlnsf_ray.evaluation.campaign import OnProgress, designs_of, evaluate_designs
from vlnsf_ray.evaluation.real_code.forecast import announce_counting
from vlnsf_ray.interrupts import plain_interrupts
from vlnsf_ray.simulator.algorithm import run_packets
from vlnsf_ray.simulator.limits import (
    MAX_PACKETS,
    check_grid,
    check_payload,
    default_packets,
    for_prediction,
)
from vlnsf_ray.simulator.measure import measured_columns
from vlnsf_ray.spec.campaign import Campaign
from vlnsf_ray.spec.values import within
from vlnsf_ray.store.schema import INT, QUESTION, REAL, TIMES, as_in_results, with_name

_SIMULATION = pa.schema(
    [
        *as_in_results(f"{QUESTION} bound n_tot n_f n_p max_rounds gamma_f gamma_dec q s"),
        ("packets", INT),
        ("within_bound", pa.bool_()),
        *(
            (column.format(time), REAL)
            for time in TIMES
            for column in ("{}", "{}_stderr", "{}_lower", "{}_upper", "bound_{}")
        ),
        *(
            field
            for kind in ("", "_undetected", "_false_ack", "_timeout", "_dropped")
            for field in (
                (f"errors{kind}", INT),
                *((f"epsilon{kind}{limit}", REAL) for limit in ("", "_lower", "_upper")),
                (f"bound_epsilon{kind}", REAL),
            )
        ),
        ("bound_epsilon_upper", REAL),
        *as_in_results("seed warning schedule code"),
    ]
)


@plain_interrupts()
def simulate_campaign(
    campaign: Campaign,
    given: Mapping[str, Any],
    packets: int | None,
    on_progress: OnProgress | None = None,
) -> pa.Table:
    """Simulate the design ``given`` at every point. Progress is counted in packets."""
    packets = within(packets, "packets", 1, MAX_PACKETS)
    pairs = designs_of(campaign, given)
    for study, design in pairs:
        check_payload(study)
        check_grid(study, design)

    announce_counting([study for study, _ in pairs])
    predicted = [(for_prediction(study, packets), design) for study, design in pairs]
    bounds = evaluate_designs(predicted, campaign.name).to_pylist()
    counts = [
        packets or default_packets(study, bound["service_time"])
        for (study, _), bound in zip(pairs, bounds, strict=True)
    ]
    finished, total = 0, sum(counts)

    def report(before: int, done: int) -> None:
        if on_progress is not None:
            on_progress(before + done, total)

    rows = []
    for (study, design), bound, count in zip(pairs, bounds, counts, strict=True):
        report(finished, 0)
        tally = run_packets(study, design, count, partial(report, finished))
        rows.append(bound | measured_columns(tally, design, bound, study.channel.idle_uses))
        finished += count
    return with_name(pa.Table.from_pylist(rows, schema=_SIMULATION), campaign.name)
