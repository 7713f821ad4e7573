"""The gains that a tapped delay line draws and estimates, against their definitions."""

import numpy as np
import pytest
from scipy import linalg, special, stats

from tests.oracles.tdl_links import URLLC
from vlnsf_ray.channels.coded_bits import bit_channel, gray_amplitudes
from vlnsf_ray.channels.fades import SymbolGains
from vlnsf_ray.channels.layouts import RoundLayout
from vlnsf_ray.channels.tdl import profiles
from vlnsf_ray.channels.tdl.channel import Tdl
from vlnsf_ray.channels.tdl.modes import modes_of
from vlnsf_ray.channels.tdl.tilts import tilts_of
from vlnsf_ray.evaluation.packets.sampler import Transmission, fading_process
from vlnsf_ray.evaluation.packets.symbol_walk import symbol_walk

FAST = {"profile": "TDLC300", "snr_db": 10, "doppler_hz": 900, "resource_blocks": 2}
FAST |= {"resource_block_spacing": 3, "feedback_n_f": 0}
# The second round starts 3 + 101/24 symbols after the first.
ROUNDS = [RoundLayout(72, 16), RoundLayout(48, 3, pause=101)]
# Time in symbols and subcarrier: two symbols of 8 pilots, and one of 3.
PILOTS = [(t, f) for t in (0, 1) for f in (1, 4, 7, 10, 13, 16, 19, 22)]
PILOTS += [(3 + 101 / 24, f) for f in (4, 12, 20)]
TIMES = [0, 1, 2, 3 + 101 / 24, 4 + 101 / 24]
DATA = [(t, f) for t in TIMES for f in range(24) if (t, f) not in PILOTS]


