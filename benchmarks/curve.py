"""An error-rate curve of 5G's code on a tapped delay line, and what counting would take."""

import time
from collections.abc import Iterator

from benchmarks.measure import Reading, run_command
from benchmarks.nr_decoder import has_peer, sionna_decoder
from tests.codes.nr.oracles import nr_of, soft_buffers
from tests.oracles.studies import make_study, schedule
from tests.oracles.tdl_links import URLLC
from vlnsf_ray.evaluation.error_bars import confirm
from vlnsf_ray.evaluation.sources import Sources
from vlnsf_ray.threads import one_thread

# One round of 12 symbols, with two symbols of type 1 DMRS.
_USES, _PILOTS = 576, 48
_NEED = {"bits": 256, "max_latency": _USES, "epsilon": 1e-5}


def ten_points() -> Iterator[Reading]:
    """From the command's start to its exit, on Ray, with the random-coding bound at each SNR."""
    channel = {"kind": "tdl", **URLLC, "snr_db": {"start": -3, "stop": 6, "step": 1}}
    study = {"channel": channel, "requirement": _NEED, "code": {"kind": "nr"}}
    # A standard error of 8% leaves room for the errors that were never drawn.
    study["search"] = {"precision": 0.004}
    flags = "--blocklength", str(_USES), "--n-p", str(_PILOTS), "--engine", "ray"
    usage = run_command("fixed-length", study, *flags)
    rates = [row["epsilon"] for row in usage.rows]
    yield Reading("seconds", usage.seconds, " ".join(f"{each:.2g}" for each in rates), at_most=60)
    yield Reading("the lowest error rate", min(rates), at_most=1e-7)
    # The limit lies 2.6 standard errors above the estimate, and allows for unseen errors too.
    widest = max(row["epsilon_upper"] / row["epsilon"] for row in usage.rows)
    yield Reading("the largest 99% limit, over its estimate", widest, at_most=1.1**2.6)


def against_counting() -> Iterator[Reading]:
    """The point near 1e-5 on one core. Sionna's time is extrapolated, from its decoder alone."""
    study = make_study("tdl", **URLLC, **_NEED, code={"kind": "nr"})
    design = schedule(n=[_USES], n_f=[0], n_p=[_PILOTS], gamma_dec=[0])
    with one_thread():
        # The first run loads the kernels.
        for each in (study.changed(seed=1), study):
            started = time.process_time()
            found = confirm(each, design, Sources().of(each).fresh)
            seconds = time.process_time() - started
    epsilon, error = found.performance.epsilon, found.epsilon_stderr
    detail = f"{epsilon:.3g} ± {error:.1%}, from {found.sampling.size:,} packets and a pilot run"
    yield Reading("CPU seconds", seconds, detail)
    if has_peer("sionna"):
        count, packets = 2 * (_USES - _PILOTS), 128
        decode, soft = (
            sionna_decoder(nr_of(256), count),
            soft_buffers(nr_of(256), 0, count, packets)[1],
        )
        each_packet = min(decode(soft)[1] for _ in range(3)) / packets
        theirs = each_packet / (epsilon * error**2)
        detail = f"extrapolated: {theirs / 3600:.0f} hours, at {1e3 * each_packet:.1f} ms a packet"
        yield Reading("times Sionna's speed", theirs / seconds, detail, at_least=10_000)
