"""The rival on complex AWGN and on a user's channel is as strong as that on bi-AWGN."""

import math

import numpy as np
import pytest

import vlnsf_ray
from tests.channels.custom import example_channel
from tests.oracles import links
from tests.oracles.studies import best_row, make_study
from vlnsf_ray.baseline.converse import converse_blocklength
from vlnsf_ray.baseline.shortest import fixed_length_rival
from vlnsf_ray.evaluation.sources import Sources
from vlnsf_ray.readers.rivals import is_close_call
from vlnsf_ray.search.thresholds import sent_fraction


def baseline(channel, bits, epsilon, **pins):
    need = {"bits": bits, "max_latency": 4000, "epsilon": epsilon}
    study = {"channel": channel, "requirement": need, "search": {"precision": 0.05}}
    return vlnsf_ray.fixed_length(study, **pins).to_pylist()[0]


def rival_of(study):
    return fixed_length_rival(study, Sources().of(study), sent_fraction)


@pytest.mark.parametrize("snr_db", [-8, 0, 6, 20])
@pytest.mark.parametrize(("bits", "epsilon"), [(4, 1e-3), (30, 1e-5), (30, 0.2), (200, 1e-9)])
def test_qpsk_has_the_rival_of_two_uses_of_biawgn(snr_db, bits, epsilon):
    asked = {"snr_db": snr_db, "bits": bits, "epsilon": epsilon}
    real = rival_of(make_study("biawgn", **asked, max_latency=4000))
    qpsk = rival_of(make_study("awgn", **asked, max_latency=2000))
    assert (qpsk.shortest, qpsk.method) == (math.ceil(real.shortest / 2), real.method)
    assert qpsk.quickest.time == pytest.approx(real.quickest.time / 2, abs=0.5)


def test_qpsk_has_the_converse_of_biawgn():
    real, qpsk = (
        baseline({"kind": kind, "snr_db": 0}, 30, 1e-5, blocklength=n)
        for kind, n in (("biawgn", 132), ("awgn", 66))
    )
    for column in ("epsilon", "epsilon_proven", "epsilon_converse", "method"):
        assert qpsk[column] == real[column]
    assert converse_blocklength(make_study("awgn", snr_db=0), 66) == 124 // 2
    assert converse_blocklength(make_study("awgn", snr_db=0, modulation="16qam"), 66) is None


@pytest.mark.parametrize(
    ("snr_db", "back", "bits", "epsilon", "winner", "is_close"),
    [
        (0, 0, 30, 1e-5, "fixed-length", True),
        (0, 10, 30, 1e-5, "variable-length", False),
        (4, 4, 16, 1e-2, "fixed-length", False),
        (-3, 6, 60, 1e-7, "variable-length", False),
    ],
)
@pytest.mark.slow
def test_qpsk_has_the_verdict_of_biawgn(snr_db, back, bits, epsilon, winner, is_close):
    asked = {"snr_db": snr_db, "feedback_snr_db": back, "bits": bits, "epsilon": epsilon}
    latency = 400 if bits <= 30 else 800
    real = best_row("biawgn", **asked, max_latency=latency)
    qpsk = best_row("awgn", **asked, max_latency=latency // 2)
    for row in (real, qpsk):
        assert (row["winner"], is_close_call(row)) == (winner, is_close)


def test_16qam_is_given_its_best_s():
    row = baseline({"kind": "awgn", "snr_db": 8, "modulation": "16qam"}, 64, 1e-5)
    # At s = 1 it takes 42.
    assert (row["blocklength"], row["method"]) == (37, "RCUs")
    assert row["epsilon"] == row["epsilon_upper"] <= 1e-5


@pytest.mark.parametrize("modulation", ["64qam", "gaussian"])
@pytest.mark.slow
def test_the_bound_at_its_best_s_is_that_of_codewords_drawn_literally(modulation):
    row = baseline({"kind": "awgn", "snr_db": 4, "modulation": modulation}, 6, 0.1, blocklength=8)

    def bounds(s):
        rng, known = np.random.default_rng(3), np.ones((40_000, 1))
        total = links.block_metrics(rng, known, 10**0.4, modulation, 8, s=s)
        return np.minimum(1, 63 * np.exp(-total))

    best = bounds(row["s"])
    assert row["epsilon"] == pytest.approx(best.mean(), abs=4 * best.std() / 200)
    assert best.mean() < min(bounds(1.0).mean(), bounds(0.6 * row["s"]).mean())


@vlnsf_ray.register_channel
class _OwnQam(vlnsf_ray.Channel):
    """One rail of 16-QAM. Its metric is twice too sure of itself, and s has to undo that."""

    kind = "own-qam"
    is_continuous: bool = False

    def draw_inputs(self, rng, count):
        if self.is_continuous:
            return rng.normal(size=(count, 1))
        return rng.choice([-3.0, -1.0, 1.0, 3.0], (count, 1)) / math.sqrt(5)

    def transmit(self, rng, x):
        return x + rng.normal(size=x.shape) * 10**-0.2

    def metric(self, x, y):
        snr, x, y = 10**0.4, x[:, 0], y[:, 0]
        if self.is_continuous:
            return (math.log1p(snr) + y**2 * snr / (1 + snr) - snr * (y - x) ** 2) / 2
        others = [np.exp(-snr * (y - level / math.sqrt(5)) ** 2) for level in (-3, -1, 1, 3)]
        return -snr * (y - x) ** 2 - np.log(sum(others) / 4)


@pytest.mark.slow
def test_a_users_channel_reaches_the_bound_of_the_built_in_one():
    known = baseline({"kind": "awgn", "snr_db": 4, "modulation": "16qam"}, 6, 0.1, blocklength=8)
    own = baseline({"kind": "own-qam"}, 6, 0.1, blocklength=16)
    assert own["epsilon"] == pytest.approx(known["epsilon"], rel=0.03)
    assert own["s"] == pytest.approx(known["s"] / 2, rel=0.2)


@pytest.mark.slow
def test_the_manuals_channel_has_its_s_searched():
    channel, rng = example_channel()(snr_db=0), np.random.default_rng(4)
    rival = rival_of(make_study(channel.kind, snr_db=0, bits=8, epsilon=1e-2))

    def bound(n, s):
        llr = math.sqrt(2) * np.clip(2 * channel.transmit(rng, np.ones((50_000, n))), -2, 2)
        total = (math.log(2) - np.logaddexp(0, -s * llr)).sum(axis=1)
        return np.minimum(1, 255 * np.exp(-total)).mean()

    assert rival.method == "RCUs"
    assert bound(rival.shortest, 0.65) < 1.1e-2 < bound(rival.shortest, 1.0)
    assert bound(rival.shortest - 2, 0.65) > 1e-2


@pytest.mark.slow
def test_a_continuous_input_keeps_s_at_1_and_says_so():
    rival = rival_of(make_study("own-qam", is_continuous=True, bits=6, epsilon=0.1))
    assert rival.method == "RCUs at s = 1"
