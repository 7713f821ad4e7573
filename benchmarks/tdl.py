"""The cost of a tapped delay line's packets: beside decoding them, and as the grid grows."""

import time
import tracemalloc
from collections.abc import Callable, Iterator

import numpy as np

from benchmarks.measure import Reading, best_seconds
from tests.oracles.studies import make_study, schedule
from tests.oracles.tdl_links import URLLC
from vlnsf_ray.channels import simd
from vlnsf_ray.channels.coded_bits import bit_channel
from vlnsf_ray.channels.fades import FadingProcess
from vlnsf_ray.channels.layouts import RoundLayout
from vlnsf_ray.channels.simd import LANES
from vlnsf_ray.channels.tdl.channel import Tdl
from vlnsf_ray.codes.codec import build_codec
from vlnsf_ray.engine.worker import Worker
from vlnsf_ray.evaluation.packets.sampler import Transmission, fading_process
from vlnsf_ray.evaluation.real_code.reception import Limits, decode_rounds
from vlnsf_ray.evaluation.sources import Sources
from vlnsf_ray.spec.code import read_code
from vlnsf_ray.threads import one_thread


def _microseconds(work: Callable[[], object], repeats: int = 9) -> float:
    """For each of ``LANES`` packets."""
    return 1e6 * best_seconds(work, repeats, time.process_time) / LANES


def _receiving(channel: Tdl, shape: RoundLayout, process: FadingProcess) -> Callable[[], None]:
    """Draws ``LANES`` packets, estimates their channels, and demaps them under new noise."""
    carrier, generator = bit_channel(channel), np.random.default_rng(0)
    lanes = simd.seed_lanes(generator)
    bits = generator.integers(2, size=(LANES, 1024), dtype=np.uint8)

    def receive() -> None:
        sent = Transmission.draw(channel, [shape], process, generator, LANES)
        for number, block in enumerate(sent.blocks):
            own = bits[:, : carrier.bits_a_symbol * block.n_d]
            carrier.llrs(own, lambda draws: simd.normals(lanes, (LANES, draws)), sent.gains(number))

    return receive


def packets() -> Iterator[Reading]:
    """A packet of 576 resource elements on four antennas, under 5G's code of 256 bits."""
    channel, shape, generator = Tdl(**URLLC), RoundLayout(576, 48), np.random.default_rng(1)
    codec = build_codec(read_code({"kind": "nr"}), 256)
    messages = generator.integers(2, size=(LANES, 256), dtype=np.uint8)
    study = make_study("tdl", **URLLC, bits=256, max_latency=576, code={"kind": "nr"})
    source, design = Sources().of(study), schedule(n=[576], n_f=[0], n_p=[48], gamma_dec=[0])
    lanes, process = simd.seed_lanes(generator), source.receiver.plan(source, study, design).process

    def send(limits: Limits | None) -> None:
        sent = Transmission.draw(channel, [shape], process, np.random.default_rng(2), LANES)
        noise = lambda _, packets, draws: simd.normals(lanes, (packets.size, draws))  # noqa: E731
        decode_rounds(codec, bit_channel(channel), sent, messages, noise, [limits])

    receiving = _microseconds(_receiving(channel, shape, process))
    decoding = _microseconds(lambda: send(Limits(1, 0, 1))) - _microseconds(lambda: send(None))
    detail = f"{receiving:.1f} µs to draw, estimate and demap, and {decoding:.1f} µs to decode"
    yield Reading("the channel's time over the decoder's", receiving / decoding, detail, at_most=1)
    broad = _microseconds(_receiving(channel, shape, fading_process(channel, [shape])))
    yield Reading("the same in a pilot run, with all of the mixture", broad / decoding)


def growth() -> Iterator[Reading]:
    """One slot, from 4 resource blocks to a full carrier."""
    costs = []
    for blocks in (4, 24, 273):
        uses = 14 * 12 * blocks
        channel, shape = Tdl(**URLLC | {"resource_blocks": blocks}), RoundLayout(uses, 12 * blocks)
        receive = _receiving(channel, shape, fading_process(channel, [shape]))
        microseconds = _microseconds(receive, repeats=3)
        tracemalloc.start()
        receive()
        costs.append((microseconds / uses, tracemalloc.get_traced_memory()[1] / 1e6))
        tracemalloc.stop()
        detail = f"{costs[-1][1]:.0f} MB for {LANES} packets"
        yield Reading(
            f"{blocks} resource blocks: ns a resource element", 1e3 * costs[-1][0], detail
        )
    yield Reading("time for each element, 273 blocks over 4", costs[-1][0] / costs[0][0], at_most=2)


def search() -> Iterator[Reading]:
    """The best unequal rounds of a random code on that link, and the fixed-length rival."""
    need = {"bits": 256, "max_latency": 1344, "epsilon": 1e-5, "objective": "airtime"}
    study = make_study("tdl", **URLLC, **need, search={"rounds": "variable"})
    started = time.process_time()
    with one_thread():
        row = Worker().optimize(study).row
    detail = f"airtime {row['airtime']:.1f}, against {row['fixed_blocklength']} sent once"
    yield Reading("CPU seconds", time.process_time() - started, detail)
