import csv
import io
from dataclasses import dataclass

import pytest
from matplotlib.figure import Figure

from tests.report.campaigns import make_store
from vlnsf_ray.report import chart, columns
from vlnsf_ray.report.charts import draw_charts
from vlnsf_ray.report.points import read_points
from vlnsf_ray.report.sweep import Sweep
from vlnsf_ray.store import Store


@dataclass
class Drawn:
    name: str
    figure: Figure
    caption: str
    rows: list[dict[str, str]]

    @property
    def legend(self):
        return [text.get_text() for legend in self.figure.legends for text in legend.texts]


@pytest.fixture
def figures_of(monkeypatch):
    """A store's figures by name, kept as matplotlib objects rather than rendered."""

    def keep(figure, name, title, caption, data):
        rows = list(csv.DictReader(io.StringIO(columns.to_text(data))))
        return Drawn(name, figure, caption, rows)

    def draw(location):
        store = Store.open(location)
        with monkeypatch.context() as patch:
            patch.setattr(chart, "finish", keep)
            drawn = draw_charts(Sweep(read_points(store.results())), store.trials)
        return {each.name: each for each in drawn}

    return draw


@pytest.fixture
def drawn(tmp_path, figures_of):
    """The rows of a made-up campaign, and its figures."""
    return lambda **tables: (make_store(tmp_path / "s", **tables), figures_of(tmp_path / "s"))
