"""The winner, the verdict on a given design, and links that need no search."""

import math
import tracemalloc

import numpy as np
import pytest
from scipy import integrate, stats

import vlnsf_ray
from tests.oracles.studies import best_row, design_of, make_study, uniform
from vlnsf_ray.baseline import binary
from vlnsf_ray.baseline.hopeless import information_needed, why_hopeless
from vlnsf_ray.baseline.sampled import FixedParameters
from vlnsf_ray.baseline.shortest import baseline_row, fixed_length_rival
from vlnsf_ray.baseline.winner import winner_columns
from vlnsf_ray.engine.worker import Worker
from vlnsf_ray.evaluation.recursion import Recursion
from vlnsf_ray.search.thresholds import sent_fraction
from vlnsf_ray.store.schema import results_table
from vlnsf_ray.views.campaign_view import print_results


def rival_of(study):
    return fixed_length_rival(study, Recursion(study.channel, study.seed), sent_fraction)


def shown(capsys, *rows):
    print_results(results_table(rows, "link"))
    return " ".join(capsys.readouterr().out.split())


@pytest.mark.slow
def test_the_baseline_may_drop_packets_too(capsys):
    row = best_row("biawgn", snr_db=0, epsilon=0.3)
    assert row["fixed_time"] < row["service_time"] < row["fixed_blocklength"] == 69
    assert row["winner"] == "fixed-length"
    assert row["fixed_time"] == pytest.approx(59.8, abs=0.05)
    assert "A code of 78 that drops" in shown(capsys, row)
    assert f"69 {row['fixed_time']:.2f} fixed" in shown(capsys, row, row | {"bits": 31})


@pytest.mark.parametrize("target", [1e-3, 0.02, 0.3, 0.9])
@pytest.mark.parametrize("bits", [4, 60])
def test_the_quickest_code_is_that_of_trying_every_length(bits, target):
    def epsilon(n):
        arrived = np.arange(n + 1)
        return stats.binom.pmf(arrived, n, 0.7) @ np.minimum(1, (2.0**bits - 1) / 2.0**arrived)

    times = [n * (1 - target) / (1 - e) for n in range(1, 151) if (e := epsilon(n)) <= target]
    rival = rival_of(make_study("bec", erasure=0.3, bits=bits, epsilon=target, max_latency=150))
    assert rival.quickest.time == pytest.approx(min(times), rel=1e-4)
    assert rival.time_range == (rival.quickest.time,) * 2


@pytest.mark.slow
def test_a_sampled_baseline_drops_what_its_upper_limit_allows():
    study = make_study("rayleigh", snr_db=10, epsilon=0.5, search={"n_tot": (8,), "n_p": (2,)})
    rival, source = rival_of(study), Recursion(study.channel, study.seed)
    rows = {
        n: baseline_row(study, source, n, FixedParameters()) for n in range(rival.shortest, 57, 8)
    }
    times = [n * 0.5 / (1 - row["epsilon_upper"]) for n, row in rows.items()]
    assert rival.quickest.time == pytest.approx(min(times), rel=0.005)
    assert rival.quickest.time < rival.shortest


@pytest.mark.parametrize(
    ("time", "winner", "warned"),
    [
        (120.0, "variable-length", False),
        (130.9, "variable-length", True),
        (131.5, "fixed-length", True),
        (140.8, "fixed-length", False),
    ],
)
def test_a_winner_within_the_error_of_the_approximation_has_a_warning(time, winner, warned):
    rival = rival_of(make_study("biawgn", snr_db=0))
    # By importance sampling, the bound itself first meets the target at 132.
    assert rival.time_range[0] <= rival.shortest == 131 < 132 <= rival.time_range[1]
    row = {"objective": "service_time", "feasible": True, "service_time": time, "warning": None}
    row["max_rounds"] = 3
    columns = winner_columns(row, rival)
    assert (columns["winner"], "too close" in columns.get("warning", "")) == (winner, warned)


def test_a_baseline_that_only_just_fits_the_deadline_has_a_warning():
    row = {"objective": "service_time", "feasible": False, "warning": None}
    tight, ample = (rival_of(make_study("biawgn", snr_db=0, max_latency=n)) for n in (131, 140))
    assert "more than max_latency" in winner_columns(row, tight)["warning"]
    assert "warning" not in winner_columns(row, ample)


@pytest.mark.slow
def test_a_design_that_was_found_never_misses_its_target_on_other_seeds(capsys):
    best = best_row("biawgn", snr_db=0, search={"n_tot": (122,)})
    assert "a code of about 131 channel uses" in shown(capsys, best)
    studies = (make_study("biawgn", snr_db=0, seed=seed) for seed in range(1, 13))
    rows = [Worker().evaluate(study, design_of(best)) for study in studies]
    unsettled = [row for row in rows if not row["feasible"]]
    assert unsettled
    for row in unsettled:
        assert row["reason"].startswith("Too close to tell")
        assert " 1e-05, lie" not in row["reason"]
    for text in (shown(capsys, unsettled[0]), shown(capsys, *rows)):
        assert "Too close to tell" in text
        assert "misses" not in text
        assert "nfeasible" not in text


