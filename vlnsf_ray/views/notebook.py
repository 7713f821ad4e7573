"""What a notebook can show beyond text. It needs no widgets, and IPython only inside one."""

import html
import math
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from typing import Any

_SECONDS_BETWEEN_UPDATES = 0.25
_FIGURE_PIXELS = 760

# Takes the work done, its total, and a phrase on the packets being drawn, which may be empty.
Show = Callable[[int, int, str], None]


def is_notebook() -> bool:
    """Whether this process is a Jupyter kernel, as under JupyterLab, VS Code or Colab."""
    get_ipython = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)
    return getattr(get_ipython(), "kernel", None) is not None


def hush_widget_warning() -> None:
    """Optuna imports tqdm, which then asks a notebook for widgets that nothing here uses."""
    if is_notebook():
        with warnings.catch_warnings(), suppress(ImportError):
            warnings.filterwarnings("ignore", "IProgress not found")
            import_module("tqdm.auto")


def _display(bundle: dict[str, Any], **options: Any) -> Any:
    return sys.modules["IPython"].display.display(bundle, raw=True, **options)


def show_figure(png: bytes, caption: str) -> None:
    metadata = {"image/png": {"width": _FIGURE_PIXELS}}
    _display({"image/png": png, "text/plain": "a figure"}, metadata=metadata)
    _display({"text/html": f"<small>{html.escape(caption)}</small>", "text/plain": caption})


def progress_text(label: str, done: int, total: int, packets: str) -> str:
    return f"{label}: {done:,} of {total:,} studies" + (f"; {packets}" if packets else "")


@contextmanager
def progress_bar(label: str) -> Iterator[Show]:
    """The bar goes afterwards, so that no cell saves it."""
    blank = {"text/html": "", "text/plain": ""}
    place = _display(blank, display_id=True)
    last = -math.inf

    def update(done: int, total: int, packets: str) -> None:
        nonlocal last
        if done < total and time.monotonic() - last < _SECONDS_BETWEEN_UPDATES:
            return
        last = time.monotonic()
        text = progress_text(label, done, total, packets)
        # Without a value the bar keeps moving, which shows life during a long first study.
        bar = f'<progress max="{total}"' + (f' value="{done}"' if done else "") + "></progress>"
        place.update({"text/html": f"{bar} {html.escape(text)}", "text/plain": text}, raw=True)

    try:
        yield update
    finally:
        place.update(blank, raw=True)
