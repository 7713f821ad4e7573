"""Keeps every test away from the user's clusters, credentials and home folder."""

import os
import secrets

import pytest

for _name in ("RAY_ADDRESS", "RAY_API_SERVER_ADDRESS", "RAY_AUTH_MODE", "RAY_AUTH_TOKEN_PATH"):
    os.environ.pop(_name, None)
# With a token at hand, `vlnsf serve` does not save one in the home folder.
os.environ["RAY_AUTH_TOKEN"] = secrets.token_hex(32)
# Arrow's S3 client would ask the instance metadata service for a region and credentials.
os.environ["AWS_EC2_METADATA_DISABLED"] = "true"


@pytest.hookimpl(wrapper=True, optionalhook=True)
def pytest_xdist_auto_num_workers(config):
    """One more than the CPUs if the slow tests run, since they often wait for Ray or a server."""
    cpus = yield
    return cpus + ("not slow" not in config.option.markexpr)


def pytest_collection_modifyitems(items):
    for item in items:
        # These two fixtures start processes.
        if {"bench", "server"} & set(item.fixturenames):
            item.add_marker(pytest.mark.slow)
