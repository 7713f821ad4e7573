"""The commands that run until Ctrl-C: a cluster, and a dashboard of trials."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Annotated

import typer

from vlnsf_ray.cli import options
from vlnsf_ray.errors import InputError
from vlnsf_ray.views import output

_STUDIES_IN_A_DASHBOARD = 200

Port = Annotated[
    int,
    typer.Option("--port", metavar="N", min=0, max=65535, help="The port on 127.0.0.1; 0 for any."),
]


@contextmanager
def _until_stopped() -> Iterator[None]:
    """Ctrl-C is how a server is meant to end, and SIGTERM is a service manager's way to say it."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    with suppress(KeyboardInterrupt):
        yield
    output.note("Stopped.")


def serve(
    port: Port = 8265,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="The CPUs to offer. Default: all.")
    ] = None,
) -> None:
    """Start a Ray cluster on this machine, with its dashboard, until Ctrl-C."""
    from vlnsf_ray.engine.campaign import check_workers
    from vlnsf_ray.service import serve as server
    from vlnsf_ray.service.tokens import DEFAULT_PORT, token_source

    def announce(url: str, address: str) -> None:
        output.say(f"Dashboard  {url}")
        output.say(f"Token      in {token_source()}")
        output.say(f"Submit     vlnsf submit FILE{options.address_flag(None if default else url)}")
        output.say(f"Run here   vlnsf run FILE --address {address}")
        output.note("Only this machine can connect. Ctrl-C stops the cluster and its jobs.")

    check_workers(workers)
    default = port == DEFAULT_PORT
    with _until_stopped():
        output.note("Starting Ray...")
        server.serve(port=port, cpus=workers, on_ready=announce)


def dashboard(
    folder: options.ResultsFolder,
    port: Port = 8080,
    studies: Annotated[
        list[str] | None,
        typer.Option("--study", metavar="KEY", help="A value of the study column. Repeatable."),
    ] = None,
) -> None:
    """Browse a campaign's trials in optuna-dashboard, until Ctrl-C."""
    from vlnsf_ray.service.serve import free_port
    from vlnsf_ray.store import Store

    store = Store.open(folder)
    store.check_has_trials()
    store.mention_damage()
    rows = {row["study"]: row for row in store.results().to_pylist()}
    for key in studies or ():
        if key not in rows:
            raise InputError(
                f"--study: {store.label} has no study {key!r}; "
                "`vlnsf results --csv` lists them in its study column"
            )
    chosen = list(dict.fromkeys(studies)) if studies else list(rows)[:_STUDIES_IN_A_DASHBOARD]
    if not studies and len(chosen) < len(rows):
        output.note(f"Showing {len(chosen)} of {len(rows):,} studies; choose others with --study.")
    port = free_port(port)

    from vlnsf_ray.service.trial_dashboard import show

    with _until_stopped():
        show(
            store, [rows[key] for key in chosen], port, lambda url: output.say(f"Dashboard  {url}")
        )
