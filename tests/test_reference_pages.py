"""The reference pages name everything that is public, and their examples are right."""

import inspect
import json
import re
from pathlib import Path

import pytest
import typer

import vlnsf_ray
from tests.spec.examples import campaign, study
from vlnsf_ray.cli import app
from vlnsf_ray.spec.campaign import load_campaign
from vlnsf_ray.spec.channel import CHANNELS, find_channel
from vlnsf_ray.spec.design_input import build_design
from vlnsf_ray.spec.study import Requirement, Search
from vlnsf_ray.store.schema import TRIALS, VIEW


def _page(name):
    return (Path(__file__).parents[1] / "docs" / f"{name}.md").read_text(encoding="utf-8")


def _unmentioned(names, text):
    return [name for name in names if not re.search(rf"[`\[]{re.escape(name)}[` =]", text)]


def _toml_example(page, folder):
    (file := folder / "example.toml").write_text(
        re.search(r"(?s)```toml\n(.*?)```", _page(page))[1]
    )
    return file


def test_every_key_of_a_study_file():
    models = [Requirement, Search, *map(find_channel, CHANNELS.built_in)]
    keys = [key for model in models for key in model.model_fields]
    assert _unmentioned([*keys, *CHANNELS.built_in], _page("study-file")) == []


def test_every_column():
    rows, _, trials = _page("results").partition("## Trials")
    assert _unmentioned(VIEW.names, rows) + _unmentioned(TRIALS.names, trials) == []


def test_every_command_and_flag():
    commands = typer.main.get_command(app).commands
    flags = [
        flag
        for name in ("init", "run", "evaluate", "results")
        for parameter in commands[name].params
        for flag in parameter.opts
        if flag.startswith("--")
    ]
    assert "--gamma-dec" in flags
    assert _unmentioned([*commands, *flags], _page("command-line")) == []


def test_every_python_name_and_keyword():
    functions = (vlnsf_ray.optimize, vlnsf_ray.evaluate, vlnsf_ray.load_results)
    parameters = [p for f in functions for p in inspect.signature(f).parameters.values()]
    keywords = [p.name for p in parameters if p.kind is p.KEYWORD_ONLY]
    assert _unmentioned([*vlnsf_ray.__all__, *keywords], _page("python")) == []


def test_the_example_files_load(tmp_path):
    assert len(load_campaign(_toml_example("study-file", tmp_path)).studies) == 10
    assert len(load_campaign(_toml_example("curves", tmp_path)).studies) == 33
    design = build_design(study(), schedule=_toml_example("command-line", tmp_path))
    assert sum(each.n + each.n_f for each in design.schedule) == 400


@pytest.mark.parametrize("form", ["list", "steps", "count", "logarithmic", "mixed"])
def test_the_example_sweeps_give_the_values_beside_them(form):
    sweep, values = re.search(rf"\| {form} \| `(.*)` \| (.*) \|", _page("study-file")).groups()
    studies = campaign(f"channel.feedback_snr_db={sweep}").studies
    expected = json.loads(f"[{values.replace('inf', 'Infinity')}]")
    assert [each.channel.feedback_snr_db for each in studies] == expected
