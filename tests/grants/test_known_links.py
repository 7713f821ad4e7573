"""``evaluate`` on grants: the prototype's links, and the counts of the simulator."""

import math

import pytest

import vlnsf_ray
from tests.marks import long
from tests.oracles.grant_links import LINKS, SIMULATED, design_of, study_of
from vlnsf_ray.engine.worker import Worker
from vlnsf_ray.evaluation.rows.question import design_columns
from vlnsf_ray.simulator.slot_clock import rounds_sent


@pytest.mark.parametrize("name", LINKS)
def test_sizes_and_timelines(name):
    link = LINKS[name]
    study = study_of(link["channel"], link["bits"])
    design = design_of(study, link["schedule"])
    row = design_columns(study, design)
    for key in {"transport_block_bits", "code_blocks"} & link.keys():
        assert row[key] == link[key]
    ours = [list(each.values()) for each in row["timeline"]]
    literal = [list(each[:3]) for each in rounds_sent(study.channel, design.schedule)]
    assert ours == literal == link.get("timeline", literal)


@pytest.mark.slow
@pytest.mark.parametrize("name", [long("downlink"), "no fading", "uplink, sent once"])
def test_the_results_of_the_prototype(name):
    """`make validate ONLY=grants` has all the links."""
    link = LINKS[name]
    study = study_of(
        link["channel"], link["bits"], {"precision": 0.004}, epsilon=link["epsilon"] / 2
    )
    row = Worker().evaluate(study, design_of(study, link["schedule"]))
    assert row["epsilon"] == pytest.approx(link["epsilon"], rel=0.2)
    row["delivery"] = row["delivery_time"] / study.channel.round_unit
    for key in {"airtime", "delivery", "transmissions"} & link.keys():
        assert row[key] == pytest.approx(link[key], rel=0.003)
    parts = ("data", "missed_grant", "false_ack")
    assert sum(row[f"epsilon_{part}"] for part in parts) == pytest.approx(row["epsilon"])


@pytest.mark.slow
@pytest.mark.parametrize(
    "packets", [1500, pytest.param(30_000, marks=pytest.mark.long)], ids=["few", "many"]
)
@pytest.mark.parametrize("name", SIMULATED)
def test_the_simulator_counts_what_is_predicted(name, packets):
    channel, bits, schedule = SIMULATED[name]
    (row,) = vlnsf_ray.simulate(
        channel=channel,
        requirement={"bits": bits, "max_latency_ms": 20, "epsilon": 0.01},
        search={"precision": 1.5 / math.sqrt(packets)},
        schedule=schedule,
        packets=packets // (1 + bits // 2000),
        engine="inline",
    ).to_pylist()
    assert row["within_bound"] and row["errors"] > 10
    # The prediction has about twice the packets of the count, and its own error.
    spread = 4 * math.sqrt(1.5)
    for kind in ("", "_false_ack"):
        expected = row[f"bound_epsilon{kind}"] * row["packets"]
        assert abs(row[f"errors{kind}"] - expected) <= spread * math.sqrt(expected) + 1e-6
    for key in ("airtime", "service_time", "receiver_latency", "delivery_time", "transmissions"):
        assert row[key] == pytest.approx(row[f"bound_{key}"], 1e-9, spread * row[f"{key}_stderr"])
