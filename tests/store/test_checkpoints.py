"""A study with many packets, in this process: its sums, checkpoints and notice."""

import pickle
import random
import re
from unittest import mock

import numpy as np
import pytest

import vlnsf_ray
from tests.store.filling import part_for, payloads
from tests.store.s3_server import s3_server
from vlnsf_ray.engine.worker import Worker
from vlnsf_ray.evaluation import journal
from vlnsf_ray.evaluation.packets import source as packets
from vlnsf_ray.evaluation.packets.tallies import Tallies, Tally, place_of, tree_sum
from vlnsf_ray.evaluation.real_code import by_rounds
from vlnsf_ray.evaluation.real_code.by_length import DecodedByLength
from vlnsf_ray.evaluation.real_code.forecast import announce_counting
from vlnsf_ray.search import best_design, generators
from vlnsf_ray.spec.campaign import load_campaign
from vlnsf_ray.spec.code import read_code
from vlnsf_ray.store import Store, checkpoints

CODED = {
    "channel": {"kind": "biawgn", "snr_db": 0},
    "code": {"memory": 2},
    "requirement": {"bits": 8, "max_latency": 80, "epsilon": 1e-2},
    "search": {"n_tot": 24, "n_f": 4, "max_packets": 2**16, "precision": 1e-3},
}
NAMES = ["a" * 24, "b" * 24, "c" * 24]


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.slow
def test_no_digit_depends_on_the_size_of_the_tasks_or_on_a_stop_between_them(seed):
    chance, values = random.Random(seed), np.random.default_rng(0).lognormal(0, 9, (16, 32, 5))

    def total(pick):
        known = Tallies()
        while known.position < 16 * 32:
            batch, rest = place_of(known.position)
            size = pick([n for n in (1, 2, 4, 8, 16) if n <= len(rest) and not rest.start % n])
            leaves = (Tally(values[batch, chunk], 1.0, (chunk, 1.0)) for chunk in rest[:size])
            known = known.after(tree_sum(leaves), size)
            if pick is not min:
                file = checkpoints.encode_arrays(known.arrays())
                known = Tallies.of(checkpoints.decode_arrays(file))
        return np.array([each.sums for each in known.batches])

    assert np.array_equal(total(chance.choice), total(min))
    assert np.allclose(total(min), values.sum(axis=1), rtol=1e-14, atol=0)


@pytest.mark.slow
def test_an_interrupted_study_repeats_neither_generators_nor_packets(tmp_path, monkeypatch):
    monkeypatch.setattr(journal, "WORTH_NOTING_SECONDS", 0)
    drawn, stop, draw = [], None, packets._draw

    def counted(source, *arguments):
        if len(drawn) == stop:
            raise KeyboardInterrupt
        drawn.append((source.seed, source.coded, *arguments[-2:]))
        return draw(source, *arguments)

    monkeypatch.setattr(packets, "_draw", counted)
    expected = vlnsf_ray.optimize(CODED, engine="inline")
    whole, drawn, stop = drawn, [], len(drawn) - 7
    with s3_server() as s3:
        with pytest.raises(KeyboardInterrupt):
            vlnsf_ray.optimize(CODED, engine="inline", out=s3.uri("out"))
        assert any(s3.sizes("out/checkpoints/").values())
        assert len(vlnsf_ray.load_results(s3.uri("out"))) == 0
        stop = None
        monkeypatch.delattr(generators, "choose_codes")
        monkeypatch.delattr("vlnsf_ray.evaluation.real_code.by_length.Shape")
        assert vlnsf_ray.optimize(CODED, engine="inline", out=s3.uri("out")) == expected
        assert drawn == whole
        assert not any(s3.sizes("out/checkpoints/").values())


@pytest.mark.slow
def test_an_interrupted_search_on_fading_goes_on_after_its_last_step(tmp_path):
    study = CODED | {
        "channel": {"kind": "rayleigh", "snr_db": 10},
        "code": {"generators": ["5", "7"]},
        "search": {"n_tot": 24, "n_f": 4, "n_p": 2, "max_packets": 512, "max_rounds": 3},
    }
    study["search"] |= {"rounds": "variable"}

    def run(**where):
        with mock.patch.object(by_rounds, "Reception", wraps=by_rounds.Reception) as decoded:
            return vlnsf_ray.optimize(study, engine="inline", **where), decoded.call_count

    expected, whole = run(out=tmp_path / "whole")
    stopped = mock.patch.object(best_design, "_confirm_schedules", side_effect=KeyboardInterrupt)
    with stopped, pytest.raises(KeyboardInterrupt):
        run(out=tmp_path / "cut")
    found, repeated = run(out=tmp_path / "cut")
    assert found == expected
    assert 0 < repeated < whole / 10
    trials = [vlnsf_ray.load_results(tmp_path / each, trials=True) for each in ("whole", "cut")]
    assert trials[0] == trials[1]


