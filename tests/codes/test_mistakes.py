"""Mistakes in a user's decoder, or in what is given to ours, are named."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import vlnsf_ray
from tests.codes.oracles import LTE, codec_of
from tests.codes.third_party import Polar
from vlnsf_ray import InputError, load_codec
from vlnsf_ray.codes.custom import try_decoder
from vlnsf_ray.spec.campaign import load_campaign

STUDY = {
    "channel": {"kind": "biawgn", "snr_db": 3},
    "requirement": {"bits": 12, "max_latency": 90, "epsilon": 1e-3},
}
THRESHOLDS = -2, 25.7


@vlnsf_ray.register_code
class Wrapped(vlnsf_ray.Code):
    """An exact decoder, with a fault for each parameter."""

    kind = "wrapped"
    sign: int = 1
    scale: float = 1
    offset: float = 0
    step: int = 1
    shift: int = 0

    def encode(self, message):
        if not hasattr(self, "inner"):
            self.inner = codec_of(["7", "5"], len(message))
        return self.inner.encode(message)

    def decode(self, llrs, bits):
        message, odds = self.inner.decode(self.sign * llrs)
        return np.roll(message[:: self.step], self.shift), self.scale * odds + self.offset


@pytest.mark.parametrize(
    ("fault", "words"),
    [({"sign": -1}, "opposite sign"), ({"step": -1}, "reverse order"), ({"shift": 1}, "none of 4")],
)
def test_every_command_refuses_a_decoder_that_fails_noiseless_packets(fault, words):
    design = {"n_tot": 30, "n_f": 4, "gamma_dec": 5, "gamma_f": 0}
    for command, arguments in [
        (vlnsf_ray.optimize, {"engine": "inline"}),
        (vlnsf_ray.evaluate, design),
        (vlnsf_ray.simulate, design),
        (vlnsf_ray.fixed_length, {}),
    ]:
        with pytest.raises(InputError, match=f'code "wrapped": .*{words}'):
            command(STUDY, code=Wrapped(**fault), **arguments)


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ({"scale": 32}, "about 32 times"),
        ({"scale": -1}, "falls"),
        ({"offset": 200}, "at most 1 nat gets the confidence 201"),
        ({"offset": -200}, "a noiseless packet gets"),
    ],
)
def test_a_confidence_that_no_threshold_suits_is_named_before_a_search(caplog, fault, words):
    def stop(done, total):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        vlnsf_ray.optimize(STUDY, code=Wrapped(**fault), engine="inline", on_progress=stop)
    assert words in caplog.messages[0]


@pytest.mark.parametrize("code", [Wrapped(), Wrapped(scale=2), Polar()])
def test_a_sound_decoder_passes_in_silence(caplog, code):
    for bits in (2, 5, 20):
        try_decoder(code, bits, THRESHOLDS)
    assert not caplog.messages


class Tabled(vlnsf_ray.Code):
    kind = "tabled"
    copies: int = 2

    def __init__(self, **parameters):
        super().__init__(**parameters)
        self.table = np.arange(self.copies)

    def encode(self, message):
        self.copies += 1

    def decode(self, llrs, bits): ...


def test_attributes_may_be_set_and_are_no_part_of_the_code():
    code = Wrapped()
    assert [code.build(bits).period for bits in (5, 8)] == [10, 16]
    assert Tabled() == pickle.loads(pickle.dumps(Tabled())) != Tabled(copies=3)
    assert hash(Tabled()) == hash(Tabled())
    assert Tabled().parameters() == Tabled().model_dump() == {"copies": 2}


def test_a_channel_may_set_attributes_too():
    class Mine(vlnsf_ray.Channel):
        draw_inputs = transmit = metric = lambda self: None

    channel = Mine()
    channel.points = np.arange(4)
    assert channel == Mine() and channel.points.size == 4


def test_what_cannot_be_set_names_the_users_line():
    class Early(Tabled):
        def __init__(self):
            self.table = 1

    line = Tabled.encode.__code__.co_firstlineno + 1
    with pytest.raises(InputError, match=rf"mistakes.py, line {line}: Tabled.copies is a param"):
        Tabled().build(4)
    with pytest.raises(InputError, match=r"Early.table is set too early; call super"):
        Early()


def test_an_attribute_that_a_study_would_lose_is_named(caplog):
    code = vlnsf_ray.register_code(Tabled)()
    load_campaign(STUDY | {"code": code})
    assert not caplog.messages
    code.table = np.zeros(2)
    load_campaign(STUDY | {"code": code})
    assert "without the table set on this one" in caplog.text


def test_what_is_not_llrs_is_refused_or_questioned_at_the_users_line():
    codec, rng = codec_of(LTE, 30), np.random.default_rng(0)
    bits = codec.encode(rng.integers(2, size=30))
    with pytest.raises(InputError, match=r"uint8 cannot be negative.* 1 - 2.0 \* bits"):
        codec.decode(1 - 2 * bits)
    for llrs, words in [
        (4.0 * (1 - 2 * bits), "255 times"),
        (2 * (1 - 2 * bits + rng.standard_normal(90)), "255 times"),
        (bits.tolist(), "hard bits"),
        (bits.astype(float), "hard bits"),
        ((1 - 2.0 * bits)[:, None], "90 packets of one LLR"),
    ]:
        with pytest.warns(UserWarning, match=words) as caught:
            codec.decode(llrs)
        assert caught[0].filename == __file__


def test_real_llrs_are_not_questioned():
    codec, rng = codec_of(LTE, 30), np.random.default_rng(0)
    noisy = 1 + rng.standard_normal(90)
    known = np.where(np.arange(90) < 30, 500, noisy)
    with warnings.catch_warnings(action="error"):
        for llrs in (noisy, known, np.ones(90), np.zeros(90), [0, np.inf] * 45, [1, -1, 0] * 30):
            assert codec.decode(llrs)[0].shape == (30,)


@pytest.mark.parametrize("table", [pa.Table.from_pylist, pd.DataFrame, list])
def test_a_table_of_one_row_is_a_row(table):
    row = {"code": '{"kind": "lte"}', "bits": 30}
    assert load_codec(table([row])).description() == load_codec(row).description()
    with pytest.raises(InputError, match="has 2 rows; give one"):
        load_codec(table([row, row]))
    with pytest.raises(InputError, match="it has no code"):
        load_codec(table([row | {"code": None}]))
