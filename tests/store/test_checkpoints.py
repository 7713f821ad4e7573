"""A study with many packets, in this process: its sums, checkpoints and notice."""

import math
import random
from types import SimpleNamespace

import numpy as np
import pytest

import vlnsf_ray
from tests.oracles.studies import Elsewhere
from tests.store.filling import part_for, payloads
from tests.store.s3_server import s3_server
from vlnsf_ray.codes.convolutional import ConvolutionalCodec
from vlnsf_ray.engine.worker import Worker
from vlnsf_ray.evaluation import journal
from vlnsf_ray.evaluation.packets.tallies import Tallies, Tally, place_of, tree_sum
from vlnsf_ray.search import generators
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
                file = checkpoints.encode_arrays(journal.to_arrays(known))
                known = journal.from_arrays(checkpoints.decode_arrays(file), Tallies)
        return np.array([each.sums for each in known.batches])

    assert np.array_equal(total(chance.choice), total(min))
    assert np.allclose(total(min), values.sum(axis=1), rtol=1e-14, atol=0)


@pytest.fixture
def decoder(monkeypatch):
    """Counts the packets that are decoded, and presses Ctrl-C once they pass ``stop_after``."""
    monkeypatch.setattr(journal, "WORTH_NOTING_SECONDS", 0)
    decode, seen = ConvolutionalCodec.decode_whole, SimpleNamespace(packets=0, stop_after=math.inf)

    def counted(codec, llrs, *limits):
        if seen.packets > seen.stop_after:
            raise KeyboardInterrupt
        seen.packets += len(llrs)
        return decode(codec, llrs, *limits)

    monkeypatch.setattr(ConvolutionalCodec, "decode_whole", counted)
    return seen


def interrupted_and_resumed(study, decoder, share, out, between=lambda: None, uncut=None):
    """The share of all decodings that are done twice, if a run is cut after ``share`` of them."""
    expected = vlnsf_ray.optimize(study, engine="inline", out=uncut)
    whole, decoder.packets, decoder.stop_after = decoder.packets, 0, share * decoder.packets
    with pytest.raises(KeyboardInterrupt):
        vlnsf_ray.optimize(study, engine="inline", out=out)
    assert len(vlnsf_ray.load_results(out)) == 0
    decoder.stop_after = math.inf
    between()
    assert vlnsf_ray.optimize(study, engine="inline", out=out) == expected
    return decoder.packets / whole - 1


@pytest.mark.slow
def test_an_interrupted_study_repeats_neither_generators_nor_packets(decoder, monkeypatch):
    def between():
        assert any(s3.sizes("out/checkpoints/").values())
        monkeypatch.delattr(generators, "choose_codes")

    with s3_server() as s3:
        assert interrupted_and_resumed(CODED, decoder, 0.97, s3.uri("out"), between) < 0.01
        assert not any(s3.sizes("out/checkpoints/").values())


@pytest.mark.slow
def test_an_interrupted_search_on_fading_goes_on_after_its_last_step(decoder, tmp_path):
    study = CODED | {
        "channel": {"kind": "rayleigh", "snr_db": 10},
        "code": {"generators": ["5", "7"]},
        "search": {"n_tot": 24, "n_f": 4, "n_p": 2, "max_packets": 512, "max_rounds": 3},
    }
    study["search"] |= {"rounds": "variable"}
    whole, cut = tmp_path / "whole", tmp_path / "cut"
    assert interrupted_and_resumed(study, decoder, 0.99, cut, uncut=whole) < 0.1
    trials = [vlnsf_ray.load_results(each, trials=True) for each in (whole, cut)]
    assert trials[0] == trials[1]


@pytest.mark.slow
def test_a_helper_searches_over_the_owners_table_and_decodes_none_of_it_again(decoder):
    (study,) = load_campaign(CODED | {"search": {"max_packets": 2**12, "max_rounds": 3}}).studies
    study = study.changed(code=read_code({"generators": ["5", "7"]}))
    alone, packets = Worker().optimize(study), decoder.packets
    assert Worker().optimize(study, helpers := Elsewhere())[:2] == alone[:2]
    assert any(task.search_samples for task in helpers.tasks)
    # Only the union bound's few decodings are repeated.
    assert decoder.packets - packets == pytest.approx(packets, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("share", [0.1, 0.5])
def test_a_search_that_is_cut_within_a_task_repeats_only_a_few_designs(decoder, tmp_path, share):
    """Sizes are tried one after another before any task is handed out."""
    study = CODED | {
        "channel": {"kind": "rayleigh", "snr_db": 10},
        "code": {"generators": ["5", "7"]},
        "search": {"n_f": 4, "max_packets": 512, "max_rounds": 2},
    }
    assert interrupted_and_resumed(study, decoder, share, tmp_path) < 0.06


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


@pytest.mark.slow
@pytest.mark.parametrize(
    ("function", "given"),
    [
        (vlnsf_ray.evaluate, {"n_tot": 24, "n_f": 4, "gamma_dec": 4, "gamma_f": 0}),
        (vlnsf_ray.fixed_length, {"blocklength": 30}),
    ],
)
def test_a_point_of_a_curve_resumes_from_its_packets(function, given, decoder, tmp_path):
    study = CODED | {"code": {"generators": ["7", "5"]}}
    expected = function(study, **given)
    whole, decoder.packets, decoder.stop_after = decoder.packets, 0, 0.7 * decoder.packets
    with pytest.raises(KeyboardInterrupt):
        function(study, **given, out=tmp_path, engine="inline")
    decoder.packets, decoder.stop_after = 0, math.inf
    assert function(study, **given, out=tmp_path, engine="inline") == expected
    assert 0 < decoder.packets < whole / 2
