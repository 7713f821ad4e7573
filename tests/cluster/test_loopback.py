"""Ray's defaults reach off the machine. This guards the settings that stop them."""

import json
from pathlib import Path

from tests.cluster.harness import finish
from tests.programs import isolated


def test_the_embedded_ray_and_the_server_keep_to_loopback(bench, server):
    # With `server` running outside, a job that took it for its own cluster would fail here.
    script = Path(__file__).with_name("isolated.py")
    seen = json.loads(finish(bench.python(script, prefix=isolated("--net")))[0])

    assert seen["control"] > 0
    assert seen["strays"] == 0
    for listeners in (seen["embedded"], seen["serve"]):
        assert len(listeners) >= 4
        assert set(listeners) <= {"127.0.0.1", "::1", "::ffff:127.0.0.1"}
    assert seen["left"] == []
