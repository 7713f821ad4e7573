"""The long checks of a real code's rare errors and their limits: sections of `make validate`."""

import math
from collections import Counter
from collections.abc import Iterator
from functools import partial

import numpy as np

import vlnsf_ray
from benchmarks.measure import Reading
from tests.oracles import hardened_links
from tests.oracles.rare_links import CURVE_REQUIREMENT, CURVES, RARE_LINKS, evaluated
from tests.oracles.shifted_noise import ShiftedNoise
from tests.oracles.weighted_links import estimate_of

_SEEDS, _FEW_SEEDS = 100, 20
# The roughest precision that can be asked for. The fewer the packets, the harder the test.
_ROUGHEST = 0.3


def limits() -> Iterator[Reading]:
    """How often epsilon_upper lies above a truth that is exact or was counted plainly."""
    total = 0
    for name, (link, truth, *_) in RARE_LINKS.items():
        rows = [evaluated(link, _ROUGHEST, seed, epsilon=truth / 10) for seed in range(_SEEDS)]
        lower, epsilon, upper = (
            np.array([row[f"epsilon{end}"] for row in rows]) / truth
            for end in ("_lower", "", "_upper")
        )
        total += (covered := int(np.count_nonzero(upper >= 1)))
        detail = (
            f"of {truth:.3g}; mean {epsilon.mean():.2f}, median limit {np.median(upper):.2f}, "
            f"lower limit covers {np.count_nonzero(lower <= 1)}; "
            f"{dict(Counter(row['method'] for row in rows))}"
        )
        yield Reading(f"{name}: seeds covered, of {_SEEDS}", covered, detail, at_least=97)
    yield Reading("all links: per cent covered", 100 * total / _SEEDS / len(RARE_LINKS), "", 98.5)


def many_antennas() -> Iterator[Reading]:
    """A design that misses 1e-6 more than tenfold, through failures that weights cannot find."""
    channel, passed = CURVES["64 antennas"][0] | {"snr_db": -10}, Counter[str]()
    for seed in range(_FEW_SEEDS):
        keys = {"channel": channel, "code": {"kind": "nr"}, "seed": seed, "engine": "inline"}
        row = vlnsf_ray.optimize(**keys, requirement=CURVE_REQUIREMENT).to_pylist()[0]
        passed["run is infeasible"] += not row["feasible"]
        for target in (1e-6, 1e-2):
            keys["requirement"] = CURVE_REQUIREMENT | {"epsilon": target}
            for name, rows in (
                ("evaluate", vlnsf_ray.evaluate(**keys, schedule=[{"n": 168}])),
                ("fixed-length", vlnsf_ray.fixed_length(**keys, blocklength=168)),
            ):
                upper = rows["epsilon_upper"][0].as_py()
                passed[f"{name} at {target:g}, limit over 1.2e-5"] += upper > 1.2e-5
    for name, seeds in passed.items():
        yield Reading(f"{name}: seeds", seeds, at_least=_FEW_SEEDS)


def deep_end() -> Iterator[Reading]:
    """5G's code near 1e-9, where a ladder seldom moves between the many ways to fail."""
    other, snr_db = ShiftedNoise(256, 336), 10
    theirs, their_error = other.error_rate(other.patterns(6, snr_db), snr_db)
    settings = CURVES["AWGN"][0] | {"snr_db": snr_db, "bits": 256, "code": {"kind": "nr"}}
    ours = estimate_of((settings, [{"n": 168}]), 0.1, epsilon=1e-9)
    epsilon, error = ours.performance.epsilon, ours.epsilon_stderr
    detail = f"{epsilon:.3g} ± {error:.0%}, against {theirs:.3g} ± {their_error:.0%}"
    gap = abs(math.log(epsilon / theirs)) / math.hypot(error, their_error)
    yield Reading("splitting against shifted noise: σ apart", gap, detail, at_most=3)


def hardened() -> Iterator[Reading]:
    """A random code's limit where noise causes the failures, against quadrature."""
    for name, ratio_of in (
        ("a line of sight, new fades", hardened_links.line_of_sight),
        ("a line of sight, one fade", partial(hardened_links.line_of_sight, diversity_branches=1)),
        ("64 antennas, sent once", hardened_links.many_antennas),
    ):
        ratios = np.array([ratio_of(seed) for seed in range(_FEW_SEEDS)])
        detail = f"the limit is {ratios.min():.2g} to {ratios.max():.2g} times the truth"
        covered = np.count_nonzero(ratios >= 1)
        yield Reading(f"{name}: seeds covered, of {_FEW_SEEDS}", covered, detail, _FEW_SEEDS - 1)


SECTIONS = {"limits": limits, "antennas": many_antennas, "deep": deep_end, "hardened": hardened}
