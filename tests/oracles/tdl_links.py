"""Tapped delay lines whose error rates are known from elsewhere, and links to simulate."""

import math

import vlnsf_ray

# The delay is 11 symbols: the receiver's 4.5 and the sender's 5.5 (TS 38.214), each rounded up.
URLLC = {
    "profile": "TDLC300",
    "snr_db": 3,
    "doppler_hz": 100,
    "subcarrier_spacing_khz": 30,
    "resource_blocks": 4,
    "receive_antennas": 4,
    "feedback_delay": 528,
    "feedback_n_f": 48,
    "feedback_p_sc": 1e-2,
    "feedback_p_cs": 1e-3,
}
_PEDESTRIAN = {"profile": "TDLA30", "snr_db": 20, "doppler_hz": 10, "subcarrier_spacing_khz": 15}
_PEDESTRIAN |= {"resource_blocks": 6, "receive_antennas": 2, "modulation": "16qam"}
# 5G's code, from a separate prototype whose standard errors are 1 to 4%: the changes to URLLC, the
# payload, the rounds, the chance of still waiting after each, and any airtime and ε. For the first,
# a link built from Sionna's channel, encoder and decoder counted 0.158 ± 0.005.
NR_LINKS = [
    ({"snr_db": 0}, 256, {"n": [240], "n_p": [24]}, [0.164], None),
    ({}, 256, {"n": [240], "n_p": [24]}, [1.70e-2], None),
    ({"estimator": "perfect"}, 256, {"n": [240], "n_p": [0]}, [1.66e-3], None),
    ({}, 256, {"n": [576], "n_p": [48]}, [1.37e-5], None),
    ({}, 256, {"n": [576], "n_p": [96]}, [7.55e-6], None),
    (
        {},
        256,
        {"n": [288, 336], "n_p": [24, 48], "rv": [0, 2]},
        [4.62e-3, 4.44e-6],
        (340.9, 9.05e-6),
    ),
    (
        {"feedback_delay": 240},
        256,
        {"n": [288, 144, 336], "n_p": [16, 12, 24], "rv": [0, 1, 2]},
        [5.84e-3, 9.4e-4, 3.1e-6],
        (339.4, 9.9e-6),
    ),
    (_PEDESTRIAN, 512, {"n": [288], "n_p": [12]}, [7.4e-4], None),
]


def nr_row(changes, bits, rounds, *, seed=0, **search):
    return vlnsf_ray.evaluate(
        channel={"kind": "tdl", **URLLC, **changes},
        requirement={"bits": bits, "max_latency": 1344, "epsilon": 1e-5},
        code={"kind": "nr"},
        search=search,
        seed=seed,
        schedule=rounds,
    ).to_pylist()[0]


def waiting_of(row, p_cs=1e-3):
    """The chance that the decoder has not succeeded by each round, had the sender gone on."""
    waiting, abandoned = [], 0.0
    for nu, delivered in enumerate(row["delivered"]):
        waiting.append((1 - delivered - abandoned) / (1 - p_cs) ** nu)
        abandoned += waiting[-1] * (1 - p_cs) ** nu * p_cs
    return waiting


def as_block_fading(snr_db, antennas, branches, pilots):
    """A grid whose resource blocks fade apart but are each flat, and the Rayleigh link that it is.

    LMMSE from ``pilots`` in a block gives c·ĥ of the block's own estimate ĥ, with c = 1 − 1/(1 +
    ρ·pilots). For QPSK, the metric is therefore that of ĥ at the third value returned: s = c/σ².
    """
    spacing, snr = 275, 10 ** (snr_db / 10)
    delays = [1e9 * k / (branches * 12 * spacing * 30e3) for k in range(branches)]
    shared = {"snr_db": snr_db, "receive_antennas": antennas, "feedback_n_f": 0}
    grid = {"kind": "tdl", "delays_ns": delays, "powers_db": [0] * branches}
    grid |= {"resource_blocks": branches, "resource_block_spacing": spacing}
    blocks = {"kind": "rayleigh", "diversity_branches": branches, "blocks_per_round": branches}
    error = 1 / (1 + snr * pilots)
    return grid | shared, blocks | shared, (1 - error) / (1 + snr * error)


