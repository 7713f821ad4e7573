"""How the report and the terminal name the codes of many rows."""

import json

import pytest

from tests.cli.invoke import vlnsf
from tests.report.campaigns import make_store
from vlnsf_ray import write_report
from vlnsf_ray.readers.code_names import code_labels


def column(*generators):
    return json.dumps({"generators": generators, "termination": "tail-biting", "order": [[0, 0]]})


def test_labels_tell_families_apart_and_name_a_lone_code_in_full():
    lte, given = column("133", "171", "165"), '{"kind": "lte"}'
    chosen = [column("15", "17"), column("13", "17"), '{"kind": "convolutional", "memory": 3}']
    labels = code_labels(enumerate([lte, given, *chosen, '{"kind": "polar", "crc": 6}', None]))
    assert labels[lte] == labels[given] == "tail-biting, memory 6, generators 133 171 165"
    assert {labels[each] for each in chosen} == {"tail-biting, memory 3"}
    assert {"polar, crc 6", "random"} < set(labels.values())
    assert code_labels([(0, None)]) == {}


@pytest.mark.slow
def test_generators_chosen_for_each_study_are_one_curve(tmp_path, figures_of):
    def with_code(place, row):
        bounds = {"random_coding_time": 150.0 - place, "converse_blocklength": 70 - place}
        return row | bounds | {"code": column("17", ["11", "13", "15"][place])}

    make_store(tmp_path, channel={"snr_db": [0, 1, 2]}, edit=with_code)
    time = figures_of(tmp_path)["time"]
    assert {"the same with a random code", "gap to its converse"} < set(time.legend)
    assert [float(row["random_coding_time"]) for row in time.rows] == [150, 149, 148]
    assert [row["converse_blocklength"] for row in time.rows] == ["70", "69", "68"]
    page = write_report(tmp_path).read_text(encoding="utf-8")
    assert "Code: tail-biting, memory 3, generators 17 13" in page
    shown = vlnsf("results", tmp_path).out
    assert "code: tail-biting, memory 3\n" in shown
    assert " 149.00 " in shown
