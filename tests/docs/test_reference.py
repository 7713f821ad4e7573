"""The reference pages name everything that is public, and their examples are right."""

import inspect
import json
import math
import re

import pytest
import typer

import vlnsf_ray
from tests.docs.pages import examples, page
from tests.spec.examples import campaign, study
from vlnsf_ray.cli import app
from vlnsf_ray.spec.campaign import load_campaign
from vlnsf_ray.spec.channel import CHANNELS, find_channel
from vlnsf_ray.spec.code import read_code
from vlnsf_ray.spec.design_input import build_design
from vlnsf_ray.spec.study import Requirement, Search
from vlnsf_ray.store.schema import TRIALS, VIEW


def _unmentioned(names, text):
    return [name for name in names if not re.search(rf"[`\[]{re.escape(name)}[]` =(]", text)]


def _toml_example(name, folder):
    (file := folder / "example.toml").write_text(examples(name, "toml")[0])
    return file


def test_every_key_of_a_study_file():
    models = [Requirement, Search, *map(find_channel, CHANNELS.built_in)]
    models += [
        type(read_code(table)) for table in ({"kind": "nr"}, {"kind": "polar"}, {"memory": 6})
    ]
    keys = [key for model in models for key in model.model_fields]
    assert _unmentioned([*keys, *CHANNELS.built_in], page("reference/study-file")) == []


def test_every_column():
    rows, _, trials = page("reference/results").partition("## Trials")
    assert _unmentioned(VIEW.names, rows) + _unmentioned(TRIALS.names, trials) == []


def test_every_command_and_flag():
    commands = typer.main.get_command(app).commands
    options = [each for command in commands.values() for each in command.params]
    flags = {flag for each in options for flag in each.opts if flag.startswith("--")}
    assert "--gamma-dec" in flags
    assert _unmentioned(commands, page("reference/command-line")) == []
    assert _unmentioned(flags, page("reference/command-line") + page("reference/cluster")) == []


def test_every_python_name_and_keyword():
    functions = filter(inspect.isfunction, (getattr(vlnsf_ray, each) for each in vlnsf_ray.__all__))
    parameters = [p for f in functions for p in inspect.signature(f).parameters.values()]
    keywords = [p.name for p in parameters if p.kind is p.KEYWORD_ONLY]
    text = page("reference/python")
    in_signatures = re.findall(r", (\w+)=", text)
    assert _unmentioned({*vlnsf_ray.__all__, *keywords} - {*in_signatures}, text) == []


def test_the_glossary_names_only_keys_and_columns_that_exist():
    terms = page("reference/glossary").partition("## From the field")[2]
    names = set(re.findall(r"`(\w+)[` ]", terms))
    models = [Requirement, Search, type(read_code({"kind": "nr"}))]
    keys = {
        key
        for model in [*models, *map(find_channel, ("rayleigh", "tdl", "pdsch"))]
        for key in model.model_fields
    }
    assert len(names) > 30
    assert names - keys - {*VIEW.names, *VIEW.field("schedule").type.value_type.names} == set()


def test_the_example_of_encoding_and_decoding():
    exec(examples("reference/python", "python")[1], names := {})
    assert (names["decoded"] == names["message"]).all()
    assert names["confidence"] == math.inf
    assert names["codec"].decode(names["rounds"][0], bits_per_symbol=2)[1] == -math.inf


def test_the_example_files_load(tmp_path):
    assert len(load_campaign(_toml_example("reference/study-file", tmp_path)).studies) == 10
    assert len(load_campaign(_toml_example("guides/curves", tmp_path)).studies) == 33
    design = build_design(study(), schedule=_toml_example("reference/command-line", tmp_path))
    assert sum(each.n + each.n_f for each in design.schedule) == 400


@pytest.mark.parametrize("form", ["list", "steps", "count", "logarithmic", "mixed"])
def test_the_example_sweeps_give_the_values_beside_them(form):
    sweep, values = re.search(
        rf"\| {form} \| `(.*)` \| (.*) \|", page("reference/study-file")
    ).groups()
    studies = campaign(f"channel.feedback_snr_db={sweep}").studies
    expected = json.loads(f"[{values.replace('inf', 'Infinity')}]")
    assert [each.channel.feedback_snr_db for each in studies] == expected