def covariance(channel, rows, columns):
    """E[H·H*] between two lists of resource elements, from the definition."""
    spacing = 1e3 * channel.subcarrier_spacing_khz
    (times, hertz), (others, other_hertz) = (
        (
            t * 15 / 14 / spacing,
            spacing * (12 * channel.resource_block_spacing * (f // 12) + f % 12),
        )
        for t, f in (np.array(rows).T, np.array(columns).T)
    )
    delays, powers_db = map(np.array, channel.taps)
    phases = np.exp(-2e-9j * np.pi * np.subtract.outer(hertz, other_hertz)[..., None] * delays)
    in_time = special.j0(2 * np.pi * channel.doppler_hz * np.subtract.outer(times, others))
    return in_time * np.average(phases, axis=2, weights=10 ** (powers_db / 10))


def draw(channel, shapes, count, natural=False):
    process = fading_process(channel, shapes)
    process = process.natural() if natural else process
    return Transmission.draw(channel, shapes, process, np.random.default_rng(1), count)


def gains_of(sent):
    """t and b [data symbol, packet], and σ² [data symbol]."""
    blocks = [sent.gains(number) for number in range(len(sent.groups))]
    rows = np.concatenate([each.rows for each in blocks]).astype(float)
    noise = 1 / np.concatenate([each.trust for each in blocks])
    return rows[:, 0] + 1j * rows[:, 1], rows[:, 2], noise


@pytest.mark.parametrize("changes", [{}, {"snr_db": 50, "doppler_hz": 20}, {"snr_db": -20}])
def test_the_modes_have_the_stated_covariance(changes):
    channel = Tdl(**FAST | changes)
    modes = modes_of(channel.grid, channel.grid.place(ROUNDS))
    factor = np.kron(modes.at(np.array(TIMES)), modes.frequency)
    elements = [(t, f) for t in TIMES for f in range(24)]
    error = factor @ factor.conj().T - channel.snr * covariance(channel, elements, elements)
    assert np.abs(error).max() < min(5e-4 * channel.snr, 2e-3)


@pytest.mark.parametrize("natural", [True, False])
def test_drawn_gains_have_the_stated_covariance(natural):
    """For Gaussian gains, the covariance of |H|² is the squared magnitude of that of H."""
    channel = Tdl(**FAST, estimator="perfect")
    sent = draw(channel, ROUNDS, 2**16, natural)
    true, seen, noise = gains_of(sent)
    assert np.array_equal(true, seen) and (noise == 1).all()
    powers, weights = seen**2 / channel.snr - 1, sent.fades.weights / 2**16
    expected = np.abs(covariance(channel, DATA, DATA)) ** 2
    assert expected.min() < 0.1
    assert np.abs(powers @ weights).max() < 0.025
    assert np.abs((powers * weights) @ powers.T - expected).max() < (0.04 if natural else 0.08)


@pytest.mark.parametrize("natural", [True, False])
@pytest.mark.slow
def test_the_estimate_is_lmmse_from_this_round_and_earlier_ones(natural):
    channel = Tdl(**FAST, receive_antennas=3)
    errors = []
    for data, pilots in ((DATA[:56], PILOTS[:16]), (DATA[56:], PILOTS)):
        among = covariance(channel, pilots, pilots) + np.eye(len(pilots)) / channel.snr
        across = covariance(channel, data, pilots)
        errors += list(1 - np.diag(across @ linalg.solve(among, across.conj().T)).real)
    errors, sent = channel.snr * np.array(errors), draw(channel, ROUNDS, 2**15, natural)
    true, seen, noise = gains_of(sent)
    assert noise == pytest.approx(1 + errors, rel=1e-3)
    # The error is independent of the estimate, so t − b is CN(0, its variance).
    weights = sent.fades.weights / 2**15
    assert seen**2 @ weights == pytest.approx(3 * (channel.snr - errors), rel=0.03)
    assert np.abs(true - seen) ** 2 @ weights == pytest.approx(errors, rel=0.05)
    assert np.abs(((true - seen) / np.sqrt(errors)[:, None]) @ weights).max() < 0.04


@pytest.mark.parametrize("antennas", [1, 4])
def test_weighted_fades_have_their_true_law_far_into_its_tail(antennas):
    """The power is Gamma(R) on each subcarrier, and Gamma(2R) over two orthogonal taps."""
    taps = {"delays_ns": [0, 1e6 / 30 / 12], "powers_db": [0, 0], "estimator": "perfect"}
    channel = Tdl(snr_db=45, resource_blocks=1, receive_antennas=antennas, **taps)
    sent = draw(channel, [RoundLayout(12)], 2**17)
    powers, weights = gains_of(sent)[1] ** 2 / channel.snr, sent.fades.weights / 2**17
    for chance in (0.5, 1e-3, 1e-7):
        under = powers.mean(axis=0) < stats.gamma.ppf(chance, 2 * antennas) / 2
        assert weights @ under == pytest.approx(chance, rel=0.12)
    notches = weights * (powers[5] < stats.gamma.ppf(1e-3, antennas))
    assert notches.sum() == pytest.approx(1e-3, abs=4 * np.linalg.norm(notches))
    assert weights.max() <= 4 / 2**17


@pytest.mark.parametrize("n_p", [2, 12])
@pytest.mark.slow
def test_each_part_of_the_mixture_is_drawn_with_the_density_that_weighs_it(n_p):
    """The chance that a packet came from a part, by those densities, averages to its share."""
    channel, shapes = Tdl(**FAST | {"snr_db": 25}, receive_antennas=2), [RoundLayout(48, n_p)] * 2
    process, fades = fading_process(channel, shapes), draw(channel, shapes, 2**14).fades
    tilts, shares = tilts_of(process.grid, process.rounds), np.array(process.shares)
    terms = tilts.slopes @ fades.statistics + (tilts.offsets + np.log(shares))[:, None]
    # Weights are not computed under exp(−80).
    assert fades.weights == pytest.approx(np.exp(-special.logsumexp(terms, 0)), rel=1e-3, abs=1e-30)
    chances = special.softmax(terms, axis=0).mean(axis=1)
    families = tilts.forms.families[tilts.form_of]
    assert len(tilts.forms.misled) > 3 and len(tilts.forms.bands) > 3
    assert np.bincount(families, chances) == pytest.approx(np.bincount(families, shares), rel=0.06)
    x = draw(channel, shapes, 512, natural=True).fades.entries
    sizes = tilts.forms.statistics(x, only_in_time=False)[tilts.forms.count :]
    assert min(stats.kstest(each, "expon").pvalue for each in sizes) > 1e-4


_EDGES = [
    ({"snr_db": 50, "doppler_hz": 1e-3}, [RoundLayout(24, 12)] * 3),
    ({"snr_db": -20, "resource_block_spacing": 275}, [RoundLayout(24, 1)]),
    (
        {"profile": None, "delays_ns": [5, 5, 1e6], "powers_db": [100, 100, -100]},
        [RoundLayout(48, 24)],
    ),
    ({"snr_db": 50, "doppler_hz": 1e5}, [RoundLayout(24, 2), RoundLayout(48, 24, pause=5)]),
    ({"receive_antennas": 64, "doppler_hz": 0}, [RoundLayout(24, 3)] * 2),
    ({"doppler_hz": 3000}, [RoundLayout(24, 2, pause=13)] * 40),
]


@pytest.mark.parametrize(("changes", "shapes"), _EDGES)
def test_weights_and_metrics_are_sound_at_the_ends_of_the_ranges(changes, shapes):
    sent = draw(Tdl(**FAST | changes), shapes, 512)
    weights, metrics = sent.fades.weights, symbol_walk(sent, "64qam", np.inf, np.inf, False)
    assert 0 < weights.min() <= weights.max() <= 4.001
    assert weights.mean() == pytest.approx(1, abs=0.1)
    assert np.isfinite(metrics).all()
    assert metrics.max() <= np.log(64) * sum(each.n - each.n_p for each in shapes) + 1e-3


def test_any_slice_of_a_batch_is_a_fair_sample():
    channel, shapes = Tdl(**URLLC), [RoundLayout(96, 12)]
    process, generator = fading_process(channel, shapes), np.random.default_rng(2)
    weights = np.array([process.draw(generator, 512).weights for _ in range(64)])
    for first in (0, 250, 496):
        assert weights[:, first : first + 16].mean() == pytest.approx(1, abs=0.15)
    few = [process.draw(generator, 16).weights for _ in range(64)]
    assert np.mean(few) == pytest.approx(1, abs=0.15)


def test_a_packet_does_not_depend_on_which_others_are_sent():
    """Beyond the sixteenth round, the pilots' noise comes from each packet's own stream."""
    channel, shapes = Tdl(**FAST), [RoundLayout(24, 2, pause=30)] * 20
    sent, chosen = draw(channel, shapes, 1024), np.arange(3, 1024, 7)
    whole = symbol_walk(sent, "16qam", np.inf, np.inf, False)
    part = symbol_walk(
        Transmission(channel, shapes, sent.fades.at(chosen)), "16qam", np.inf, np.inf, False
    )
    assert np.array_equal(whole[:, chosen], part)
    early = symbol_walk(sent, "16qam", 60.0, np.inf, False)
    crossed = np.logical_or.accumulate(whole >= 60)
    assert 0.1 < crossed[5].mean() < 0.9
    assert np.array_equal(early >= 60, crossed)
    assert np.array_equal(early[~crossed], whole[~crossed])


@pytest.mark.parametrize("modulation", ["qpsk", "16qam", "64qam", "256qam"])
def test_llrs_are_those_of_the_metric_with_the_noise_that_the_receiver_assumes(modulation):
    rng, carrier = np.random.default_rng(3), bit_channel(Tdl(**FAST, modulation=modulation))
    width, packets, symbols = carrier.bits_a_symbol, 70, 5
    rows = (rng.standard_normal((symbols, 3, 128)) * np.geomspace(0.1, 60, 128)).astype(np.float32)
    rows[:, 2] = np.abs(rows[:, 0] + 0.3)
    trust = rng.uniform(0.3, 1, symbols).astype(np.float32)
    bits = rng.integers(2, size=(packets, symbols * width), dtype=np.uint8)
    noise = rng.standard_normal((packets, 2 * symbols), np.float32)
    found = carrier.llrs(bits, lambda _: noise, SymbolGains(rows, trust))

    labels = (np.arange(2**width)[:, None] >> np.arange(width)) & 1
    rails = [
        gray_amplitudes(width // 2)[labels[:, k::2] @ 2 ** np.arange(width // 2)] for k in (0, 1)
    ]
    points = rails[0] + 1j * rails[1]
    true_i, true_q, seen = rows[:, :, :packets].astype(float).transpose(1, 2, 0)
    sent = points[bits.reshape(packets, symbols, width) @ 2 ** np.arange(width)]
    z = (true_i + 1j * true_q) * sent + (noise[:, ::2] + 1j * noise[:, 1::2]) / np.sqrt(2)
    scores = -trust[:, None] * np.abs(z[..., None] - seen[..., None] * points) ** 2
    llrs = [
        special.logsumexp(scores[..., bit == 0], axis=2)
        - special.logsumexp(scores[..., bit == 1], axis=2)
        for bit in labels.T
    ]
    assert found == pytest.approx(np.stack(llrs, axis=2).reshape(packets, -1), rel=1e-4, abs=1e-4)


@pytest.mark.parametrize(
    ("name", "spread"),
    [("TDLA30", 30), ("TDLB100", 100), ("TDLC300", 300), *((k, 1) for k in "ABC")],
)
def test_each_profile_has_the_delay_spread_of_its_name(name, spread):
    delays, powers_db = map(np.array, (profiles.FIXED | profiles.SCALED)[name])
    variance = np.cov(delays, aweights=10 ** (powers_db / 10), ddof=0)
    assert np.sqrt(variance) == pytest.approx(spread, rel=0.005)
