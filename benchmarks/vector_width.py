"""What 512-bit vectors gain over 256. NUMBA_CPU_NAME compiles both for another processor."""

import json
import os
import subprocess
import sys
import tempfile
import time
import timeit
from collections.abc import Iterator

from benchmarks.measure import Reading

_TURNS = 3


def _seconds(bits: int) -> dict[str, float]:
    import numpy as np

    from vlnsf_ray import _numba_internals
    from vlnsf_ray.channels.base import Draw
    from vlnsf_ray.channels.biawgn import BiAwgn
    from vlnsf_ray.channels.rayleigh import Rayleigh

    _numba_internals.VECTOR_BITS = bits
    rng = np.random.default_rng(0)
    blocks = Draw(2**19, range(32, 33), 3)
    work = {
        "bi-AWGN sampler": lambda: BiAwgn(snr_db=0).sample(rng, Draw(2**24)),
        "Rayleigh sampler": lambda: Rayleigh(snr_db=10).sample(rng, blocks),
    }
    return {
        name: min(timeit.repeat(each, timer=time.process_time, repeat=25, number=1))
        for name, each in work.items()
    }


def vector_width() -> Iterator[Reading]:
    """A process for each width, in turns, since a kernel is compiled once a process."""
    runs: dict[int, list[dict[str, float]]] = {256: [], 512: []}
    with tempfile.TemporaryDirectory() as folder:
        for bits in [*runs] * _TURNS:
            command = [sys.executable, "-m", __name__, str(bits)]
            environment = os.environ | {"NUMBA_CACHE_DIR": f"{folder}/{bits}"}
            runs[bits].append(json.loads(subprocess.check_output(command, env=environment)))
    for name in runs[256][0]:
        narrow, wide = (min(run[name] for run in each) for each in runs.values())
        yield Reading(f"{name}: 512 bits over 256", narrow / wide, "in CPU time")


if __name__ == "__main__":
    print(json.dumps(_seconds(int(sys.argv[1]))))
