"""Every command in the guides runs, and prints what the guide quotes."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.docs.follow import follow
from tests.docs.pages import ROOT
from tests.programs import isolated, require


@pytest.mark.long
@pytest.mark.parametrize("guide", sorted(ROOT.glob("docs/guides/*.md")), ids=lambda path: path.stem)
def test_a_guide_can_be_followed(guide, tmp_path):
    shutil.copytree(ROOT / "jobs", tmp_path / "jobs")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    # In a network of its own, the guide's port cannot be that of the user's server.
    command = [*isolated("--net"), "sh", "-c", f'{require("ip")} link set lo up && exec "$@"', "sh"]
    command += [sys.executable, "-m", "tests.docs.follow", guide]
    environment = {**os.environ, "PATH": path, "PYTHONPATH": str(ROOT)}
    assert subprocess.run(command, cwd=tmp_path, env=environment).returncode == 0


def test_following_notices_a_wrong_quotation_and_a_failed_command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    guide = "Save `a.toml`:\n```toml\nbits  = 8\n```\n```sh\ncat a.toml\n```\n"
    assert follow(guide + "```text\n  bits = 8\nbits = 9\n```\n") == ["bits = 9"]
    with pytest.raises(AssertionError, match="failed"):
        follow("```sh\nfalse && true\ntrue\n```\n")
