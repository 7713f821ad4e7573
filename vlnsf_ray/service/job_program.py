"""The program that a job runs on the cluster's head: a campaign, or a read of its store."""

import base64
import dataclasses
import json
import os
import pickle
import signal
import sys
import time
from importlib.metadata import version
from pathlib import Path

from vlnsf_ray.errors import InputError, VlnsfError
from vlnsf_ray.service.job_files import CLASS_FILES, REQUEST_FILE, ROOT_VARIABLE
from vlnsf_ray.spec.campaign import load_campaign
from vlnsf_ray.spec.channel import register_channel
from vlnsf_ray.spec.code import register_code
from vlnsf_ray.store import Store
from vlnsf_ray.store.layouts import LAYOUTS
from vlnsf_ray.store.locations import open_folder
from vlnsf_ray.store.parts import to_parquet
from vlnsf_ray.store.schema import TRIALS, results_table
from vlnsf_ray.wording.verdict import mention_outdated

# How long a table stays in the log if its client has gone.
_OFFER_SECONDS = 120


def _resolve(location: str) -> str:
    """Ray deletes a job's working folder, so a relative location lies below a lasting one."""
    if "://" in location:
        return location
    root = os.environ.get(ROOT_VARIABLE) or "~"
    return os.path.join(os.path.expanduser(root), os.path.expanduser(location))


def run() -> None:
    from vlnsf_ray.engine.campaign import run_campaign
    from vlnsf_ray.engine.commands import for_command

    request = json.loads(Path(REQUEST_FILE).read_text())
    if request["version"] != version("vlnsf-ray"):
        raise VlnsfError(
            f"the cluster has vlnsf-ray {version('vlnsf-ray')} and the client had "
            f"{request['version']}; install the same version on both"
        )
    for table, register in (("channel", register_channel), ("code", register_code)):
        try:
            if (file := Path(CLASS_FILES[table])).exists():
                for kind in pickle.loads(file.read_bytes()):
                    register(kind)
        except Exception as error:
            raise VlnsfError(
                f"the {table} cannot be loaded here ({error}); the cluster needs the client's "
                f"Python version and the packages that the {table} uses"
            ) from error
    campaign = dataclasses.replace(
        load_campaign(request["document"]), source=request["source"], named=request["named"]
    )
    campaign = for_command(campaign, request["command"], request["arguments"])
    store = Store.open_for_writing(_resolve(request["location"]), campaign)
    print(f"results go to {store.label}")
    for path in store.damaged:
        print(f"{path} is damaged or missing; its studies will be computed again")
    mention_outdated(store.label, store.iter_results())
    run_campaign(campaign, store, workers=request["workers"])
    if failed := store.failed:
        reason = LAYOUTS[campaign.command].reason
        raise VlnsfError(
            f"{failed} of {store.total} studies failed; the {reason} column says why, "
            "and submitting again retries them"
        )


def offer_table(action: str, location: str) -> None:
    """Keep the table in this job's log until the client stops the job.

    The log is the one channel back that needs no shared disk, and Ray never deletes it.
    """
    location = _resolve(location)
    if not open_folder(location).names():
        table = results_table([], "") if action == "results" else TRIALS.empty_table()
    else:
        store = Store.open(location)
        table = store.results() if action == "results" else store.trials()
    try:
        print("table:", base64.b64encode(to_parquet(table)).decode(), flush=True)
        time.sleep(_OFFER_SECONDS)
    except KeyboardInterrupt:
        pass
    finally:
        os.ftruncate(sys.stdout.fileno(), 0)


def main(action: str, argument: str = "") -> int:
    # This is how Ray stops a job.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        if action == "run":
            run()
        else:
            offer_table(action, bytes.fromhex(argument).decode(errors="surrogateescape"))
    except VlnsfError as error:
        print("error:", " ".join(str(error).split()))
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt:
        print("stopped; submitting again resumes")
        return 130
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
