"""Codes as people write them: read as meant, or questioned."""

import json

import numpy as np
import pytest

from tests.codes.oracles import all_messages, codec_of
from vlnsf_ray import InputError, load_codec
from vlnsf_ray.spec.campaign import load_campaign

LINK = """
[channel]
kind = "biawgn"
snr_db = 4
[requirement]
bits = 32
max_latency = 64
epsilon = 0.1
[code]
"""


@pytest.fixture
def file(tmp_path):
    def file(code):
        (path := tmp_path / "study.toml").write_text(LINK + code)
        return path

    return file


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("[0o515, 0o677]", ("515", "677")),
        ("[0o133, 0o171]", ("133", "171")),
        ('[\n  0o1_33, # not 0o7\n  171, "165"]', ("133", "171", "165")),
        ("[0b1011011, 0x79]", ("133", "171")),
        ('["0b1011011", "0x79"]', ("133", "171")),
    ],
)
def test_toml_literals_are_read_as_meant_in_files_overrides_and_jobs(file, caplog, written, meant):
    read = load_campaign(file(f"generators = {written}"))
    others = [
        load_campaign(file(""), overrides=[f"code.generators={written}"]),
        load_campaign(file(""), overrides=[f"code={{generators={written}}}"]),
        load_campaign(json.loads(json.dumps(read.document))),
    ]
    assert {each.studies[0].code.generators for each in (read, *others)} == {meant}
    assert not caplog.messages


def test_pythons_integers_keep_their_meaning_with_a_warning(file, caplog):
    table = {"generators": [0o515, 0o677]}
    assert load_campaign(file(""), changes={"code": table}).studies[0].code.taps == [0o333, 0o447]
    load_codec({"code": table, "bits": 32})
    first, second = caplog.messages
    assert first == second
    assert '["333", "447"] is read' in first and '0o515, 0o677, give ["515", "677"]' in first
    with pytest.raises(InputError, match=r'91 is not octal.* 0o133, give it as the text "133"'):
        codec_of([0o133, 0o171], 32)


@pytest.mark.parametrize(
    ("written", "memory", "meant"),
    [
        (["554", "744"], 8, 'memory 6, give ["133", "171"]'),
        (["64", "74"], 5, 'memory 3, give ["15", "17"]'),
        (["111", "101"], 6, 'memory 2, give ["7", "5"]'),
    ],
)
def test_padded_or_binary_generators_run_as_written_and_name_the_other_code(
    file, caplog, written, memory, meant
):
    code = load_campaign(file(f"generators = {json.dumps(written)}")).studies[0].code
    (warning,) = caplog.messages
    assert code.cells == memory and f"with memory {memory}." in warning and meant in warning


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"generators": ["1011011", "1111001"]}, r'too long.* binary.* \["133", "171"\]'),
        ({"generators": ["4672", "7542"]}, r'too long.* pads.* \["2335", "3661"\]'),
        ({"generators": [1, "15/13"]}, r'recursive.* \["13", "15"\]'),
        ({"generators": ["7/5", "15/13"]}, "multiply every output"),
        ({"generators": ["23", "35"], "feedback": 23}, r'code.feedback: .* \["23", "35"\]'),
        ({"generators": ["35"], "feedback_polynomial": "23"}, r'\["23", "35"\]'),
        ({"generators": ["7", "5"], "recursive": True}, r'\(1, 15/13\).* \["13", "15"\]'),
        ({"generators": ["171", "~133"]}, r'inverted output; give \["171", "133"\]'),
        ({"generators": ["171", "133"], "invert": [0, 1]}, "code.invert: .* no distance"),
        ({"generators": ["7", "5"], "puncture": [1, 1, 0, 1]}, "code.puncture: .* not a matrix"),
        ({"generators": ["7", "5"], "puncture": [[1, 1], [1]]}, "different lengths"),
        ({"generators": ["7", "5"], "puncture": [[1, 2], [1, 0]]}, "not binary"),
        ({"generators": ["7", "5"], "puncture": [[0], [0]]}, "keeps no bit"),
        ({"generators": ["7", "5"], "puncture": [[1, 1], [1, 0], [0, 1]]}, "3 rows for 2"),
        ({"generators": ["7", "5"], "puncture": [[1], [0]], "order": [[0, 0]]}, "remove one"),
        ({"memory": 4, "puncture": [[1], [0]]}, "puncture needs generators"),
    ],
)
def test_a_refusal_names_what_is_taken_instead(table, words):
    with pytest.raises(InputError, match=words):
        load_codec({"code": table, "bits": 30})


def test_the_equivalent_of_a_recursive_code_has_its_codewords():
    def recursive(message):
        """(1, 15/13): feedback 1 + D² + D³, and parity 1 + D + D³. The tail empties it."""
        a = b = c = 0
        for bit in [*message, None, None, None]:
            sent = b ^ c if bit is None else bit
            new = sent ^ b ^ c
            yield from (sent, new ^ a ^ c)
            a, b, c = new, a, b

    messages = all_messages(6)
    ours = codec_of(["13", "15"], 6, "zero-tail").codewords(messages)[:, :18]
    assert {tuple(recursive(each)) for each in messages} == set(map(tuple, ours))


@pytest.mark.parametrize(
    ("puncture", "kept", "free_distance"),
    # The rates 2/3 and 3/4 of IEEE 802.11a, whose free distances are 6 and 5.
    [([[1, 1], [1, 0]], 54, 6), ([[1, 1, 0], [1, 0, 1]], 48, 5)],
)
def test_a_matrix_sends_the_punctured_code_and_then_the_rest(puncture, kept, free_distance):
    codec = codec_of(["133", "171"], 30, "zero-tail", puncture=puncture)
    order = codec.description()["order"]
    marks = [puncture[output][step % len(puncture[0])] for step, output in order]
    assert marks == [1] * kept + [0] * (72 - kept)
    distances = [np.flatnonzero(codec.weight_spectrum(length))[1] for length in (kept, 72)]
    assert distances == [free_distance, 10]


@pytest.mark.parametrize(
    ("written", "words"),
    [
        ("BPSK", 'set channel.kind = "biawgn"'),
        *((each, "; choose from qpsk, 16qam, 64qam") for each in ("32qam", "8psk", "1024-QAM")),
        ("oqpsk", "; choose from"),
        ("QAM16", 'did you mean "16qam"'),
        ("qspk", 'did you mean "qpsk"'),
    ],
)
def test_another_modulation_is_not_taken_for_a_misspelling(file, written, words):
    with pytest.raises(InputError, match=words):
        changes = {"channel": {"kind": "awgn", "modulation": written}}
        load_campaign(file('kind = "lte"'), changes=changes)
