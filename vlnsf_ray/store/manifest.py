"""``manifest.json``: what marks a folder as a store, and what its latest run asked for."""

import json
import platform
import secrets
from datetime import UTC, datetime
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from typing import Any

from pydantic import BaseModel, ValidationError

from vlnsf_ray.errors import InputError
from vlnsf_ray.spec.command import RUN
from vlnsf_ray.spec.studies import Campaign
from vlnsf_ray.store.folder import UNFINISHED, Folder
from vlnsf_ray.store.layouts import LAYOUTS

MANIFEST = "manifest.json"
PRODUCT = "vlnsf-ray"
NEWEST_FORMAT = max(layout.format_version for layout in LAYOUTS.values())

_LIBRARIES = (PRODUCT, "numpy", "scipy", "numba", "optuna", "pyarrow", "ray")
# What operating systems leave in a folder that its owner takes to be empty.
_CLUTTER = frozenset({".DS_Store", "Thumbs.db", "desktop.ini", "lost+found", ".gitkeep"})


class Manifest(BaseModel):
    """The record of one run. Keys that a later release adds are ignored."""

    product: str
    format_version: int
    name: str
    named: bool
    started: str
    seed: int
    versions: dict[str, str]
    source: str | None
    document: dict[str, Any]
    # A store holds the rows of one command. Its arguments may differ from run to run.
    command: str = RUN
    arguments: dict[str, Any] = {}
    # The fingerprints of the user's own channel, code and sampler.
    own_code: dict[str, str] = {}
    # The keys of the campaign's studies in order. The copies under runs/ leave them out.
    studies: list[str] | None = None


@cache
def versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for library in _LIBRARIES:
        try:
            found[library] = version(library)
        except PackageNotFoundError:
            found[library] = "unknown"
    return found


def describe_run(campaign: Campaign, keys: list[str]) -> Manifest:
    return Manifest(
        product=PRODUCT,
        format_version=LAYOUTS[campaign.command].format_version,
        name=campaign.name,
        named=campaign.named,
        started=datetime.now(UTC).isoformat(timespec="microseconds"),
        seed=campaign.studies[0].seed,
        versions=versions(),
        source=campaign.source,
        document=campaign.document,
        command=campaign.command,
        arguments=campaign.arguments,
        own_code=dict(campaign.own_code),
        studies=keys,
    )


def write_manifest(folder: Folder, manifest: Manifest) -> None:
    """Make ``manifest`` the current one, and add it to the history under runs/."""
    record = manifest.model_dump()
    folder.write(MANIFEST, json.dumps(record, indent=1).encode(), durable=True)
    del record["studies"]
    moment = datetime.fromisoformat(manifest.started).strftime("%Y%m%dT%H%M%S.%fZ")
    path = f"runs/{moment}-{secrets.token_hex(4)}.json"
    folder.write(path, json.dumps(record, indent=1).encode(), durable=True)


def read_manifest(folder: Folder) -> Manifest | None:
    """The current manifest, or None where the folder is no store.

    If it is damaged, the latest record under runs/ stands in for it, without ``studies``.
    """
    if (manifest := _parse(folder, MANIFEST)) is not None:
        return manifest
    for name in sorted(folder.names("runs"), reverse=True):
        if name.endswith(".json") and (manifest := _parse(folder, f"runs/{name}")) is not None:
            return manifest
    return None


def _parse(folder: Folder, path: str) -> Manifest | None:
    try:
        record = json.loads(folder.read(path) or b"")
    except (ValueError, RecursionError):
        return None
    if not isinstance(record, dict) or record.get("product") != PRODUCT:
        return None
    found = record.get("format_version")
    if isinstance(found, int | float) and found > NEWEST_FORMAT:
        raise InputError(
            f"{folder.label} is a store of format {found}, newer than this release's "
            f"{NEWEST_FORMAT}; upgrade {PRODUCT}, or use another folder"
        )
    try:
        manifest = Manifest.model_validate(record)
    except ValidationError:
        return None
    return manifest if manifest.command in LAYOUTS else None


def check_owner(
    folder: Folder, entries: list[str], manifest: Manifest | None, campaign: Campaign
) -> None:
    """Refuse a folder with these ``entries``, unless it is empty or this campaign's store."""
    if manifest is None:
        foreign = sorted(n for n in entries if n not in _CLUTTER and not UNFINISHED.fullmatch(n))
        if foreign:
            raise InputError(
                f"{folder.label} is not a results folder: it already holds {foreign[0]}; "
                "choose a new or empty folder with --out"
            )
    elif manifest.command != campaign.command:
        raise InputError(
            f"{folder.label} holds rows of `vlnsf {manifest.command}`, and a folder takes those of "
            f"one command only; choose another with --out for `vlnsf {campaign.command}`"
        )
    elif manifest.name != campaign.name and (manifest.named or campaign.named):
        raise InputError(
            f'{folder.label} holds the results of "{manifest.name}", not "{campaign.name}"; '
            "choose another folder with --out, or give the study file that name to add to them"
        )
