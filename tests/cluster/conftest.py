import re
import signal
from collections import namedtuple

import pytest

from tests.cluster.harness import Bench, alive, finish

Server = namedtuple("Server", "url address folder")


@pytest.fixture
def bench(tmp_path):
    bench = Bench(tmp_path)
    yield bench
    bench.close()


@pytest.fixture(scope="package")
def server(tmp_path_factory):
    """One `vlnsf serve` with two CPUs. Its end is a test too: Ctrl-C must leave nothing."""
    bench = Bench(tmp_path_factory.mktemp("server"))
    del bench.environment["PYTHONPATH"]
    try:
        process = bench.start("serve", "--port", 0, "--workers", 2)
        banner = "".join(process.stdout.readline() for _ in range(4))
        assert "--address" in banner, process.stderr.read()
        assert bench.environment["RAY_AUTH_TOKEN"] not in banner
        yield Server(re.search(r"http://\S+", banner)[0], banner.split()[-1], bench.folder)
        family = process.children(recursive=True)
        process.send_signal(signal.SIGINT)
        finish(process)
        assert len(family) > 3
        assert not alive(family)
    finally:
        bench.close()
