"""Printing. Results go to stdout, and all else to stderr. No text is ever read as markup."""

import io
import os
import re
import shutil
import sys
import textwrap
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any

import typer

from vlnsf_ray.evaluation.journal import Drawn, Journal, rough_time
from vlnsf_ray.views import notebook

if TYPE_CHECKING:
    import pyarrow as pa

_CONTROL = re.compile("[\0-\x08\x0b-\x1f\x7f-\x9f]")
_SECONDS_BETWEEN_LOG_LINES = 10
_collected: ContextVar[io.StringIO | None] = ContextVar("collected", default=None)


def _printable(text: str) -> str:
    """Users' text must not move the cursor or retitle the terminal."""
    return _CONTROL.sub(lambda match: f"\\x{ord(match[0]):02x}", text)


@contextmanager
def as_text() -> Iterator[io.StringIO]:
    """Collects what this thread says, unstyled and worded for Python, instead of printing it."""
    token = _collected.set(text := io.StringIO())
    try:
        yield text
    finally:
        _collected.reset(token)


def worded(*, shell: str, python: str) -> str:
    """Advice in the terms of whoever will read it."""
    return shell if _collected.get() is None else python


def say(text: str = "", *, bold: bool = False) -> None:
    if (collected := _collected.get()) is not None:
        print(_printable(text), file=collected)
        return
    styled = bold and not os.environ.get("NO_COLOR")
    typer.echo(typer.style(_printable(text), bold=True) if styled else _printable(text))


def say_wrapped(text: str, indent: int = 2) -> None:
    """A paragraph, indented below its heading."""
    width = min(shutil.get_terminal_size().columns, 100)
    margin = " " * indent
    say(
        textwrap.fill(
            text,
            max(width, 20),
            initial_indent=margin,
            subsequent_indent=margin,
            break_on_hyphens=False,
        )
    )


def note(text: str) -> None:
    # Looked up at each call, because a progress bar swaps sys.stderr to stay below the text.
    collected = _collected.get()
    print(_printable(text), file=sys.stderr if collected is None else collected, flush=True)


def warn(text: str) -> None:
    note(f"warning: {text}")


def write(chunks: Iterable[str]) -> None:
    """Data for another program: UTF-8 and unchanged, whatever the terminal's encoding."""
    for chunk in chunks:
        typer.echo(chunk.encode(), nl=False)


def print_json(table: "pa.Table") -> None:
    from vlnsf_ray.store.export import json_chunks

    write(json_chunks([table]))


def print_columns(
    rows: Sequence[Sequence[str]], *, align: str = "", header: int = 0, indent: int = 0
) -> None:
    """Cells in columns, never cut or wrapped. The first ``header`` rows are bold.

    ``align`` has < or > for each column, and > is the default.
    """
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    sides = align.ljust(len(widths), ">")[: len(widths)]
    formats = [f"{side}{width}" for side, width in zip(sides, widths, strict=True)]
    lines = [(" " * indent + "  ".join(map(format, row, formats))).rstrip() for row in rows]
    for line in lines[:header]:
        say(line, bold=True)
    if body := lines[header:]:
        say("\n".join(body))


def is_watched() -> bool:
    """Whether a person would see a progress bar."""
    return notebook.is_notebook() or (sys.stderr is not None and sys.stderr.isatty())


def packets_text(done: int, total: int, seconds_left: float) -> str:
    return f"{done:,} of {total:,} packets, about {rough_time(seconds_left)} left"


def activity_text(drawn: Drawn) -> str:
    """What a study is doing, and how far it is with the packets in hand."""
    parts = [drawn.phase]
    if drawn.total:
        parts.append(packets_text(drawn.done, drawn.total, drawn.seconds_left))
    if drawn.expected > drawn.total:
        parts[-1] += f" for these; {drawn.expected:,} may be needed"
    return ", ".join(filter(None, parts))


@contextmanager
def progress(label: str) -> Iterator[Callable[[int, int], None]]:
    """Yields ``update(done, total)``, which draws a bar, or writes rare lines in a log.

    Packets that are drawn meanwhile for this thread show beside it.
    """
    display = _progress_bar if sys.stderr and sys.stderr.isatty() else _progress_lines
    if notebook.is_notebook():
        display = notebook.progress_bar
    counts, packets = (0, 0), ""
    with display(_printable(label)) as show:

        def update(done: int, total: int) -> None:
            nonlocal counts
            counts = done, total
            show(*counts, packets)

        def on_packets(drawn: Drawn | None) -> None:
            nonlocal packets
            before, packets = packets, activity_text(drawn) if drawn else ""
            if packets != before:
                show(*counts, packets)

        with Journal(on_packets).in_use():
            yield update


@contextmanager
def _progress_bar(label: str) -> Iterator[notebook.Show]:
    from rich import progress as bars
    from rich.console import Console
    from rich.text import Text

    class WithPackets(bars.Progress):
        packets = ""

        def get_renderables(self) -> Iterator[Any]:
            yield from super().get_renderables()
            if self.packets:
                yield Text(f"  {self.packets}", no_wrap=True)

    with WithPackets(
        bars.SpinnerColumn(),
        bars.TextColumn("{task.description}", markup=False),
        # Short, so that the ^C a terminal echoes cannot wrap the line and strand the bar.
        bars.BarColumn(bar_width=20),
        bars.MofNCompleteColumn(),
        bars.TextColumn("studies"),
        bars.TimeElapsedColumn(),
        bars.TimeRemainingColumn(),
        console=Console(file=sys.stderr),
        transient=True,
        redirect_stdout=False,
        refresh_per_second=4,
        speed_estimate_period=600,
    ) as bar:
        task = bar.add_task(label[:16], total=None)

        def show(done: int, total: int, packets: str) -> None:
            bar.packets = packets
            bar.update(task, completed=done, total=total)

        yield show


@contextmanager
def _progress_lines(label: str) -> Iterator[notebook.Show]:
    """A line every few seconds, also while nothing changes, as when kernels are compiled."""
    started = last = time.monotonic()
    state, ended = (0, 0, ""), threading.Event()

    def show(done: int, total: int, packets: str) -> None:
        nonlocal last, state
        state, now = (done, total, packets), time.monotonic()
        if done < total and now - last >= _SECONDS_BETWEEN_LOG_LINES:
            last = now
            note(f"{notebook.progress_text(label, *state)} [{rough_time(now - started)}]")

    def beat() -> None:
        while not ended.wait(1):
            show(*state)

    threading.Thread(target=beat, daemon=True).start()
    try:
        yield show
    finally:
        ended.set()
