"""The decoder of convolutional codes, beside IT++'s, and as a study uses it."""

import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.measure import Reading
from tests.codes.oracles import LTE, MEMORY_8, MEMORY_10, biawgn_packets, codec_of
from vlnsf_ray.codes._trellis import Bits, Floats
from vlnsf_ray.codes.codec import Codec

_BITS, _REPEATS = 30, 5


def _compile_driver(folder: str) -> Path | None:
    source, program = Path(__file__).with_name("itpp_driver.cpp"), Path(folder, "itpp_driver")
    try:
        subprocess.run(
            ["g++", "-O2", source, "-o", program, "-litpp"], check=True, capture_output=True
        )
    except FileNotFoundError:
        cause = "g++ is missing"
    except subprocess.CalledProcessError as error:
        cause = f"g++ could not build against IT++ ({error.stderr.decode().splitlines()[0]})"
    else:
        return program
    print(f"  NOT COMPARED: {cause}. On Debian: apt-get install g++ libitpp-dev")
    return None


def _cpu_seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def _itpp(program: Path, codec: Codec, llrs: Floats) -> tuple[Bits, float]:
    """IT++'s messages, and its CPU seconds a packet."""
    code = codec.description()
    steps, outputs = np.transpose(code["order"])
    whole = np.zeros((len(llrs), _BITS, len(code["generators"])))
    whole[:, steps, outputs] = llrs
    command = [str(program), str(_BITS), *code["generators"]]
    done = subprocess.run(command, input=whole.tobytes(), capture_output=True, check=True)
    *lines, seconds = done.stdout.decode().split()
    return np.array([list(map(int, line)) for line in lines], np.uint8), float(seconds) / len(llrs)


def against_itpp() -> Iterator[Reading]:
    """Rate 1/3 on bi-AWGN at 0 dB, where 1 or 2% of packets are wrong. Ours also gives the odds."""
    with tempfile.TemporaryDirectory() as folder:
        program = _compile_driver(folder)
        for memory, generators, packets in ((6, LTE, 10_000), (8, MEMORY_8[:3], 2000)):
            codec, few = codec_of(generators, _BITS), packets // 50
            _, llrs = biawgn_packets(codec, 0, codec.period, packets)
            messages, _ = codec.decode(llrs)
            ours, theirs, differing = np.inf, np.inf, 0
            # The two take turns, so that both meet the machine in the same state.
            for first in range(0, _REPEATS * few, few):
                ours = min(ours, _cpu_seconds(partial(codec.decode, llrs)) / packets)
                if program:
                    decoded, seconds = _itpp(program, codec, llrs[first : first + few])
                    differing += (decoded != messages[first : first + few]).any(axis=1).sum()
                    theirs = min(theirs, seconds)
            yield Reading(f"memory {memory}: µs a packet", ours * 1e6)
            if program:
                detail = f"decode_tailbite takes {theirs * 1e6:.0f} µs"
                yield Reading(f"memory {memory}: times IT++'s speed", theirs / ours, detail, 50)
                name = f"memory {memory}: messages unlike IT++'s, of {_REPEATS * few}"
                yield Reading(name, differing, at_most=0)


def in_a_study() -> Iterator[Reading]:
    """``confidences`` on bi-AWGN at 0 dB, for a search's table and for one design."""
    for memory, generators, packets in ((6, LTE, 2000), (8, MEMORY_8, 400), (10, MEMORY_10, 100)):
        codec = codec_of(generators, _BITS)
        messages, llrs = biawgn_packets(codec, 0, 366, packets)
        for name, lengths, enough, floor in (
            ("40 lengths, exact from 0 to 20 nats", np.arange(60, 180, 3), 20, 0),
            ("5 lengths, exact from 0 to 15 nats", [90, 105, 120, 145, 366], 15, 0),
            ("5 lengths, only which side of 10 nats", [90, 105, 120, 145, 366], 10, 10),
        ):
            work = partial(codec.confidences, llrs, lengths, messages, enough, floor)
            seconds = min(_cpu_seconds(work) for _ in range(2))
            yield Reading(f"memory {memory}, {name}", seconds / packets * 1e6, "µs a packet")
