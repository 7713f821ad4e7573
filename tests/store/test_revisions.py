"""A store never answers with the rows of another version of the user's code."""

import shutil

import numpy as np
import optuna
import pytest

import vlnsf_ray
from tests.store.filling import fill
from vlnsf_ray.engine.users_sampler import pack_sampler
from vlnsf_ray.spec.campaign import load_campaign
from vlnsf_ray.store import Store

STUDY = {
    "channel": {"kind": "biawgn", "snr_db": 3},
    "requirement": {"bits": 4, "max_latency": 60, "epsilon": 1e-2},
}
SCRIPTS = {
    "code": """
@vlnsf_ray.register_code
class Mine(vlnsf_ray.Code):
    kind = "revised"
    def encode(self, message): return message
    def decode(self, llrs, bits, scale={}): return llrs < 0, scale * np.abs(llrs).min()
""",
    "channel": """
@vlnsf_ray.register_channel
class Mine(vlnsf_ray.Channel):
    kind = "revised"
    def draw_inputs(self, rng, count): return rng.integers(2, size=count)
    def transmit(self, rng, x): return np.where(rng.random(len(x)) < 0.1 * {}, 2, x)
    def metric(self, x, y): return np.where(y == 2, 0, np.where(x == y, np.log(2), -1e3))
""",
    "sampler": """
class Mine(optuna.samplers.RandomSampler):
    def before_trial(self, study, trial): self.effort = {}
""",
}


def define(part, version):
    """A new class each time, as when a script is run again."""
    names = {"__name__": "__main__", "np": np, "optuna": optuna, "vlnsf_ray": vlnsf_ray}
    exec(SCRIPTS[part].format(version), names)
    return names["Mine"]


def campaign(part, version, bits=(4, 5), seed=1):
    kind = define(part, version)
    study = STUDY | {"requirement": STUDY["requirement"] | {"bits": list(bits)}}
    if part == "sampler":
        return load_campaign(study, sampler=pack_sampler(kind(seed)))
    return load_campaign(study | {part: {"kind": "revised"}})


def keys(folder, **which):
    return vlnsf_ray.load_results(folder, **which)["study"].to_pylist()


@pytest.mark.parametrize("part", SCRIPTS)
@pytest.mark.slow
def test_an_edit_is_announced_and_computed_and_the_same_code_resumes(tmp_path, caplog, part):
    assert [fill(tmp_path, campaign(part, 1))[1] for _ in range(2)] == [[4, 5], []]
    first = keys(tmp_path)
    assert first == [study.key for study in campaign(part, 1).studies]
    assert not caplog.text

    assert [fill(tmp_path, campaign(part, 1.5))[1] for _ in range(2)] == [[4, 5], []]
    assert not set(keys(tmp_path)) & set(first)
    (notice,) = caplog.messages
    assert notice.startswith(f"your {part}") and "computed again" in notice

    assert fill(tmp_path, campaign(part, 1))[1] == []
    assert keys(tmp_path) == keys(tmp_path, all_runs=True) == first


def test_all_runs_show_each_study_once_in_its_newest_version(tmp_path):
    fill(tmp_path, campaign("code", 1))
    old = keys(tmp_path)
    fill(tmp_path, campaign("code", 1.5, bits=[5]))
    (new,) = keys(tmp_path)
    assert keys(tmp_path, all_runs=True) == [old[0], new]
    assert Store.open(tmp_path).others == 1


def test_a_store_that_recorded_no_version_resumes_and_says_so_once(tmp_path, caplog):
    fill(tmp_path, campaign("code", 1))
    shutil.rmtree(tmp_path / "revisions")
    assert [fill(tmp_path, campaign("code", 1))[1] for _ in range(2)] == [[], []]
    (notice,) = caplog.messages
    assert 'does not record which version of your code "revised"' in notice
    assert fill(tmp_path, campaign("code", 1.5))[1] == [4, 5]


def test_two_versions_that_began_at_once_trust_neither_ones_rows(tmp_path):
    for version in (1, 1.5):
        fill(tmp_path / str(version), campaign("code", version))
    shutil.copytree(tmp_path / "1.5", tmp_path / "1", dirs_exist_ok=True)
    assert [fill(tmp_path / "1", campaign("code", each))[1] for each in (1, 1.5)] == [[4, 5]] * 2


def test_the_settings_of_a_users_sampler_make_another_study(tmp_path):
    assert [fill(tmp_path, campaign("sampler", 1, seed=s))[1] for s in (1, 2)] == [[4, 5]] * 2


def _few(trials):
    return 2


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_rows_stored_under_a_samplers_pickle_are_found(tmp_path):
    packed = pack_sampler(optuna.samplers.TPESampler(seed=1, gamma=_few))
    assert packed.key
    fill(tmp_path, load_campaign(STUDY, sampler=packed._replace(key=None, fingerprint=None)))
    assert fill(tmp_path, load_campaign(STUDY, sampler=packed))[1] == []
    assert pack_sampler(optuna.samplers.TPESampler(seed=1)).key is None


def test_an_object_of_another_class_than_the_registered_one_is_refused():
    old, same = define("code", 1)(), define("code", 1.5)()
    define("code", 1.5)
    load_campaign(STUDY | {"code": same})
    with pytest.raises(vlnsf_ray.InputError, match='not of the class registered as "revised"'):
        load_campaign(STUDY | {"code": old})


@pytest.mark.slow
def test_a_corrected_code_gets_the_row_that_a_new_folder_would(tmp_path):
    def run(version, out):
        define("code", version)
        search = {"n_tot": 12, "n_f": 4, "max_packets": 512}
        study = STUDY | {"code": {"kind": "revised"}, "search": search}
        return vlnsf_ray.optimize(study, out=out, engine="inline").drop_columns("study")

    assert run(0.1, tmp_path) != run(1, tmp_path) == run(1, None)
