"""What a client and its job on the cluster agree on: the files sent and the lines logged."""

import io
import json
import re
import zipfile
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from vlnsf_ray.spec.studies import Campaign

# On the head: the interpreter that has this package, and the folder below which relative
# locations lie.
PYTHON_VARIABLE = "VLNSF_PYTHON"
ROOT_VARIABLE = "VLNSF_ROOT"

REQUEST_FILE = "request.json"
# For the tables of a study that may name classes of the user's.
CLASS_FILES = {"channel": "channel.pickle", "code": "code.pickle"}

ERROR_LINE = re.compile(r"^error: (.*)$", re.MULTILINE)
TABLE_LINE = re.compile(r"^table: ([A-Za-z0-9+/=]+)\n", re.MULTILINE)


def entrypoint(action: str, location: str = "") -> str:
    """The job's shell command. The user's text appears in it only as hexadecimal digits."""
    argument = location.encode(errors="surrogateescape").hex()
    module = "vlnsf_ray.service.job_program"
    return f'exec "${{{PYTHON_VARIABLE}:-python}}" -m {module} {action} {argument}'.strip()


def pack(campaign: "Campaign", location: str, workers: int | None) -> bytes:
    """The job's working folder as a zip file."""
    from importlib.metadata import version

    from vlnsf_ray.engine.shipping import is_built_in, pickle_classes
    from vlnsf_ray.spec.studies import classes_of

    request = {
        "version": version("vlnsf-ray"),
        "document": campaign.document,
        "source": campaign.source,
        "named": campaign.named,
        "command": campaign.command,
        "arguments": campaign.arguments,
        "location": location,
        "workers": workers,
    }
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as folder:
        folder.writestr(REQUEST_FILE, json.dumps(request))
        for table, kinds in classes_of(campaign.studies).items():
            if own := [kind for kind in kinds if not is_built_in(kind)]:
                folder.writestr(CLASS_FILES[table], pickle_classes(own, table))
    return archive.getvalue()
