"""Keeps every test away from the user's clusters and credentials, and shares out the CPUs."""

import gc
import os
import secrets

import pytest

for _name in ("RAY_ADDRESS", "RAY_API_SERVER_ADDRESS", "RAY_AUTH_MODE", "RAY_AUTH_TOKEN_PATH"):
    os.environ.pop(_name, None)
# With a token at hand, `vlnsf serve` does not save one in the home folder.
os.environ["RAY_AUTH_TOKEN"] = secrets.token_hex(32)
# Arrow's S3 client would ask the instance metadata service for a region and credentials.
os.environ["AWS_EC2_METADATA_DISABLED"] = "true"
# Idle BLAS threads would spin on the CPUs that the other test processes need.
os.environ["OPENBLAS_THREAD_TIMEOUT"] = "4"
# Importing and compiling make millions of objects, which the default would scan again and again.
gc.set_threshold(50_000)


@pytest.hookimpl(wrapper=True, optionalhook=True)
def pytest_xdist_auto_num_workers():
    """One more than the CPUs, since tests often wait for Ray or a server."""
    return (yield) + 1


@pytest.fixture(scope="session", autouse=True)
def _each_kernel_is_compiled_once(tmp_path_factory):
    """The test processes take turns, as the actors of a node do."""
    from vlnsf_ray.engine.on_ray.compiling import Compiling

    if "PYTEST_XDIST_WORKER" in os.environ:
        Compiling(str(tmp_path_factory.getbasetemp().parent))


@pytest.fixture
def always_weighted(monkeypatch):
    """Weighted fades are chosen even where counting would be as quick."""
    monkeypatch.setattr("vlnsf_ray.evaluation.real_code.rare.choice._WEIGHTING_GAIN", 0)


def pytest_collection_modifyitems(items):
    for item in items:
        # These two fixtures start processes.
        if {"bench", "server"} & set(item.fixturenames):
            item.add_marker(pytest.mark.slow)
    # An idle process takes over tests from the end of another's list. With these at the front,
    # one process and one server run them all.
    items.sort(key=lambda item: "server" not in item.fixturenames)
