"""A real code's rare errors and their limits. `make validate ONLY=limits` has many more seeds."""

import math

import numpy as np
import pytest

import vlnsf_ray
from tests.marks import long
from tests.oracles.plain_count import count_plainly
from tests.oracles.rare_links import RARE_LINKS, eight_bits_error_rate, evaluated
from tests.oracles.studies import Elsewhere
from tests.oracles.weighted_links import ONE_BIT, estimate_of, study_and_design
from vlnsf_ray.evaluation import journal
from vlnsf_ray.evaluation.packets.table import PacketTable, Thresholds
from vlnsf_ray.evaluation.packets.tallies import Tally
from vlnsf_ray.evaluation.real_code.rare import ladder, splitting
from vlnsf_ray.evaluation.real_code.rare.normals import Link
from vlnsf_ray.evaluation.work import helped_by

pytestmark = pytest.mark.slow

REPEATED = RARE_LINKS["a user's repetition code, no fading"].link
_QAM = {"kind": "awgn", "modulation": "16qam", "bits": 12, "code": {"generators": ["5", "7"]}}
QUICK = _QAM | {"snr_db": 17}, [{"n": 7, "gamma_dec": -99}]


@pytest.fixture(autouse=True)
def no_shared_trunks():
    splitting.forget_trunks()


@pytest.fixture
def decoded(monkeypatch):
    """The sizes of the batches that ladders decode."""
    sizes, decide = [], Link.decide

    def counted(link, packets):
        sizes.append(len(packets.messages))
        return decide(link, packets)

    monkeypatch.setattr(Link, "decide", counted)
    return sizes


def test_a_users_code_at_one_in_a_billion_against_a_closed_form():
    row, truth = evaluated(REPEATED, 0.3, epsilon=1e-9), eight_bits_error_rate(10, 32)
    assert truth == pytest.approx(1e-9, rel=0.02)
    assert (row["method"], row["warning"]) == ("splitting", None)
    assert truth / 3 < row["epsilon_lower"] < truth < row["epsilon_upper"] < 3 * truth
    assert row["samples"] < 1e6


def test_many_antennas_do_not_hide_the_failures_that_noise_causes():
    """With this seed, weights alone gave a limit of 2.2e-7."""
    link, truth, *_ = RARE_LINKS["nr, tdl, 64 antennas"]
    row = evaluated(link, 0.3, seed=12, epsilon=1e-6, search={"max_packets": 2**19})
    assert not row["feasible"]
    assert truth < row["epsilon_upper"] < 5 * truth


@pytest.mark.parametrize("bound", ["theorem1", long("tight")])
def test_three_rounds_with_thresholds_agree_with_counting(bound, monkeypatch):
    """Counting is made to look slow, so that ladders measure risks that can also be counted."""
    feedback = {"feedback_n_f": 1, "feedback_p_sc": 0.01, "feedback_p_cs": 1e-3}
    rounds = [{"n": 7, "gamma_dec": 5}, {"n": 3, "gamma_dec": 6}, {"n": 4, "gamma_dec": 3}]
    link = _QAM | feedback | {"snr_db": 9, "bound": bound}, rounds
    counted = estimate_of(link, 0.06, epsilon=1e-4, search={"max_packets": 2**18})
    assert counted.sampling.method == "counted errors"
    if bound == "theorem1":
        plain, stderr = count_plainly(*study_and_design(link), 2**18)
        assert counted.performance.epsilon == pytest.approx(plain, rel=3.5 * math.sqrt(2) * stderr)

    rare = "vlnsf_ray.evaluation.real_code.rare"
    monkeypatch.setattr(f"{rare}.choice._SPLITTING_GAIN", 0)
    monkeypatch.setattr(f"{rare}.choice.Outlook._counted", lambda _, __, stakes: (0, stakes.sum()))
    monkeypatch.setattr(f"{rare}.scouting._OFTEN", 50)
    monkeypatch.setattr(f"{rare}.scouting.NEGLIGIBLE", 1e-3)
    split = estimate_of(link, 0.2, epsilon=1e-4)
    assert split.sampling.method == "splitting"
    error = 3.5 * math.hypot(split.epsilon_stderr, counted.epsilon_stderr)
    assert abs(math.log(split.performance.epsilon / counted.performance.epsilon)) < error < 0.8
    assert split.performance.service_time == pytest.approx(counted.performance.service_time, 0.01)


def test_the_points_of_a_curve_share_ladders_and_get_the_same_rows(decoded):
    def point(snr_db):
        decoded.clear()
        return evaluated(QUICK, 0.3, epsilon=1e-9, snr_db=snr_db), sum(decoded)

    (alone, whole), _ = point(19.5), splitting.forget_trunks()
    lower, (shared, rest) = point(19)[0], point(19.5)
    assert alone == shared
    assert alone["method"] == lower["method"] == "splitting"
    assert rest < whole / 3
    assert point(19)[0] == lower


