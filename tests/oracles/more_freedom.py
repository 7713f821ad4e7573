"""Random links, each beside the same link with one freedom more. The best time must not rise."""

import math

import numpy as np

from tests.oracles.studies import make_study
from vlnsf_ray.engine.worker import Worker

KINDS = ("biawgn", "awgn", "bsc", "bec", "rayleigh", "rician", "tdl")
FADING = KINDS[-3:]
# The search ignores a gain under 1e-4 from fewer rounds, and another from dropping packets.
RESOLUTION = 2e-4


def random_link(kind, seed, *, wide=False):
    """Settings for ``make_study``. ``wide`` adds the slow choices, such as unequal rounds."""
    rng = np.random.default_rng([KINDS.index(kind), seed])

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    link = {
        "bits": int(rng.integers(4, 25 if wide else 11)),
        "epsilon": pick(0.1, 1e-2, 1e-3),
        "objective": pick("service_time", "service_time", "receiver_latency", "airtime"),
        "feedback_delay": pick(None, None, 3, 40),
        "bound": pick("theorem1", "tight") if wide else "theorem1",
    }
    search = {"max_rounds": pick(1, 2, 3, 5), "precision": 0.02}
    if kind in ("bsc", "bec"):
        key, worst = ("crossover", 0.1) if kind == "bsc" else ("erasure", 0.5)
        link[key] = round(rng.uniform(0.2, 1) * worst, 3)
    else:
        link["snr_db"] = round(rng.uniform(0, 5), 1) + 8 * (kind in FADING)
    if kind == "awgn":
        link["modulation"] = pick("qpsk", "16qam", "gaussian")
    if kind in ("rayleigh", "rician"):
        link |= {"receive_antennas": 2, "diversity_branches": pick(None, 2) if wide else None}
        link |= {"k_factor": 3} if kind == "rician" else {}
        search |= {} if wide else {"n_p": (2,)}
    if kind == "tdl":
        link |= {"profile": "TDLC300", "doppler_hz": pick(0, 400), "resource_blocks": 1}
        link |= {"receive_antennas": 2, "bits": 4 * link["bits"], "feedback_delay": pick(None, 24)}
        search |= {"precision": 0.05} | ({} if wide else {"n_p": (6,), "n_f": (2,)})
    if rng.uniform() < 0.3:
        link |= {"feedback_n_f": 2, "feedback_p_sc": pick(0.01, 0.2), "feedback_p_cs": 1e-3}
    # On whole packets, five searches of unequal rounds take several minutes.
    if wide and rng.uniform() < 0.25 and not (kind == "tdl" or link.get("diversity_branches")):
        search["rounds"] = "variable"
    uses_a_bit = 5 if kind in ("biawgn", "bsc", "bec") else 2.5
    link["max_latency"] = int((link["bits"] + 10) * uses_a_bit * rng.uniform(0.8, 1.5))
    return {"kind": kind, **link, "search": search}


def with_more_freedom(link):
    """Each freedom by name, with the settings that have it."""
    quality = next(key for key in ("snr_db", "crossover", "erasure") if key in link)
    better = link[quality] + 0.5 if quality == "snr_db" else 0.85 * link[quality]
    return {
        "a longer deadline": link | {"max_latency": 3 * link["max_latency"]},
        "more rounds": link | {"search": link["search"] | {"max_rounds": None}},
        "a better channel": link | {quality: better},
        "a larger target": link | {"epsilon": 1.5 * link["epsilon"]},
    }


def rises(link):
    """For each freedom, the share by which the best time rises beyond two standard errors."""
    worker = Worker()

    def best(settings):
        row = worker.optimize(make_study(**settings)).row
        time = row["objective"]
        return (row[time], row[f"{time}_stderr"]) if row["feasible"] else (math.inf, 0.0)

    (before, error), found = best(link), {}
    if math.isinf(before):
        return found
    for freedom, settings in with_more_freedom(link).items():
        after, other_error = best(settings)
        found[freedom] = (after - 2 * math.hypot(error, other_error)) / before - 1
    return found