def one_round_bound(channel, bits, n, n_p, s, *, seed=0, precision=0.02):
    """The row of a random code sent once, under the tight bound."""
    return vlnsf_ray.evaluate(
        channel=channel,
        requirement={"bits": bits, "max_latency": n, "epsilon": 1e-7, "bound": "tight"},
        search={"precision": precision},
        seed=seed,
        schedule={"n": [n], "n_p": [n_p], "gamma_dec": 1e6},
        s=s,
    ).to_pylist()[0]


# Each link, and the OFDM symbols and pilots of its rounds.
SIMULATED = {
    "slow": (
        {"profile": "TDLC300", "snr_db": -4, "resource_blocks": 2, "receive_antennas": 2}
        | {"doppler_hz": 200, "feedback_delay": 240, "feedback_n_f": 24}
        | {"feedback_p_sc": 0.05, "feedback_p_cs": 0.02},
        [(2, 6), (1, 2), (2, 12)],
    ),
    "fast": (
        {"profile": "TDL-B", "delay_spread_ns": 400, "snr_db": 3, "resource_blocks": 1}
        | {"doppler_hz": 2000, "feedback_delay": 7, "header_uses": 12, "feedback_snr_db": 6},
        [(5, 12), (3, 1), (4, 15)],
    ),
    "spread": (
        {"profile": "TDLA30", "snr_db": -3, "resource_blocks": 3, "resource_block_spacing": 40}
        | {"subcarrier_spacing_khz": 60, "modulation": "16qam", "feedback_n_f": 0},
        [(1, 3), (2, 20)],
    ),
    "perfect": (
        {"delays_ns": [0, 2000], "powers_db": [0, -3], "snr_db": -5, "resource_blocks": 2}
        | {
            "estimator": "perfect",
            "doppler_hz": 500,
            "feedback_delay": 100,
            "feedback_antennas": 2,
        },
        [(2, 0), (1, 4), (1, 0)],
    ),
    "aliased": (
        {"profile": "TDL-C", "delay_spread_ns": 1000, "snr_db": 1, "resource_blocks": 4}
        | {"modulation": "64qam", "receive_antennas": 3, "feedback_n_f": 0, "doppler_hz": 50},
        [(1, 1), (1, 2)],
    ),
    "gaussian": (
        {"profile": "TDLB100-400", "snr_db": -1, "resource_blocks": 1, "modulation": "gaussian"}
        | {"subcarrier_spacing_khz": 15, "feedback_n_f": 0, "feedback_delay": 150},
        [(3, 4), (3, 2)],
    ),
}


def simulated_row(name, packets, code=None, bits=3, margin=11.0, bound="theorem1", s=None):
    """At the default ``margin`` no wrong random codeword crosses, so Theorem 1 is exact."""
    channel, sizes = SIMULATED[name]
    n_f, width = channel.get("feedback_n_f", 5), 12 * channel["resource_blocks"]
    each = {"n_f": n_f, "gamma_dec": margin + (0 if code else bits * math.log(2)), "gamma_f": 20}
    rounds = [each | {"n": symbols * width, "n_p": n_p} for symbols, n_p in sizes]
    rounds[-1]["n_f"] = 0
    return vlnsf_ray.simulate(
        channel={"kind": "tdl", **channel},
        requirement={"bits": bits, "max_latency": 1000, "epsilon": 1e-2, "bound": bound},
        code=code and {"kind": code},
        search={"precision": 0.002 if code else 0.02},
        packets=packets,
        schedule=rounds,
        s=s,
    ).to_pylist()[0]


def deviations(row):
    """By how many standard errors of the simulator its counts and times miss the weighted ones."""
    found = {
        time: (row[time] - row[f"bound_{time}"]) / row[f"{time}_stderr"]
        for time in ("service_time", "receiver_latency")
    }
    for event in ("_false_ack", "_timeout"):
        expected = row[f"bound_epsilon{event}"] * row["packets"]
        found[event] = (row[f"errors{event}"] - expected) / math.sqrt(expected + 1)
    return found
