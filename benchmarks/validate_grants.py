"""The long checks of PDSCH and PUSCH: sections of `make validate`."""

import math
from collections.abc import Iterator
from typing import Any

from scipy import optimize

from benchmarks.measure import Reading
from tests.oracles import grant_links
from tests.oracles.every_grant import SMALL_CARRIERS, best_under
from tests.oracles.grant_links import LINKS, design_of, study_of
from vlnsf_ray.engine.worker import Worker


def _evaluated(channel: dict[str, Any], bits: int, schedule: Any, **more: Any) -> dict[str, Any]:
    study = study_of(channel, bits, **more)
    return Worker().evaluate(study, design_of(study, schedule))


def known_links() -> Iterator[Reading]:
    """Against a separate prototype, whose ε is good to about 8%."""
    for name, link in LINKS.items():
        settings = {"search": {"precision": 0.002}, "epsilon": link["epsilon"] / 2}
        row = _evaluated(link["channel"], link["bits"], link["schedule"], **settings)
        row["delivery"] = row["delivery_time"] / 12 / link["channel"]["resource_blocks"]
        for key in filter(link.get, ("airtime", "delivery", "epsilon")):
            gap, most = 100 * abs(row[key] / link[key] - 1), 20 if key == "epsilon" else 0.3
            detail = f"{row[key]:.5g} against {link[key]:g}"
            yield Reading(f"{name}, {key}: per cent", gap, detail, at_most=most)


def conformance() -> Iterator[Reading]:
    """The SNR for 70% of the most throughput, in the tests of TS 38.104 §8.2.1."""
    for point in grant_links.CONFORMANCE:
        link = {"kind": "pusch", "profile": point["profile"], "mapping": "A", "receive_antennas": 2}
        link |= {"subcarrier_spacing_khz": 15, "resource_blocks": 25}
        grants = [{"symbols": 14, "prbs": 25, "mcs": point["mcs"], "rv": rv} for rv in (0, 2, 3, 1)]
        for estimator in ("lmmse", "averaged"):

            def surplus(snr_db: float) -> float:
                channel = link | {"snr_db": snr_db, "estimator": estimator}  # noqa: B023
                settings = {"search": {"max_packets": 2048}, "epsilon": 0.5}
                row = _evaluated(channel, point["transport_block_bits"], grants, **settings)  # noqa: B023
                assert row["code_blocks"] == point["code_blocks"]  # noqa: B023
                return float((1 - row["epsilon"]) / row["transmissions"] - 0.7)

            theirs = point[f"{estimator}_db"]
            ours = optimize.brentq(surplus, theirs - 2, theirs + 2, xtol=0.05)
            detail = f"{ours:.1f} dB against {theirs}; required {point['required_db'][2]}"
            yield Reading(f"{point['frc']}, {estimator}: dB", abs(ours - theirs), detail, None, 0.5)
    link = LINKS["no fading"]
    channel = link["channel"] | {"snr_db": grant_links.URLLC_DB - 3}
    row = _evaluated(channel, link["bits"], link["schedule"], search={"precision": 0.015})
    yield Reading(
        "G-FR1-A3A-3, 3 dB under its requirement: limit", row["epsilon_upper"], at_most=1e-5
    )


def against_every_design() -> Iterator[Reading]:
    """The search, against all legal designs of up to two rounds that could be 1% better."""
    for name, (channel, bits, symbols) in SMALL_CARRIERS.items():
        settings = {"max_latency_ms": (symbols + 0.5) / 28, "epsilon": 1e-2}
        study = study_of(channel, bits, {"precision": 0.001, "max_rounds": 2}, **settings)
        ours = Worker().optimize(study).row["airtime"]
        best, tried = best_under(study, bound := ours / 1.01)
        detail = f"ours takes {ours:.2f}; {tried:,} designs could have taken under {bound:.2f}"
        yield Reading(f"{name}: per cent beyond that", 100 * (1 - best / bound), detail, at_most=0)


def more_freedom() -> Iterator[Reading]:
    """A wider carrier, a later deadline or a looser [search] must not be worse."""
    for name in ("uplink", "downlink"):
        channel, rows = LINKS[name]["channel"] | {"resource_blocks": 24}, []
        for change, own, deadline, search in (
            ("", {}, 1, {"rounds": "uniform", "symbols": [2, 4, 7]}),
            ("unequal rounds", {}, 1, {"symbols": [2, 4, 7]}),
            ("any length", {}, 1, {}),
            ("51 PRBs", {"resource_blocks": 51}, 1, {}),
            ("2 ms", {"resource_blocks": 51}, 2, {}),
        ):
            study = study_of(channel | own, 256, search, max_latency_ms=deadline, epsilon=1e-4)
            rows.append(Worker().optimize(study).row)
            if change and rows[-2]["feasible"]:
                before, after = (row["airtime"] for row in rows[-2:])
                error = math.hypot(*(row["airtime_stderr"] for row in rows[-2:]), 1e-9)
                detail = f"{before:.2f} to {after:.2f}"
                yield Reading(
                    f"{name}, {change}: σ worse", (after - before) / error, detail, None, 2
                )


SECTIONS = {
    "grants": known_links,
    "conformance": conformance,
    "grants-search": against_every_design,
    "grants-freedom": more_freedom,
}