@pytest.mark.slow
def test_a_helper_searches_over_the_owners_table_and_finds_the_same():
    (study,) = load_campaign(CODED | {"search": {"max_packets": 2**12, "max_rounds": 3}}).studies
    study = study.changed(code=read_code({"generators": ["5", "7"]}))
    steps, helper = [], Worker()

    def elsewhere(tasks):
        for task in tasks:
            steps.append(task.arguments[0].__name__)
            with mock.patch.object(DecodedByLength, "_draw", side_effect=AssertionError):
                result = helper.perform(pickle.loads(pickle.dumps(task)))
            yield result

    assert Worker().optimize(study, elsewhere)[:2] == Worker().optimize(study)[:2]
    assert "_over_table" in steps


def test_the_notice_gives_the_packets_and_a_limit_that_comes_first(caplog):
    def notice(kind, epsilon, **search):
        caplog.clear()
        requirement = CODED["requirement"] | {"epsilon": epsilon}
        changes = {"channel": {"kind": kind, "snr_db": 9}, "requirement": requirement}
        studies = load_campaign(CODED | changes | {"search": search}).studies
        announce_counting(studies, searches=True)
        return caplog.text

    assert notice("biawgn", 1e-5) == ""
    # 100 errors need 1e7 packets, and 25 errors a quarter of that.
    assert "1e-05 needs about 16,777,216 packets. A rough guess" in notice("rayleigh", 1e-5)
    assert "about 4,194,304 packets" in notice("rayleigh", 1e-5, precision=0.01)
    assert re.search(r"measured, and \d+ (s|min) for a full search", notice("rayleigh", 1e-5))
    limited = notice("rayleigh", [1e-3, 1e-5], max_packets=10**6)
    assert "2 studies need about 16,908,288 packets" in limited
    assert "stops at 655,360, which may not show 1 of them" in limited


def _saved(folder, campaign):
    store = Store.open_for_writing(folder, campaign)
    store.checkpoints.save(campaign.studies[0], {name: name.encode() for name in NAMES})()
    return store


def _loaded(folder, campaign):
    store = Store.open_for_writing(folder, campaign)
    return store.checkpoints.load(store.pending(campaign))


def test_a_damaged_or_misplaced_checkpoint_is_dropped(tmp_path):
    _saved(tmp_path, campaign := payloads([1]))
    sound, torn, misplaced = sorted(tmp_path.glob("checkpoints/*"))
    torn.write_bytes(torn.read_bytes()[:-1])
    misplaced.write_bytes(sound.read_bytes())
    assert Store.open(tmp_path).damaged == []
    assert _loaded(tmp_path, campaign) == {0: {NAMES[0]: NAMES[0].encode()}}
    assert list(tmp_path.glob("checkpoints/*")) == [sound]


def test_checkpoints_of_another_version_are_dropped_and_those_of_another_run_stay(
    tmp_path, monkeypatch
):
    _saved(tmp_path, payloads([1]))
    assert _loaded(tmp_path, payloads([2])) == {}
    assert len(_loaded(tmp_path, payloads([2, 1]))[1]) == 3
    newer = checkpoints.versions() | {"vlnsf-ray": "99"}
    monkeypatch.setattr(checkpoints, "versions", lambda: newer)
    assert _loaded(tmp_path, payloads([1])) == {}


def test_checkpoints_do_not_outlive_an_edit_to_the_users_class(tmp_path):
    def campaign(decode):
        methods = {"kind": "edited", "encode": lambda _, bits: bits, "decode": decode}
        vlnsf_ray.register_code(type("Edited", (vlnsf_ray.Code,), methods | {"__module__": "mine"}))
        return load_campaign(CODED | {"code": {"kind": "edited"}})

    _saved(tmp_path, campaign(lambda _, llrs, bits: (llrs < 0, 1.0)))
    assert _loaded(tmp_path, campaign(lambda _, llrs, bits: (llrs < 0, 1.0)))
    assert not _loaded(tmp_path, campaign(lambda _, llrs, bits: (llrs < 0, 2.0)))


def test_writes_in_any_order_leave_the_latest_checkpoint_and_none_after_the_row(tmp_path):
    campaign = payloads([1])
    (study,) = campaign.studies
    store = Store.open_for_writing(tmp_path, campaign)
    older, newer = (store.checkpoints.save(study, {NAMES[0]: data}) for data in (b"1", b"2"))
    newer()
    older()
    assert _loaded(tmp_path, campaign) == {0: {NAMES[0]: b"2"}}
    store.add(part_for(study))
    older()
    assert not list(tmp_path.glob("checkpoints/*"))
