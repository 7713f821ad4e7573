"""Summaries, figures and progress from Python, at a prompt and in a real Jupyter kernel."""

import base64
import io
import re
import sys
from pathlib import Path

import nbformat
import polars as pl
import pytest
from nbclient import NotebookClient

import vlnsf_ray
from tests.cli.invoke import vlnsf
from tests.marks import long

TUTORIAL = Path(__file__).parents[1] / "docs" / "guides" / "tutorial.ipynb"
QUICK = {
    "name": "<b>link</b>",
    "channel": {"kind": "bec", "erasure": 0.2},
    "requirement": {"bits": [6, 8, 400], "max_latency": 60, "epsilon": 1e-3},
    "search": {"n_tot": [10, 20]},
}


class Kernel(NotebookClient):
    """Runs a notebook, and keeps every state that a progress bar went through."""

    def __init__(self, notebook, folder):
        super().__init__(notebook, timeout=600, resources={"metadata": {"path": str(folder)}})
        self.bars = {}

    def process_message(self, msg, cell, cell_index):
        page = msg["content"].get("data", {}).get("text/html", "")
        if "<progress" in page:
            self.bars.setdefault(cell_index, []).append(page)
        return super().process_message(msg, cell, cell_index)


def text_of(cell):
    return "".join(each.get("text", "") for each in cell.outputs)


def figures_of(cell):
    images = (each.get("data", {}).get("image/png") for each in cell.outputs)
    return [base64.b64decode(image) for image in images if image]


@pytest.fixture(autouse=True)
def _own_jupyter_folders(tmp_path, monkeypatch):
    for name in ("IPYTHONDIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR"):
        monkeypatch.setenv(name, str(tmp_path / name))


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("store")
    vlnsf_ray.optimize(QUICK, out=folder, engine="inline")
    return folder


@pytest.mark.parametrize("form", [lambda t: t, lambda t: t.to_pandas(), pl.from_arrow])
def test_show_prints_what_the_terminal_does(store, capsys, form):
    expected, table = vlnsf("results", store).out, vlnsf_ray.load_results(store)
    assert "Infeasible: 1 study" in expected
    for results in (store, form(table)):
        vlnsf_ray.show(results)
        assert capsys.readouterr().out == expected
    vlnsf_ray.show(form(table.slice(0, 1)))
    text = capsys.readouterr().out
    assert "Where epsilon is spent" in text
    assert "--set" not in text
    vlnsf_ray.show(form(table.slice(0, 0)))
    assert "no results" in capsys.readouterr().out


def test_show_refuses_what_is_not_results(store):
    table = vlnsf_ray.load_results(store)
    for other in (table.select(["bits"]), 3, table.to_pylist()):
        with pytest.raises(vlnsf_ray.InputError, match="give rows of optimize"):
            vlnsf_ray.show(other)


@pytest.mark.parametrize(
    ("is_terminal", "progress", "drawn"),
    [(True, True, True), (True, False, False), (False, True, False)],
)
def test_only_a_terminal_gets_a_bar(monkeypatch, is_terminal, progress, drawn):
    class Stream(io.StringIO):
        def isatty(self):
            return is_terminal

    monkeypatch.setattr(sys, "stderr", stream := Stream())
    monkeypatch.setenv("TERM", "xterm")
    calls = []
    vlnsf_ray.optimize(
        QUICK, engine="inline", progress=progress, on_progress=lambda *call: calls.append(call)
    )
    assert ("3/3" in stream.getvalue(), bool(stream.getvalue())) == (drawn, drawn)
    assert calls[-1] == (3, 3)


def executed(notebook, folder):
    """The code cells, and the progress bars of each by its place."""
    kernel = Kernel(notebook, folder)
    kernel.execute()
    outputs = [each for cell in notebook.cells for each in cell.get("outputs", [])]
    assert [each.text for each in outputs if each.get("name") == "stderr"] == []
    return [cell for cell in notebook.cells if cell.cell_type == "code"], kernel.bars


@pytest.mark.long
def test_the_tutorial(tmp_path):
    notebook = nbformat.read(TUTORIAL, as_version=4)
    notebook.cells.append(nbformat.v4.new_code_cell("vlnsf_ray.show(drift.to_pandas())"))
    _, design, sweep, plot, curves, evaluated = executed(notebook, tmp_path)[0]
    assert "Feedback wins" in text_of(design)
    assert re.search(r"generators 133 171 165 +0.001 +[\d.]+ dB", text_of(curves))
    counts = [len(figures_of(cell)) for cell in (design, sweep, plot, curves, evaluated)]
    assert counts == [0, 5, 2, 1, 2]


@pytest.mark.slow
@pytest.mark.parametrize("where", ["engine='inline'", long("workers=np.int64(1)")])
def test_figures_and_the_bar_in_a_real_kernel(tmp_path, store, where):
    sources = [
        f"import numpy as np, vlnsf_ray; table = vlnsf_ray.optimize({QUICK}, {where})",
        f"vlnsf_ray.optimize({QUICK}, engine='inline', progress=False).equals(table)",
        f"vlnsf_ray.show({str(store)!r})",
        "vlnsf_ray.show(table.slice(2))",
    ]
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, sources)))
    (watched, quiet, stored, hopeless), bars = executed(notebook, tmp_path)
    assert [figure[:4] for figure in figures_of(stored)] == [b"\x89PNG"] * 6
    assert "No code of any kind" in text_of(hopeless)

    assert "0 of 3 studies" in bars[0][0]
    assert "&lt;b&gt;link&lt;/b&gt;: 3 of 3" in bars[0][-1]
    assert "<progress" not in str(watched.outputs)
    assert 1 not in bars
    assert quiet.outputs[0]["data"]["text/plain"] == "True"
