"""One study with a real code: a worker's memory, and what a second worker gives it."""

from collections.abc import Iterator
from typing import Any

from benchmarks.measure import BIAWGN, PAPER, Reading, Usage, run_command

_LTE = {"requirement": PAPER, "code": {"kind": "lte"}}
_QAM = {"kind": "awgn", "snr_db": 5, "modulation": "16qam"}


def _run(study: dict[str, Any], workers: int, *, watched: bool = False) -> Usage:
    return run_command("run", study, "--workers", str(workers), watched=watched)


def _compare(study: dict[str, Any]) -> Iterator[Reading]:
    """Memory is watched only on one worker, which leaves a core for the watching.

    A first run with few packets fills the cache of kernels, so its memory includes any compiling.
    """
    small = _run(study | {"search": study["search"] | {"max_packets": 2**13}}, 1, watched=True)
    one, two = _run(study, 1, watched=True), _run(study, 2)
    if one.rows != two.rows:
        raise RuntimeError("one worker and two gave different rows")
    for usage in (small, one):
        name = f"{usage.rows[0]['samples']:,} packets: GB in a worker"
        yield Reading(name, usage.peak["worker"] / 1e9, at_most=2)

    trivial = {"channel": BIAWGN, "requirement": PAPER, "search": {"n_tot": 50, "n_f": 9}}
    fixed = [_run(trivial, workers).seconds for workers in (1, 2)]
    ratio, detail = one.seconds / two.seconds, f"{two.seconds:.1f} s against {one.seconds:.1f} s"
    yield Reading("two workers over one, whole command", ratio, detail, 1.8)
    ratio = (one.seconds - fixed[0]) / (two.seconds - fixed[1])
    detail = f"less {fixed[1]:.1f} s and {fixed[0]:.1f} s"
    yield Reading("two workers over one, once started", ratio, detail, 1.8)


def counted_study() -> Iterator[Reading]:
    """Errors on QAM must be counted, which at 1e-5 takes over ten million packets."""
    return _compare(_LTE | {"channel": _QAM, "search": {"rounds": "variable"}})


def averaged_study() -> Iterator[Reading]:
    """The precision is out of reach, so the study draws all the packets that it may."""
    search = {"rounds": "variable", "precision": 1e-4, "max_packets": 2**21}
    return _compare(_LTE | {"channel": BIAWGN, "search": search})
