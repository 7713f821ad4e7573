"""What all figures share: their style, their legend, and how they become files."""

import io
import re
import threading
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from numpy.typing import NDArray

from vlnsf_ray.report.columns import Columns, to_text
from vlnsf_ray.report.points import ERROR_PARTS, Point, error_parts

# The text width of a two-column journal page, in inches.
WIDTH = 7.16
DPI = 220
# Beyond this many, marks go into the PDF as an image, to keep it light.
MOST_VECTOR_MARKS = 2_000

# Okabe and Ito's palette, which stays distinct for colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
MARKERS = ("o", "s", "^", "D", "v", "P")
# The marker of a probability of which only the upper limit is known. No line joins it.
LIMIT: dict[str, Any] = {"marker": "v", "ms": 4.2, "mfc": "white", "mew": 0.8, "ls": ""}
PART_COLOURS = dict(zip(ERROR_PARTS, ("#0072B2", "#E69F00", "#009E73", "#CC79A7"), strict=True))
PART_COLOURS |= {"epsilon_data": "#009E73", "epsilon_missed_grant": "#CC79A7"}
BASELINE = "#555555"

N_TOT = r"$n_\mathrm{tot}$"
N_F = r"$n_\mathrm{f}$"
N_P = r"$n_\mathrm{p}$"

Values = NDArray[np.float64]

_LONGEST_TEXT = 110
_MATH = re.compile(r"(?<!\\)\$.*?\$")
_STYLE = {
    "font.size": 8,
    "axes.titlesize": 8.5,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.linewidth": 0.6,
    "axes.formatter.useoffset": False,
    "figure.constrained_layout.wspace": 0.05,
    "figure.constrained_layout.hspace": 0.05,
    "grid.color": "#e4e4e4",
    "grid.linewidth": 0.5,
    "lines.linewidth": 1.2,
    "lines.markersize": 3.2,
    "legend.frameon": False,
    "hatch.linewidth": 0.5,
    # Publishers refuse the default Type 3 fonts.
    "pdf.fonttype": 42,
}
_style_lock = threading.Lock()


@dataclass(frozen=True)
class Chart:
    """A finished figure: its words for the page, and its files' contents."""

    name: str
    title: str
    caption: str
    png: bytes
    pdf: bytes
    csv: bytes


@contextmanager
def house_style() -> Iterator[None]:
    """Draw alike whatever the user's matplotlibrc says, and put their settings back after."""
    with _style_lock, matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Glyph .* missing")
        yield


def new_figure(height: float) -> Figure:
    figure = Figure(figsize=(WIDTH, height), dpi=DPI, layout="constrained")
    FigureCanvasAgg(figure)
    return figure


def panels(figure: Figure, count: int, across: int) -> list[Axes]:
    down = -(-count // across)
    return [figure.add_subplot(down, across, place + 1) for place in range(count)]


def finish(figure: Figure, name: str, title: str, caption: str, columns: Columns) -> Chart:
    png, pdf = io.BytesIO(), io.BytesIO()
    # Laying out is the slow part, so it is done once for both formats.
    engine = figure.get_layout_engine()
    if engine is not None:
        engine.execute(figure)
    figure.set_layout_engine(None)
    figure.savefig(png, format="png", dpi=DPI)
    figure.savefig(pdf, format="pdf", dpi=DPI, metadata={"CreationDate": None})
    return Chart(name, title, caption, png.getvalue(), pdf.getvalue(), to_text(columns).encode())


def literal(text: str, width: int = _LONGEST_TEXT) -> str:
    """``text`` as matplotlib prints it verbatim, in at most three lines of ``width``."""
    printable = "".join(letter if letter.isprintable() else " " for letter in text)
    lines: list[str] = []
    for phrase in printable.split(", "):
        if lines and len(lines[-1]) + len(phrase) + 2 <= width:
            lines[-1] += f", {phrase}"
        else:
            lines.append(phrase if len(phrase) <= width else phrase[: width - 1] + "…")
    shown = ",\n".join(lines[:3]) + (" …" if len(lines) > 3 else "")
    return shown.replace("$", r"\$")


def floats(values: Iterable[float | None]) -> Values:
    """An array in which a missing value is NaN, which matplotlib leaves as a gap."""
    return np.array(list(values), dtype=np.float64)


def line_key(label: str, **style: Any) -> Line2D:
    return Line2D([], [], label=label, **style)


def missing_style(status: str, colour: str) -> dict[str, Any]:
    """The mark of a study without a design."""
    marker = "x" if status == "infeasible" else "$?$"
    return {"marker": marker, "color": colour, "ls": "", "ms": 4.5, "mew": 0.8}


def add_milliseconds(axes: Axes, points: Iterable[Point], *, upright: bool = False) -> None:
    """A second scale for an axis in channel uses, if one lasts equally long at all ``points``."""
    rate, *others = {point.uses_per_ms for point in points}
    if rate and not others:
        add_scale_in_ms(axes, rate, upright=upright)


def add_scale_in_ms(axes: Axes, uses_per_ms: float, *, upright: bool) -> None:
    add, side = (axes.secondary_yaxis, "right") if upright else (axes.secondary_xaxis, "top")
    scale = (lambda uses: np.divide(uses, uses_per_ms), lambda ms: np.multiply(ms, uses_per_ms))
    add(side, functions=scale).set(**{"ylabel" if upright else "xlabel": "ms"})  # type: ignore[arg-type]


def part_keys(points: Sequence[Point]) -> list[Artist]:
    return [Patch(color=PART_COLOURS[k], label=name) for k, name in error_parts(points).items()]


def add_remark(figure: Figure, text: str) -> None:
    """A line above the panels, for what must stay with a figure that loses its caption."""
    if text:
        figure.set_figheight(figure.get_figheight() + 0.17)
        figure.suptitle(text, fontsize="small", wrap=True)


def add_legend(figure: Figure, keys: Sequence[Artist]) -> None:
    """A legend under the panels, in as many columns as fit, with the figure grown to hold it."""
    lines = [str(key.get_label()).split("\n") for key in keys]
    longest = max(len(_MATH.sub("symbol", line)) for label in lines for line in label)
    across = max(1, min(len(keys), 118 // (longest + 8)))
    down = -(-len(keys) // across)
    figure.set_figheight(figure.get_figheight() + 0.17 * down * max(map(len, lines)))
    figure.legend(handles=keys, loc="outside lower center", ncols=-(-len(keys) // down))
