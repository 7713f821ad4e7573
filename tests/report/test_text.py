"""Users' text stays text in figures and CSV."""

import re

from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib import cbook

from vlnsf_ray.report import chart, columns

AWKWARD = st.text(st.sampled_from("$\\{}^_%#&,\"'=+-@ \n\t\0aε1漢") | st.characters(), max_size=30)


@settings(derandomize=True, deadline=None, max_examples=200)
@given(AWKWARD)
def test_a_label_is_never_read_as_a_formula(text):
    label = chart.literal(text)
    assert not cbook.is_math_text(label)
    if text.isprintable():
        assert label.replace(r"\$", "$") == text


def test_a_long_label_breaks_between_settings_and_ends():
    assert chart.literal("SNR 0 dB, payload 30 bits", 20) == "SNR 0 dB,\npayload 30 bits"
    assert len(chart.literal("x" * 500 + ", y" * 500, 20)) < 70


@settings(derandomize=True, deadline=None)
@given(st.lists(AWKWARD, min_size=1, max_size=4, unique=True))
def test_csv_keeps_its_shape_and_holds_only_bare_words(texts):
    header, cells = columns.to_text({text: [text] for text in texts}).splitlines()
    assert len(set(header.split(","))) == len(cells.split(",")) == len(texts)
    assert re.fullmatch(r"[A-Za-z0-9._,]+", header + cells)


def test_curves_that_read_alike_keep_their_own_columns():
    assert columns.suffixes([{"snr_db": -1.5}, {"snr_db": 1.5}]) == ["_snr_db_m1.5", "_snr_db_1.5"]
    assert len(set(columns.suffixes([{"snr_db": 1.00000001}, {"snr_db": 1.00000002}]))) == 2
