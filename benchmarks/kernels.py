"""The samplers, and the cost of one set of sizes, against NumPy."""

import time
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from benchmarks import baseline
from benchmarks.measure import BIAWGN, PAPER, Reading, best_seconds
from vlnsf_ray.bounds.law import Floats
from vlnsf_ray.channels import symbols
from vlnsf_ray.channels._modulation import LEVELS
from vlnsf_ray.channels.base import Draw
from vlnsf_ray.channels.biawgn import BiAwgn
from vlnsf_ray.channels.layouts import RoundLayout
from vlnsf_ray.channels.rayleigh import Rayleigh
from vlnsf_ray.channels.simd import LANES, Singles, Words, aligned, f32, seed_lanes
from vlnsf_ray.evaluation.packets.metric import Crossing
from vlnsf_ray.evaluation.packets.sampler import SamplingPlan
from vlnsf_ray.evaluation.packets.source import tally_chunks
from vlnsf_ray.evaluation.packets.table import Thresholds
from vlnsf_ray.evaluation.recursion import Recursion
from vlnsf_ray.evaluation.source import Sampling
from vlnsf_ray.evaluation.sources import Sources
from vlnsf_ray.jit import kernel
from vlnsf_ray.search.equal.optuna_study import search_equal_rounds
from vlnsf_ray.search.equal.sizes import EqualRoundSizes
from vlnsf_ray.search.equal.solver import EqualRoundSolver
from vlnsf_ray.spec.study import Requirement, Study

# Arithmetic, logic and comparison instructions in the vector loops of draw_rails and add_rails.
_INSTRUCTIONS_A_SYMBOL = 120
_SEEDS = 12


@kernel
def _multiply_adds(lanes: Singles, passes: int) -> None:
    """32 fused multiply-adds a lane and pass, in four chains: the machine's arithmetic limit."""
    for _ in range(passes):
        for lane in range(LANES):
            x = lanes[lane]
            a, b, c, d = x, x + f32(1), x + f32(2), x + f32(3)
            for _step in range(8):
                a, b, c, d = a * x + x, b * x + x, c * x + x, d * x + x
            lanes[LANES + lane] = (a + b) + (c + d)


@kernel
def _qpsk_symbols(state: Words, lanes: Singles, passes: int) -> None:
    for _ in range(passes):
        symbols.draw_rails(state, lanes)
        symbols.add_rails(lanes)


def samplers() -> Iterator[Reading]:
    """Symbols a second on one core. Ours includes binning; NumPy's includes none."""
    rng = np.random.default_rng(0)
    biawgn, rayleigh = BiAwgn(snr_db=0), Rayleigh(snr_db=10)
    cases = {
        "bi-AWGN": (
            lambda: baseline.biawgn_rounds(rng, 1.0, 2**16, 64),
            lambda: biawgn.sample(rng, Draw(2**26)),
        ),
        "Rayleigh, binned at one length": (
            lambda: baseline.rayleigh_rounds(rng, 10.0, 2**17, 32, 3),
            lambda: rayleigh.sample(rng, Draw(2**21, range(32, 33), 3)),
        ),
        "Rayleigh, binned at 16 lengths": (
            lambda: baseline.rayleigh_rounds(rng, 10.0, 2**17, 32, 3),
            lambda: rayleigh.sample(rng, Draw(2**21, range(17, 33), 3, bins=2**13)),
        ),
    }
    for name, (theirs, ours) in cases.items():
        slow, fast = best_seconds(theirs) / 2**22, best_seconds(ours) / 2**26
        detail = f"{fast * 1e9:.2f} ns a symbol against {slow * 1e9:.1f}"
        yield Reading(f"{name}: times NumPy's speed", slow / fast, detail, at_least=20)

    state, lanes, passes = seed_lanes(rng), aligned(symbols.ROWS, f32), 20_000
    lanes[:] = 0.5
    # The loop also has six additions around its 32 multiply-adds.
    operation = best_seconds(lambda: _multiply_adds(lanes, passes)) / 38
    symbol = best_seconds(lambda: _qpsk_symbols(state, lanes, passes))
    yield Reading(
        "QPSK symbol: share of the rate of bare multiply-adds",
        _INSTRUCTIONS_A_SYMBOL * operation / symbol,
        f"{symbol / passes / LANES * 1e9:.2f} ns a symbol, "
        f"{passes * LANES / operation / 1e9:.0f} G lane operations a second",
    )


def _cpu_seconds(work: Callable[[], object]) -> float:
    return best_seconds(work, clock=time.process_time)


