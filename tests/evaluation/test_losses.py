"""The events that ladders follow, and the packets that they move."""

import numpy as np
import pytest
from scipy import stats

from tests.oracles.studies import make_study
from vlnsf_ray.channels.layouts import RoundLayout
from vlnsf_ray.evaluation.packets.sampler import fading_process
from vlnsf_ray.evaluation.packets.table import PacketTable, Thresholds, tally
from vlnsf_ray.evaluation.real_code.rare.losses import Loss, risks_of
from vlnsf_ray.evaluation.real_code.reception import Decisions


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("is_tight", [False, True])
def test_a_score_says_at_which_shifts_a_packet_is_at_risk(seed, is_tight):
    """The tally of one packet alone shows its risks."""
    generator, rounds = np.random.default_rng(seed), 1 + seed % 3
    gammas, shifting = generator.normal(size=rounds), np.append([True] * rounds, False)[seed // 3 :]
    shifting, shifts = shifting[:rounds] | (np.arange(rounds) == 0), np.linspace(-1, 1, 5)
    at = Thresholds(gammas - shifting, shifting, 0.5, 5)
    for _ in range(100):
        confidence = generator.normal(0, 2, (rounds, 1)).astype(np.float32)
        right = generator.random((rounds, 1)) < 0.7
        table = PacketTable(confidence, (~right).astype(np.float32), np.ones(1))
        risks = risks_of(tally(table, at), is_tight) > 0
        for first in range(rounds + (rounds > 1)):
            loss = Loss(first, tuple(gammas), tuple(shifting), 1.0, is_tight)
            is_in = loss.scores(Decisions(confidence, right)) > loss.level_at(shifts)
            own = risks[first : max(rounds, first + 1)].any(axis=0)
            assert (is_in >= own).all()
            if first == rounds - 1:
                assert (is_in == own).all()


_TDL = {"kind": "tdl", "profile": "TDLC300", "resource_blocks": 2, "doppler_hz": 900}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("channel", "shape"),
    [
        ({"kind": "rayleigh", "diversity_branches": 2, "blocks_per_round": 2}, RoundLayout(24, 2)),
        ({"kind": "rician", "k_factor": 3}, RoundLayout(24, 2)),
        (_TDL, RoundLayout(48, 4, pause=100)),
        (_TDL | {"estimator": "perfect"}, RoundLayout(48, 0, pause=100)),
    ],
)
def test_fades_from_normal_values_have_the_law_and_the_weights_of_drawn_ones(channel, shape):
    model = make_study(**channel, snr_db=3, receive_antennas=2).channel
    generator, shapes, count = np.random.default_rng(0), [shape] * 2, 4096
    process, sizes = fading_process(model, shapes), model.normal_shapes(shapes)
    normals = [generator.standard_normal((count, *size), np.float32) for size in sizes]
    made, drawn = model.fades_of(shapes, normals), process.natural().draw(generator, count)

    def gains(fades):
        last = len(shapes) * len(model.data_blocks(shape)) - 1
        found = model.channel_estimator(shapes, fades)(last, None)
        return found if isinstance(found, np.ndarray) else found.rows[-1, :, :count]

    for ours, theirs in zip(gains(made), gains(drawn), strict=True):
        assert np.ptp(theirs) < 1e-3 or stats.ks_2samp(ours, theirs).pvalue > 1e-3
    weighted = process.draw(generator, 512)
    assert process.statistics_of(weighted) == pytest.approx(weighted.statistics, 2e-3, 2e-3)
    assert weighted.weights.max() <= process.heaviest * (1 + 1e-5)
    ours, theirs = process.statistics_of(made), process.statistics_of(drawn)
    assert min(stats.ks_2samp(a, b).pvalue for a, b in zip(ours, theirs, strict=True)) > 1e-5
