"""Tables and figures say so when they compare codes whose CRCs differ."""

import json

import pytest

import vlnsf_ray
from vlnsf_ray.readers.code_names import code_labels
from vlnsf_ray.report.given import GivenRows
from vlnsf_ray.views.curve_view import print_curves
from vlnsf_ray.views.rows_view import print_rows
from vlnsf_ray.wording.crcs import differing_crcs

_NR, _LTE = {"kind": "nr"}, {"kind": "lte"}
_POLAR = {"kind": "polar", "link": "uplink", "list_size": 8, "crc": 11}


def _sentence(*codes):
    return differing_crcs({"code": code and json.dumps(code), "bits": bits} for code, bits in codes)


def test_only_a_difference_at_one_payload_is_worth_saying():
    assert _sentence((_NR, 20), (_LTE | {"crc": 16}, 20)) == ""
    assert _sentence((_POLAR | {"crc": 6}, 16), (_POLAR, 20)) == ""
    assert _sentence((_NR, 20), (None, 20), ({"kind": "mine"}, 20)) == ""
    assert _sentence((_POLAR, 20), (_LTE, 20), (_LTE | {"crc": 6}, 20)) == (
        "The CRCs differ: 11 bits for 5G polar; none or 6 bits for tail-biting."
    )


def test_a_polar_code_keeps_one_label_when_its_first_round_changes():
    columns = [json.dumps(_POLAR | {"coded_bits": n}) for n in (90, 100)]
    labels = code_labels(enumerate(columns))
    assert {labels[each] for each in columns} == {"5G polar, uplink, list of 8"}
    side_by_side = code_labels((0, each) for each in columns)
    assert side_by_side[columns[0]] == "5G polar, uplink, list of 8, 90 coded bits"


@pytest.mark.slow
@pytest.mark.parametrize("command", ["fixed_length", "evaluate"])
def test_every_view_of_a_comparison_says_so(command, capsys):
    once = [{"n": 60, "n_f": 0}]
    length = {"blocklength": 60} if command == "fixed_length" else {"schedule": once}
    table = getattr(vlnsf_ray, command)(
        channel={"kind": "biawgn", "snr_db": [0, 1], "feedback_snr_db": float("inf")},
        requirement={"bits": 20, "max_latency": 60, "epsilon": 0.1},
        search={"max_packets": 4096},
        code=[{"kind": "polar"}, {"generators": ["7", "5"], "crc": 6}],
        **length,
    )
    sentence, page = (
        "The CRCs differ: 11 bits for 5G polar; 6 bits for tail-biting.",
        GivenRows([table]),
    )
    for show in (print_rows, print_curves):
        show(table)
        assert sentence in " ".join(capsys.readouterr().out.split())
    assert sentence in page.context()["caveats"][0]
    assert sentence in page.charts()[0].caption
