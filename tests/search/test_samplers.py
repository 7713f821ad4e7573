"""Optuna drives the search, with our sampler or with the user's."""

import optuna
import pytest
from optuna.samplers import GridSampler, NSGAIISampler, PartialFixedSampler, RandomSampler

import vlnsf_ray
from vlnsf_ray import InputError

SIX = {"n_tot", "n_f", "n_p", "gamma_f", "gamma_dec", "q"}
STUDY = {
    "channel": {"kind": "biawgn", "snr_db": 2},
    "requirement": {"bits": 12, "max_latency": 120, "epsilon": 1e-3},
}
FEW = {"trials": 30}


def run(folder, **options):
    row = vlnsf_ray.optimize(STUDY, out=folder, **{"engine": "inline"} | options).to_pylist()[0]
    trials = vlnsf_ray.load_results(folder, trials=True).to_pylist()
    return row, [(each["n_tot"], each["n_f"]) for each in trials]


def test_every_trial_of_the_default_search_is_one_that_optuna_ran(tmp_path, monkeypatch):
    studies, create = [], optuna.create_study
    monkeypatch.setattr(
        optuna, "create_study", lambda **options: studies.append(create(**options)) or studies[-1]
    )
    row, all_sizes = run(tmp_path)
    (study,) = studies
    assert [(each.params["n_tot"], each.params["n_f"]) for each in study.trials] == all_sizes
    assert all(each.params.keys() == SIX for each in study.trials)
    assert study.best_value == pytest.approx(row["service_time"], rel=0.002)


@pytest.mark.parametrize(
    "sampler", [RandomSampler(seed=1), NSGAIISampler(population_size=8, seed=1)]
)
@pytest.mark.slow
def test_another_sampler_tries_other_trials_and_its_design_is_confirmed(tmp_path, sampler):
    usual, usual_frames = run(tmp_path, search=FEW)
    row, all_sizes = run(tmp_path, search=FEW, sampler=sampler)
    assert row["study"] != usual["study"]
    assert set(all_sizes) - set(usual_frames)
    assert 30 < len(all_sizes) <= 60
    assert row["samples"] > 0 and row["epsilon_upper"] <= 1e-3
    again = vlnsf_ray.evaluate(STUDY, schedule=row, seed=5).to_pylist()[0]
    assert again["epsilon"] == pytest.approx(row["epsilon"], rel=0.02)
    assert row["service_time"] >= 0.999 * usual["service_time"]


def test_parameters_are_in_their_own_units(tmp_path):
    with pytest.warns(optuna.exceptions.ExperimentalWarning):
        sampler = PartialFixedSampler({"n_tot": 40}, RandomSampler(seed=0))
    assert run(tmp_path, search=FEW, sampler=sampler)[0]["n_tot"] == 40
    points = {"n_tot": [30, 45], "n_f": [4], "gamma_dec": [15.0], "gamma_f": [-1.0], "q": [1.0]}
    assert set(run(tmp_path, sampler=GridSampler(points))[1]) == {(30, 4), (45, 4)}


def test_the_same_sampler_resumes_and_another_seed_does_not(tmp_path):
    keys = [
        run(tmp_path, search=FEW, sampler=RandomSampler(seed))[0]["study"] for seed in (1, 1, 2)
    ]
    assert keys[0] == keys[1] != keys[2]


def test_what_cannot_be_a_sampler_is_refused():
    stuck = RandomSampler()
    stuck.numbers = (number for number in range(3))
    for sampler, search, message in [
        ("tpe", {}, "is not an Optuna sampler"),
        (RandomSampler, {}, "give an instance"),
        (stuck, {}, "cannot be copied"),
        (RandomSampler(), {"strategy": "grid"}, "remove one"),
    ]:
        with pytest.raises(InputError, match=f"sampler.*{message}"):
            vlnsf_ray.optimize(STUDY, sampler=sampler, search=search)


@pytest.mark.slow
def test_a_stored_study_loads_as_an_optuna_study(tmp_path):
    search = {"rounds": "variable", "max_rounds": 2}
    rows = vlnsf_ray.optimize(
        STUDY, out=tmp_path, engine="inline", search=search, requirement={"bits": [12, 10]}
    )
    study = vlnsf_ray.load_optuna_study(tmp_path, rows["study"][1])
    assert len(study.trials) == rows["trials"][1].as_py()
    assert study.best_params.keys() >= SIX
    assert study.best_value == pytest.approx(rows["service_time"][1].as_py(), rel=0.002)
    with pytest.warns(optuna.exceptions.ExperimentalWarning):
        axes = optuna.visualization.matplotlib.plot_slice(study, ["n_tot"])
    assert axes.get_xlabel() == "n_tot"
    for key, cause in ((None, "holds 2 studies"), ("nothing", "has no study")):
        with pytest.raises(InputError, match=cause):
            vlnsf_ray.load_optuna_study(tmp_path, key)


def test_ctrl_c_between_two_trials_is_not_taken_for_a_failed_study(tmp_path, monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("vlnsf_ray.search.equal.structured.polish_valleys", interrupted)
    with pytest.raises(KeyboardInterrupt):
        run(tmp_path)
    assert len(vlnsf_ray.load_results(tmp_path)) == 0
