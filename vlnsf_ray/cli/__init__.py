"""The ``vlnsf`` command. Commands import what they need when they run, to keep --help quick."""

import atexit
import gc
import inspect
import io
import logging
import sys
from collections.abc import Sequence
from typing import Annotated

import typer

import vlnsf_ray
from vlnsf_ray.cli import fixed_length, init, report, service, simulate, studies
from vlnsf_ray.errors import InputError, VlnsfError
from vlnsf_ray.interrupts import plain_interrupts
from vlnsf_ray.views import output

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def _show_version(wanted: bool) -> None:
    if wanted:
        output.say(f"vlnsf-ray {vlnsf_ray.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Find the best HARQ design for a short-packet link whose ACK/NACK feedback is noisy.

    To start: vlnsf init study.toml && vlnsf run study.toml
    """


for _module in (init, studies, fixed_length, simulate, report, service):
    _module.register(app)
for _command in app.registered_commands:
    # A given summary is wrapped in the list of commands, where a derived one is cut short.
    _command.short_help = (inspect.getdoc(_command.callback) or "").partition("\n\n")[0]


class _Warnings(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        output.warn(record.getMessage())


def main(arguments: Sequence[str] | None = None) -> None:
    """Exit 0 when the work was done, 2 for bad input, 130 on an interrupt and 1 otherwise."""
    # Python's last garbage collection would spend half a second on the libraries' objects.
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    logger, handler = logging.getLogger("vlnsf_ray"), _Warnings(logging.WARNING)
    logger.addHandler(handler)
    try:
        with plain_interrupts():
            app(args=arguments, prog_name="vlnsf")
    except VlnsfError as error:
        output.note(f"error: {error}")
        sys.exit(2 if isinstance(error, InputError) else 1)
    except KeyboardInterrupt:
        sys.exit(130)
    except OSError as error:
        output.note(f"error: {error}")
        sys.exit(1)
    finally:
        logger.removeHandler(handler)