def test_a_row_does_not_depend_on_who_climbed_the_ladders():
    alone = evaluated(QUICK, 0.3, epsilon=1e-9, snr_db=19)
    splitting.forget_trunks()
    with pytest.MonkeyPatch.context() as patch:
        helpers = Elsewhere()
        patch.setattr("vlnsf_ray.engine.worker.helped_by", lambda _: helped_by(helpers))
        assert evaluated(QUICK, 0.3, epsilon=1e-9, snr_db=19) == alone
    assert sum(task.function is ladder.climb for task in helpers.tasks) >= 16


@pytest.mark.long
def test_an_interrupted_study_climbs_no_ladder_twice(monkeypatch, tmp_path):
    monkeypatch.setattr(journal, "WORTH_NOTING_SECONDS", 0)
    climbed, stop_at = [], [None]

    def climb(source, kind, number, trunk):
        if number == stop_at[0]:
            raise KeyboardInterrupt
        climbed.append(number)
        return ladder.climb(source, kind, number, trunk)

    def run(**options):
        climbed.clear()
        splitting.forget_trunks()
        return vlnsf_ray.evaluate(
            channel={"kind": "awgn", "modulation": "16qam", "snr_db": 19},
            requirement={"bits": 12, "max_latency": 20, "epsilon": 1e-9},
            code=_QAM["code"],
            search={"precision": 0.015},
            schedule=QUICK[1],
            engine="inline",
            **options,
        )

    monkeypatch.setattr(splitting, "climb", climb)
    whole, stop_at[0] = run(), 9
    with pytest.raises(KeyboardInterrupt):
        run(out=tmp_path)
    stop_at[0] = None
    assert run(out=tmp_path) == whole
    assert climbed[0] == 9


def test_far_under_the_target_a_limit_is_enough(decoded):
    row = evaluated(QUICK, 0.1, epsilon=1e-6, snr_db=30)
    assert (row["errors"], row["epsilon_lower"]) == (0, 0)
    assert 0 < row["epsilon"] < row["epsilon_upper"] <= 1e-9
    assert "only an allowance" in row["warning"]
    assert sum(decoded) < 2e6


def test_a_point_without_failures_is_no_error_floor():
    rows = vlnsf_ray.fixed_length(
        channel={"kind": "awgn", "snr_db": [6, 20]},
        requirement={"bits": 256, "max_latency": 400, "epsilon": 0.1},
        code={"kind": "nr"},
        blocklength=320,
        engine="inline",
    )
    for row in rows.to_pylist():
        assert (row["errors"], row["epsilon_lower"], row["feasible"]) == (0, 0, True)
        assert row["epsilon_upper"] == pytest.approx(-math.log(0.01) / row["samples"])
        assert "only an allowance" in row["warning"]


@pytest.mark.parametrize("most", [256, 1000, 8191, 20_000, long(400_000)])
@pytest.mark.parametrize("changes", [{"snr_db": 19}, {"modulation": "qpsk", "snr_db": 9}])
def test_max_packets_is_kept_to(most, changes):
    row = evaluated(QUICK, 0.02, epsilon=1e-9, search={"max_packets": most}, **changes)
    assert most / 4 < row["samples"] <= most


def test_with_no_ladder_and_no_failure_the_limit_is_that_of_counting():
    row = evaluated(ONE_BIT, 0.3, snr_db=30, search={"max_packets": 256})
    assert row["epsilon_upper"] == pytest.approx(-math.log(0.01) / 256)


def test_of_packets_that_tie_the_heaviest_is_the_worst():
    at = Thresholds(np.zeros(1), np.ones(1, bool))

    def tally(*weights):
        confidence = np.ones((1, len(weights)), np.float32)
        return Tally.of([PacketTable(confidence, confidence[:0], np.array(weights))], at)

    assert tally(1e-4, 3.0, 0.1).worst == (1.0, 3.0)
    assert (tally(1e-4) + tally(2.0)).worst == (tally(2.0) + tally(1e-4)).worst == (1.0, 2.0)


@pytest.mark.slow
@pytest.mark.long
def test_one_heavy_packet_in_the_tuning_run_does_not_end_the_ladders_early():
    """With this seed the tuning run puts ε twenty times too high."""
    link, truth, *_ = RARE_LINKS["a user's one bit, Rayleigh, 64 antennas"]
    row = evaluated(link, 0.3, 0, epsilon=truth / 10)
    assert row["epsilon_lower"] < truth < row["epsilon_upper"] < 3 * truth
    assert row["samples"] < 10**6
