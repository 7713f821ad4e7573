"""The paper's bi-AWGN study, and variations of it."""

from vlnsf_ray.spec.campaign import load_campaign

STUDY = """\
name = "link"
seed = 0

[channel]
kind = "biawgn"
snr_db = 0

[requirement]
bits = 30
max_latency = 400
epsilon = 1e-5
"""
DOCUMENT = {
    "name": "link",
    "channel": {"kind": "biawgn", "snr_db": 0},
    "requirement": {"bits": 30, "max_latency": 400, "epsilon": 1e-5},
}
RAYLEIGH = "channel.kind=rayleigh"
DIRECT = ("channel.feedback_p_sc=1e-2", "channel.feedback_p_cs=1e-4", "channel.feedback_n_f=4")


def campaign(*overrides):
    return load_campaign(DOCUMENT, overrides=overrides)


def study(*overrides):
    (only,) = campaign(*overrides).studies
    return only