def _packets(channel: Rayleigh, chunks: int) -> None:
    """Packets of ten rounds, as a confirmation draws, weighs and tallies them."""
    study = Study(channel=channel, requirement=Requirement.model_validate(PAPER))
    source, shapes = Sources().of(study), [RoundLayout(35, 3)] * 10
    at = Thresholds(np.full(10, 30.0), np.ones(10, np.bool_), 1 / 64, 513)
    aim = SamplingPlan(channel.proposal(10), Crossing(True, 40.0), 4.0, Sampling(0, 0, 0, 1, 1))
    tally_chunks(source, study, shapes, aim, at, 0, range(chunks))


def link_samplers() -> Iterator[Reading]:
    """As ``samplers``, for blocks of 32 symbols on real links. NumPy's are not weighted."""
    rng, block = np.random.default_rng(0), Draw(2**18, range(32, 33), 3)
    # NumPy's run, ours of 16 times as many symbols, and the symbols of the first.
    cases: dict[str, tuple[Callable[[], object], Callable[[], object], int]] = {}
    for name, levels in LEVELS.items():
        channel = Rayleigh(snr_db=10, receive_antennas=4, modulation=name)
        cases[f"{name}, 4 antennas"] = (
            partial(baseline.fading_packets, rng, 10.0, 2**14, 1, 32, 3, 4, levels),
            partial(channel.sample, rng, block),
            2**14 * 32,
        )
    cases["packets of 10 rounds, one lasting fade"] = (
        partial(baseline.fading_packets, rng, 10.0, 2**11, 10, 32, 3, 4, 2),
        partial(_packets, Rayleigh(snr_db=10, receive_antennas=4, diversity_branches=1), 4),
        2**11 * 320,
    )
    for title, (theirs, ours, count) in cases.items():
        slow, fast = _cpu_seconds(theirs) / count, _cpu_seconds(ours) / count / 16
        detail = f"{fast * 1e9:.2f} ns a symbol against {slow * 1e9:.1f}"
        yield Reading(f"{title}: times NumPy's", slow / fast, detail, at_least=15)

    def nanoseconds(antennas: int, n_d: int) -> float:
        channel, draw = (
            Rayleigh(snr_db=0, receive_antennas=antennas),
            Draw(2**17, range(n_d, n_d + 1), 3),
        )
        return 1e9 * _cpu_seconds(partial(channel.sample, rng, draw)) / draw.count

    short, long = ({r: nanoseconds(r, n_d) for r in (2, 256)} for n_d in (32, 544))
    few, many = ((long[r] - short[r]) / 512 for r in (2, 256))
    detail = f"{many:.2f} ns against {few:.2f}"
    yield Reading("a symbol at 256 antennas, over one at 2", many / few, detail, at_most=1.2)
    yield Reading("one more antenna: ns a block", (short[256] - short[2]) / 254)


def _solver(seed: int) -> EqualRoundSolver:
    channel = BiAwgn(snr_db=BIAWGN["snr_db"])
    study = Study(channel=channel, requirement=Requirement.model_validate(PAPER), seed=seed)
    return EqualRoundSolver(study, Recursion(channel, seed))


def _scatter(times: Floats | list[float]) -> float:
    return float(np.std(times, ddof=1))


def sizes() -> Iterator[Reading]:
    """The best thresholds of the paper's sizes (50, 9), and their scatter from seed to seed."""
    start = time.perf_counter()
    theirs = [baseline.biawgn_sizes(seed, 50, 9) for seed in range(_SEEDS)]
    slow = (time.perf_counter() - start) / _SEEDS
    ours = [
        _solver(seed).solve(EqualRoundSizes(50, 9, 0, 1.0)).service_time for seed in range(_SEEDS)
    ]
    yield Reading(
        "baseline's standard error over ours",
        _scatter(theirs) / _scatter(ours),
        f"{np.mean(ours):.2f} ± {_scatter(ours):.4f} against "
        f"{np.mean(theirs):.2f} ± {_scatter(theirs):.4f}",
        at_least=1,
    )
    all_sizes = len(search_equal_rounds(_solver(0)))
    shared = best_seconds(lambda: search_equal_rounds(_solver(0))) / all_sizes
    detail = f"{shared * 1e3:.2f} ms against {slow:.2f} s; {all_sizes} sets share the samples"
    yield Reading("a set of sizes of a study: times faster", slow / shared, detail, at_least=1000)
    alone = best_seconds(lambda: _solver(0).solve(EqualRoundSizes(50, 9, 0, 1.0)))
    yield Reading(
        "a set of sizes alone, with all sampling: times faster",
        slow / alone,
        f"{alone * 1e3:.2f} ms",
    )
