"""PDSCH and PUSCH links with known results, and the tables of the standard.

``LINKS`` come from a separate prototype with layered sum-product decoding and 20 iterations. Each
``epsilon`` is good to about 8%, and a ``waiting`` under 1e-6 to about 20%. ``timeline`` and
``delivery`` are in symbols since the arrival. ``waiting`` is P[not yet decoded] for a pattern of
heard (1) and missed (0) grants.

nr-mcs.csv holds TS 38.214 tables 5.1.3.1-1 to -3, without the reserved indices. nr-dmrs.csv holds
the single-symbol DMRS of TS 38.211 tables 6.4.1.1.3-3 and 7.4.1.1.2-3.
"""

import csv
import math
from pathlib import Path

from vlnsf_ray.evaluation.performance import rounds_of
from vlnsf_ray.spec.campaign import load_campaign

LINKS = {
    "uplink": {
        "bits": 256,
        "channel": {
            "kind": "pusch",
            "profile": "TDLC300",
            "snr_db": 3,
            "doppler_hz": 100,
            "resource_blocks": 51,
            "receive_antennas": 4,
            "mcs_table": 3,
            "processing_capability": 2,
            "grant_loss": 0.001,
            "header_uses": 288,
            "full_power_prbs": 12,
        },
        "schedule": [
            {"symbols": 2, "prbs": 11, "mcs": 15, "cdm_groups": 1},
            {"symbols": 2, "prbs": 8, "first_prb": 12, "mcs": 29, "rv": 2, "cdm_groups": 1},
        ],
        "transport_block_bits": 256,
        "timeline": [[0, 8, 8], [16, 24, 24]],
        "waiting": {"1": 0.0038, "11": 2.3e-07},
        "airtime": 265.8,
        "epsilon": 4e-06,
        "delivery": 8.061,
        "transmissions": 1.004,
    },
    "uplink, sent once": {
        "bits": 256,
        "channel": {
            "kind": "pusch",
            "profile": "TDLC300",
            "snr_db": 3,
            "doppler_hz": 100,
            "resource_blocks": 51,
            "receive_antennas": 4,
            "mcs_table": 3,
            "processing_capability": 2,
            "grant_loss": 0.001,
            "header_uses": 288,
            "full_power_prbs": 12,
        },
        "schedule": [{"symbols": 3, "prbs": 12, "mcs": 11, "cdm_groups": 1}],
        "transport_block_bits": 272,
        "timeline": [[0, 9, 9]],
        "airtime": 432,
        "epsilon": 3.4e-06,
    },
    "uplink, with a practical estimator": {
        "bits": 256,
        "channel": {
            "kind": "pusch",
            "profile": "TDLC300",
            "snr_db": 3,
            "doppler_hz": 100,
            "resource_blocks": 51,
            "receive_antennas": 4,
            "mcs_table": 3,
            "processing_capability": 2,
            "full_power_prbs": 12,
            "estimator": "averaged",
        },
        "schedule": [{"symbols": 7, "prbs": 5, "mcs": 12}],
        "transport_block_bits": 256,
        "timeline": [[0, 13, 13]],
        "airtime": 420,
        "epsilon": 0.00152,
    },
    "downlink": {
        "bits": 256,
        "channel": {
            "kind": "pdsch",
            "profile": "TDLA30",
            "snr_db": 9,
            "doppler_hz": 10,
            "resource_blocks": 51,
            "receive_antennas": 2,
            "mcs_table": 3,
            "processing_capability": 2,
            "grant_loss": 0.001,
            "header_uses": 288,
            "feedback_antennas": 4,
            "feedback_snr_db": 3,
        },
        "schedule": [
            {"symbols": 4, "prbs": 8, "mcs": 12, "pucch_symbols": 1, "gamma_f": 12},
            {"symbols": 4, "prbs": 12, "first_prb": 39, "mcs": 10, "rv": 3},
        ],
        "timeline": [[1, 10, 11], [19, 28, 28]],
        "waiting": {"1": 0.0071, "01": 0.00094, "11": 1.63e-06},
        "airtime": 692.3,
        "epsilon": 1.3e-05,
        "delivery": 10.145,
        "transmissions": 1.0096,
    },
    "TDD": {
        "bits": 384,
        "channel": {
            "kind": "pusch",
            "profile": "TDLA30",
            "snr_db": 12,
            "doppler_hz": 10,
            "resource_blocks": 51,
            "receive_antennas": 2,
            "mcs_table": 3,
            "tdd_pattern": "DDDSU",
            "mapping": "A",
        },
        "schedule": [{"symbols": 14, "prbs": 10, "mcs": 7}],
        "transport_block_bits": 456,
        "timeline": [[56, 82, 82]],
        "airtime": 1680,
        "epsilon": 5.9e-06,
    },
    "1,500 bytes": {
        "bits": 12000,
        "channel": {
            "kind": "pdsch",
            "profile": "TDLA30",
            "snr_db": 18,
            "doppler_hz": 10,
            "resource_blocks": 51,
            "receive_antennas": 2,
            "mapping": "A",
            "control_symbols": 2,
        },
        "schedule": [{"symbols": 12, "prbs": 31, "mcs": 20}],
        "transport_block_bits": 12296,
        "code_blocks": 2,
        "timeline": [[2, 27, 27]],
        "airtime": 4464,
        "epsilon": 0.00411,
    },
    "repetitions": {
        "bits": 64,
        "channel": {
            "kind": "pusch",
            "profile": "TDLB100",
            "snr_db": -6,
            "doppler_hz": 400,
            "resource_blocks": 24,
            "receive_antennas": 2,
            "mcs_table": 3,
        },
        "schedule": [{"symbols": 7, "prbs": 6, "mcs": 5, "repetitions": 4}],
        "timeline": [[0, 61, 61]],
        "airtime": 2016,
        "epsilon": 0.000153,
    },
    "no fading": {
        "bits": 672,
        "channel": {
            "kind": "pusch",
            "profile": "AWGN",
            "snr_db": -10.2,
            "resource_blocks": 24,
            "receive_antennas": 2,
            "mcs_table": 3,
            "mapping": "A",
        },
        "schedule": [{"symbols": 14, "prbs": 24, "mcs": 5}],
        "transport_block_bits": 672,
        "airtime": 4032,
        "epsilon": 0.33,
    },
}

