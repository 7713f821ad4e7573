import json

import pytest

from tests.spec.examples import DOCUMENT, STUDY, study
from vlnsf_ray import InputError
from vlnsf_ray.spec.campaign import load_campaign


@pytest.fixture
def load(tmp_path):
    def load(content, name="study.toml"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_campaign(path)

    return load


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
@pytest.mark.parametrize("text", [STUDY, json.dumps(DOCUMENT, indent=1)], ids=["toml", "json"])
def test_every_encoding_reads_like_a_clean_file(load, text, encoding, newline):
    loaded = load(text.replace("link", "Östman ε").replace("\n", newline).encode(encoding))
    assert loaded.studies == (study(),)
    assert loaded.name == "Östman ε"


def test_a_legacy_code_page_is_harmless_in_a_comment_and_refused_in_a_value(load):
    assert load(("# Östman\n" + STUDY).encode("cp1252")).studies == (study(),)
    with pytest.raises(InputError, match="save the file as UTF-8"):
        load(STUDY.replace("link", "Östman").encode("cp1252"))


@pytest.mark.parametrize(
    ("clean", "typed"),
    [
        ('"biawgn"', '"Bi-AWGN"'),
        ('"biawgn"', '" bi_awgn "'),
        ("1e-5", '"1e-5"'),
        ("1e-5", '" 1E−5 "'),
        ("1e-5", "0.00001"),
        ("= 30", "= 30.0"),
        ("= 30", '= "30.0"'),
        ("= 400", "= 4e2"),
        ("snr_db = 0", "snr_db = -0.0"),
        ("snr_db = 0", "snr_db = [0]\nfeedback_snr_db = 0"),
        ("bits", 'objective = "Service time"\nbits'),
    ],
)
def test_other_spellings_are_the_same_study(load, clean, typed):
    assert [each.key for each in load(STUDY.replace(clean, typed)).studies] == [study().key]


@pytest.mark.parametrize(
    ("clean", "typed", "message"),
    [
        ('"biawgn"', "“biawgn”", "line 5.*curly quotes"),
        ('"biawgn"', "biawgn", "put text in quotes"),
        ("snr_db = 0", "snr_db = −3", "plain minus"),
        ("snr_db = 0", "snr_db = 0,5", "decimals with a point"),
        ("snr_db = 0", "snr_db = 3 dB", "without a unit"),
        ("snr_db = 0", "snr_db = .5", "digit before"),
        ("snr_db = 0", "snr_db =\u00a00", "invisible character"),
        ("snr_db = 0", "snr_db: 0", "key = value"),
        ("snr_db = 0", "snr_db = 0\nsnr_db = 1", "each key and table once"),
        ("1e-5", "10^-5", "powers of ten"),
        ("1e-5", "[" * 5000, "nested too deeply"),
        ("1e-5", "1979-05-27", "requirement.epsilon: a date"),
        (STUDY, " \n", "is empty"),
        (STUDY, '{"seed": 1, "seed": 2}', '"seed" is given twice'),
        (STUDY, '{"seed": 1,\n}', "not valid JSON.*line [12]"),
        (STUDY, '{"seed": 1,}', "comma before a closing bracket"),
        (STUDY, '{\n// note\n"seed": 1}', "remove the comment"),
        (STUDY, '{"seed": inf}', 'as "inf"'),
        (STUDY, "{'seed': 1}", "double quotes"),
        (STUDY, f"```toml\n{STUDY}```", "Markdown fence"),
        (STUDY, "[{}]", "holds a list"),
        (STUDY, "PAR1\0\0\x15", "not a text file"),
        (STUDY, STUDY + "#" * 1_000_000, "1 MB"),
    ],
    ids=lambda text: ascii(text[:20]),
)
def test_a_file_that_cannot_be_read_names_the_cause(load, clean, typed, message):
    with pytest.raises(InputError, match=message):
        load(STUDY.replace(clean, typed))


def test_a_missing_file_and_a_folder(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        load_campaign(tmp_path / "absent.toml")
    with pytest.raises(InputError, match="is a folder"):
        load_campaign(tmp_path)


def test_a_file_without_a_name_takes_its_own(load):
    text = STUDY.replace('name = "link"', "")
    loaded = load(text, "uplink.toml")
    assert (loaded.name, loaded.named, loaded.source) == ("uplink", False, text)