def test_an_exact_miss_is_a_miss_however_small(capsys):
    study = make_study("bec", erasure=0.2, bits=8, max_latency=60)
    design = uniform(study, 20, 3, 12.0, 1.5)
    epsilon = Worker().evaluate(study, design)["epsilon"]
    just_under = make_study("bec", erasure=0.2, bits=8, max_latency=60, epsilon=epsilon * 0.9999999)
    row = Worker().evaluate(just_under, design)
    words = row["reason"].replace(",", "").rstrip(".").split()
    assert float(words[1]) > float(words[-1])
    assert "misses the target" in shown(capsys, row)


@pytest.mark.parametrize(
    "channel",
    [
        {"kind": "bsc", "crossover": 0.49999999},
        {"kind": "bsc", "crossover": 0.499999},
        {"kind": "bec", "erasure": 0.999999},
        {"kind": "biawgn", "snr_db": -20},
        {"kind": "rayleigh", "snr_db": -20},
        {"kind": "rician", "snr_db": -20, "k_factor": 3},
    ],
)
def test_a_hopeless_link_is_infeasible_without_a_search(channel, tmp_path):
    requirement = {"bits": 300, "max_latency": 20_000, "epsilon": 1e-5}
    table = vlnsf_ray.optimize(
        channel=channel, requirement=requirement, engine="inline", out=tmp_path
    )
    (row,) = table.to_pylist()
    assert (row["feasible"], row["trials"], row["winner"]) == (False, 0, None)
    assert "No code of any kind" in row["reason"]
    assert len(vlnsf_ray.load_results(tmp_path, trials=True)) == 0
    assert "No code of any kind" in vlnsf_ray.write_report(tmp_path).read_text()


def test_no_link_is_hopeless_on_which_a_code_is_known():
    generator = np.random.default_rng(0)
    for _ in range(500):
        bits, n, p = *map(int, generator.integers([1, 2], [12, 40])), generator.uniform(0, 0.5)
        kind, key, rcu = [
            ("bsc", "crossover", binary.bsc_log_rcu),
            ("bec", "erasure", binary.bec_log_rcu),
        ][generator.integers(2)]
        sent = generator.choice([1, generator.uniform()])
        epsilon = 1 - sent * (1 - math.exp(rcu(p, n, math.log(2**bits - 1))))
        if 1e-12 <= epsilon < 1:
            study = make_study(kind, **{key: p}, bits=bits, max_latency=n, epsilon=epsilon)
            assert why_hopeless(study) is None


def test_the_verdict_turns_exactly_where_a_perfect_link_does():
    perfect = {"crossover": 0, "max_latency": 30, "epsilon": 1e-12}
    assert why_hopeless(make_study("bsc", bits=30, **perfect)) is None
    assert why_hopeless(make_study("bsc", bits=31, **perfect))
    asked = make_study("bsc", crossover=0, bits=3, epsilon=0.2).requirement
    assert information_needed(asked) == pytest.approx(stats.entropy([0.8, 0.2], [1 / 8, 7 / 8]))


@pytest.mark.parametrize("snr_db", [-20, -5, 0, 5, 20])
def test_the_capacity_bounds_lie_above_the_capacities(snr_db):
    def bpsk(snr):
        def density(z):
            return stats.norm.pdf(z) * np.logaddexp(0, -2 * (snr + math.sqrt(snr) * z))

        z = np.linspace(-10, 10, 2001)
        return math.log(2) - integrate.trapezoid(density(z), z)

    snr, fades = 10 ** (snr_db / 10), stats.expon.ppf(np.arange(0.005, 1, 0.01))
    assert make_study("biawgn", snr_db=snr_db).channel.capacity_bound() >= bpsk(snr)
    coherent_qpsk = 2 * np.mean([bpsk(snr * fade) for fade in fades])
    assert make_study("rayleigh", snr_db=snr_db).channel.capacity_bound() >= coherent_qpsk


@pytest.mark.parametrize("p", [0, 1e-20, 0.11, 0.3, 0.499])
def test_the_capacity_of_a_bsc(p):
    capacity = math.log(2) - stats.entropy([p, 1 - p])
    assert make_study("bsc", crossover=p).channel.capacity_bound() == pytest.approx(capacity)


@pytest.mark.slow
@pytest.mark.parametrize("crossover", [0.49999999, math.nextafter(0.5, 0)])
def test_a_tiny_lattice_step_takes_little_memory(crossover):
    asked = {"bits": 1, "epsilon": 0.6, "max_latency": 40, "search": {"n_tot": (10,)}}
    best_row("bsc", crossover=0.4, **asked)
    tracemalloc.start()
    try:
        row = best_row("bsc", crossover=crossover, **asked)
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()
    assert row["trials"] > 0
    assert 0.5 <= row["epsilon"] <= 1