_UP = {"kind": "pusch", "profile": "TDLC300", "doppler_hz": 100, "resource_blocks": 24}
_DOWN = _UP | {"kind": "pdsch", "profile": "TDLA30", "receive_antennas": 2}
_FIRST = {"symbols": 4, "prbs": 3, "mcs": 5}
_AGAIN = {"symbols": 3, "prbs": 4, "first_prb": 20, "mcs": 29, "rv": 2, "cdm_groups": 1}
# Links whose errors the simulator can count: the channel, the payload and the grants.
SIMULATED = {
    "uplink, hopping": (_UP | {"snr_db": 1, "full_power_prbs": 3}, 64, [_FIRST, _AGAIN]),
    "uplink, TDD, any arrival": (
        _UP | {"snr_db": 0, "tdd_pattern": "DDDSU", "arrival_symbol": "any", "doppler_hz": 30},
        64,
        [_FIRST, _AGAIN, _FIRST | {"rv": 3}],
    ),
    "repetitions, averaged": (
        _UP | {"snr_db": -2, "doppler_hz": 900, "estimator": "averaged", "mapping": "A"},
        64,
        [{"symbols": 9, "prbs": 1, "mcs": 6, "repetitions": 4}],
    ),
    "several code blocks": (
        _DOWN | {"snr_db": 6, "mapping": "A", "mcs_table": 2, "feedback_snr_db": math.inf},
        8456,
        [{"symbols": 13, "prbs": 24, "mcs": 11}, _AGAIN | {"mcs": 30, "prbs": 2}],
    ),
    "a tenth of grants missed, uplink": (
        _UP | {"snr_db": 3, "grant_loss": 0.1, "header_uses": 144},
        64,
        [_FIRST, _AGAIN, _AGAIN | {"first_prb": 8, "rv": 1}],
    ),
    "a tenth of grants missed, noisy PUCCH": (
        _DOWN | {"snr_db": 0, "grant_loss": 0.1, "header_uses": 144, "feedback_snr_db": -2},
        64,
        [
            _FIRST | {"gamma_f": 1.5},
            _AGAIN | {"gamma_f": 4, "pucch_symbols": 2},
            _FIRST | {"first_prb": 9, "rv": 3},
        ],
    ),
    "downlink, TDD, stated feedback": (
        _DOWN
        | {"snr_db": 0, "tdd_pattern": "7D1S2U", "configured_grant": True, "grant_loss": 0.1}
        | {"feedback_p_sc": 0.1, "feedback_p_cs": 0.05, "estimator": "perfect"},
        64,
        [_FIRST, _AGAIN | {"repetitions": 2}],
    ),
    "no fading, 64-QAM": (
        _UP | {"profile": "AWGN", "doppler_hz": 0, "snr_db": 11.5, "estimator": "averaged"},
        192,
        [{"symbols": 5, "prbs": 2, "mcs": 18}],
    ),
}

