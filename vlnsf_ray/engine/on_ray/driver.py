"""Ray's driver as a child process: on a head of its own, or joined to the user's cluster."""

import ipaddress
import logging
import os
import socket
import sys
import threading
from collections.abc import Callable
from pathlib import Path

import ray
from ray._private import ray_constants, services
from ray._private.authentication.authentication_token_setup import ensure_token_if_auth_enabled
from ray._raylet import GcsClient  # type: ignore[attr-defined]
from ray.exceptions import AuthenticationError, RayError

from vlnsf_ray.engine.messages import CPUS_PER_STUDY, Event, Worklist
from vlnsf_ray.engine.on_ray.scheduler import Scheduler
from vlnsf_ray.errors import VlnsfError
from vlnsf_ray.private_ray.head import available_cpus, first_to_die, start_head

_CONNECT_SECONDS = 5
_HTTP2_GREETING = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"


def connect(address: str, name: str) -> None:
    # The dashboard's list of jobs shows this.
    config = ray.job_config.JobConfig(metadata={"job_name": name})
    ray.init(address, job_config=config, logging_level=logging.WARNING, log_to_driver=False)


def run_embedded(send: Callable[[Event], None], folder: Path, worklist: Worklist) -> None:
    cpus = min(available_cpus(), worklist.workers or sys.maxsize)
    if not worklist.may_be_heavy:
        cpus = min(cpus, CPUS_PER_STUDY * len(worklist.configurations))
    head = start_head(folder, cpus=cpus)

    def share_its_fate() -> None:
        # Ray's driver would wait for ever on a raylet that is its own dead child.
        print(f"its {first_to_die(head)} process died", flush=True)
        os._exit(1)

    threading.Thread(target=share_its_fate, daemon=True).start()
    # Ray puts the driver's working folder on the workers' import path, ahead of the libraries.
    os.chdir(folder)
    connect(head.gcs_address, worklist.name)
    Scheduler(worklist, send, private=True).run()


def run_joined(
    send: Callable[[Event], None], folder: Path, worklist: Worklist, address: str
) -> None:
    os.chdir(folder)
    try:
        address = _locate(address)
        _check_access(address)
        connect(address, worklist.name)
    except AuthenticationError as error:
        raise VlnsfError(
            f"the Ray cluster at {address} wants another token, or none was found; put its token "
            "in RAY_AUTH_TOKEN or ~/.ray/auth_token (if it has none, set RAY_AUTH_MODE=disabled)"
        ) from error
    except (OSError, RayError) as error:
        raise VlnsfError(
            f"cannot join a Ray cluster at {address} ({error}). Give its head's HOST:PORT, and "
            "run on one of its nodes; from any other machine, use `vlnsf submit`"
        ) from error
    Scheduler(worklist, send, private=False).run()
    ray.shutdown()


def _locate(address: str) -> str:
    """The head's HOST:PORT, once something has answered there. Ray alone would try for minutes."""
    if address == "auto":
        address = services.get_ray_address_from_environment(address, None)
    host, _, port = address.rpartition(":")
    if "/" in host or not port.isdigit():
        raise ConnectionError(f"RAY_ADDRESS is {address}")
    with socket.create_connection((host.strip("[]"), int(port)), _CONNECT_SECONDS) as probe:
        probe.sendall(_HTTP2_GREETING)
        # The head speaks gRPC. An answer in HTTP/1 is most likely the dashboard's.
        if probe.recv(5) == b"HTTP/":
            raise ConnectionError("that port is a web server's")
        if ipaddress.ip_address(probe.getpeername()[0]).is_loopback:
            # Ray would swap this for the machine's outside address, where our head is not.
            ray_constants.ENABLE_RAY_CLUSTER = False
    return address


def _check_access(address: str) -> None:
    """Raise at once where ``ray.init`` would retry for a minute, or abort."""
    ensure_token_if_auth_enabled(create_token_if_missing=False)
    GcsClient(address=address).check_alive([], timeout=_CONNECT_SECONDS)
    if not services.find_node_ids():  # type: ignore[no-untyped-call]
        raise ConnectionError("this machine is not one of its nodes")
