"""Programs that some tests need and pip cannot install."""

import os
import shutil
import subprocess
from contextlib import contextmanager

import pytest

_QUIET_CHROMIUM = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    # No name resolves, so a page can reach this machine and nothing else.
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


def unavailable(reason):
    """Skip the test, except in CI, which is meant to run everything."""
    if os.environ.get("CI", "").lower() == "true":
        pytest.fail(reason)
    pytest.skip(reason)


def require(program):
    """The path of ``program``."""
    return shutil.which(program) or unavailable(f"{program} is not on PATH; install it")


def isolated(namespace):
    """The prefix of a command that runs in a private ``namespace``: "--net" or "--mount"."""
    prefix = [require("unshare"), "--map-root-user", namespace]
    if subprocess.run([*prefix, "true"], capture_output=True).returncode:
        unavailable(f"this system does not allow unshare {namespace}")
    return prefix


@contextmanager
def chromium_page():
    """A Playwright page in headless Chromium."""
    from playwright.sync_api import sync_playwright

    path = require("chromium")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=_QUIET_CHROMIUM)
        try:
            yield browser.new_page(viewport={"width": 1500, "height": 1000})
        finally:
            browser.close()