# TS 38.104 table 8.2.1.2-1, as quoted in the conformance tests of srsRAN_matlab: the SNR at which a
# gNB with 2 or 4 antennas must reach 70% of the most throughput. ``lmmse_db`` and ``averaged_db``
# are the prototype's crossings at two antennas, to about 0.3 dB.
CONFORMANCE = [
    {
        "frc": "G-FR1-A3-8",
        "mcs": 2,
        "transport_block_bits": 1352,
        "code_blocks": 1,
        "profile": "TDLB100-400",
        "required_db": {2: -2.3, 4: -5.8},
        "lmmse_db": -6.3,
        "averaged_db": -5.0,
    },
    {
        "frc": "G-FR1-A4-8",
        "mcs": 16,
        "transport_block_bits": 9224,
        "code_blocks": 2,
        "profile": "TDLC300-100",
        "required_db": {2: 10.1, 4: 6.2},
        "lmmse_db": 7.0,
        "averaged_db": 7.6,
    },
    {
        "frc": "G-FR1-A5-8",
        "mcs": 20,
        "transport_block_bits": 12040,
        "code_blocks": 2,
        "profile": "TDLA30-10",
        "required_db": {2: 12.3, 4: 8.8},
        "lmmse_db": 10.0,
        "averaged_db": 10.3,
    },
]
# Table 8.2.6.2-3, as quoted in NVIDIA Aerial's tests: "no fading" must reach 1e-5 at this SNR.
URLLC_DB = -5.4
# §8.3.2: PUCCH format 0. The SNR for 1% of ACKs missed, with 1% of silences read as an ACK.
PUCCH = [
    {"antennas": 2, "symbols": 1, "required_db": 9.3, "gamma_f": 6.63, "model_db": 5.62},
    {"antennas": 2, "symbols": 2, "required_db": 3.3, "gamma_f": 10.04, "model_db": -0.29},
    {"antennas": 4, "symbols": 1, "required_db": 3.2, "gamma_f": 10.04, "model_db": -0.29},
    {"antennas": 4, "symbols": 2, "required_db": -0.8, "gamma_f": 15.99, "model_db": -4.25},
]
# TS 38.214 table 5.1.3.2-1.
SIZES = (
    24, 32, 40, 48, 56, 64, 72, 80, 88, 96, 104, 112, 120, 128, 136, 144, 152, 160, 168, 176, 184,
    192, 208, 224, 240, 256, 272, 288, 304, 320, 336, 352, 368, 384, 408, 432, 456, 480, 504, 528,
    552, 576, 608, 640, 672, 704, 736, 768, 808, 848, 888, 928, 984, 1032, 1064, 1128, 1160, 1192,
    1224, 1256, 1288, 1320, 1352, 1416, 1480, 1544, 1608, 1672, 1736, 1800, 1864, 1928, 2024,
    2088, 2152, 2216, 2280, 2408, 2472, 2536, 2600, 2664, 2728, 2792, 2856, 2976, 3104, 3240,
    3368, 3496, 3624, 3752, 3824,
)  # fmt: skip


def table(name):
    return list(csv.DictReader(Path(__file__).with_name(name).read_text().splitlines()))


def study_of(channel, bits=256, search=None, seed=0, **requirement):
    """Without a stated deadline, it is far away."""
    need = {"bits": bits, "max_latency_ms": 20, "epsilon": 1e-5} | requirement
    document = {"channel": channel, "requirement": need, "search": search or {}, "seed": seed}
    return load_campaign(document).studies[0]


def design_of(study, schedule):
    return rounds_of(study).read(study, {"schedule": schedule})
