"""5G's code where noise causes rare errors: what splitting takes, and what counting would."""

import math
import time
from collections.abc import Iterator

from benchmarks.measure import Reading, run_command
from tests.oracles.rare_links import CURVE_REQUIREMENT, CURVES
from tests.oracles.weighted_links import estimate_of
from vlnsf_ray.evaluation.error_bars import STUDENT
from vlnsf_ray.threads import one_thread

_NR, _ERROR = {"kind": "nr"}, 0.2


def curves() -> Iterator[Reading]:
    """From the command's start to its exit, on Ray, to a standard error of 20%."""
    for name, (channel, known) in CURVES.items():
        study = {"channel": channel | {"snr_db": list(known)}, "code": _NR}
        study |= {"requirement": CURVE_REQUIREMENT, "search": {"precision": _ERROR / 20}}
        flags = "--schedule", '[{"n": 168}]', "--engine", "ray"
        usage = run_command("evaluate", study, *flags, watched=False)
        rates = " ".join(f"{row['epsilon']:.2g}" for row in usage.rows)
        yield Reading(f"{name}: seconds", usage.seconds, rates, at_most=60)
        ratios = [row["epsilon"] / known[row["snr_db"]] for row in usage.rows]
        detail = " ".join(f"{each:.2f}" for each in ratios)
        worst = max(*ratios, 1 / min(ratios))
        yield Reading(f"{name}: the largest factor from the prototype", worst, detail, at_most=2)
        # The lower limit also leaves out the allowance, so this overstates the error a little.
        error = max(math.log(row["epsilon"] / row["epsilon_lower"]) for row in usage.rows) / STUDENT
        yield Reading(f"{name}: the largest standard error, at most", error)


def against_counting() -> Iterator[Reading]:
    """The point near 1e-8 on one core. Counting's time is extrapolated from 262,144 packets."""
    link = CURVES["AWGN"][0] | {"snr_db": 9.6, "bits": 256, "code": _NR}, [{"n": 168}]

    def timed(**search: int) -> tuple[float, float, float, int]:
        started = time.process_time()
        found = estimate_of(link, _ERROR, epsilon=1e-9, search=search)
        seconds = time.process_time() - started
        return seconds, found.performance.epsilon, found.epsilon_stderr, found.sampling.size

    with one_thread():
        # The first run loads the kernels. This few packets leave no room for a ladder.
        *_, (counting, _, _, counted) = (timed(max_packets=2**18) for _ in range(2))
        seconds, epsilon, error, packets = timed()
    yield Reading("CPU seconds", seconds, f"{epsilon:.2g} ± {error:.0%}, from {packets:,} packets")
    theirs = counting / counted / (epsilon * _ERROR**2)
    detail = (
        f"extrapolated: {theirs / 3600:.1f} hours, at {1e6 * counting / counted:.1f} µs a packet"
    )
    yield Reading("times our own counting's speed", theirs / seconds, detail, at_least=1000)


def search() -> Iterator[Reading]:
    """``run`` at 1e-7 without fading, with its rival."""
    channel = {"kind": "awgn", "modulation": "16qam", "snr_db": 8, "feedback_snr_db": 10}
    need = {"bits": 128, "max_latency": 200, "epsilon": 1e-7}
    usage = run_command(
        "run", {"channel": channel, "requirement": need, "code": _NR}, watched=False
    )
    (row,) = usage.rows
    detail = (
        f"{row['method']}: {row['service_time']:.1f} against {row['code_blocklength']} sent once"
    )
    yield Reading("seconds", usage.seconds, detail, at_most=600)
