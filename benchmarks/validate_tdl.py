"""The long checks of the tapped delay line: known values, the simulator, and its error bars."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks.measure import Reading
from tests.oracles import tdl_links

_SEEDS = 100
# The SNR in dB, antennas, resource blocks that fade apart, pilots in each, and bits in 48 uses.
_RAYLEIGH = {
    "one tap": (10, 1, 1, 4, 20),
    "one pilot, four antennas": (22, 4, 1, 1, 20),
    "high rate over two blocks": (32, 2, 2, 2, 64),
}
# Changes to the URLLC link, the payload, and one round. The errors have a different cause in each.
_RARE = {
    "deep fades": ({"snr_db": 5}, 256, {"n": [576], "n_p": [48]}),
    "four pilots": ({"snr_db": 13}, 256, {"n": [576], "n_p": [4]}),
    "64-QAM": ({"snr_db": 22, "modulation": "64qam"}, 1000, {"n": [288], "n_p": [24]}),
}


def references() -> Iterator[Reading]:
    """5G's code against a separate prototype, and flat resource blocks against block fading."""
    for changes, bits, rounds, waiting, totals in tdl_links.NR_LINKS:
        row = tdl_links.nr_row(changes, bits, rounds, precision=0.001, max_packets=2**19)
        found = [*tdl_links.waiting_of(row), *([row["epsilon"]] if totals else [])]
        worst = max(abs(np.divide(found, [*waiting, *(totals or ())[1:]]) - 1))
        name = f"n = {rounds['n']}, n_p = {rounds['n_p']}"
        yield Reading(f"{name}: per cent", 100 * worst, f"{np.array(found)}", at_most=15)
        if totals:
            yield Reading(
                "  its airtime: per cent", 100 * abs(row["airtime"] / totals[0] - 1), at_most=0.3
            )
    for name, (*link, bits) in _RAYLEIGH.items():
        grid, blocks, s = tdl_links.as_block_fading(*link)
        ours = tdl_links.one_round_bound(grid, bits, 48, link[2] * link[3], 1.0, precision=0.007)
        known = tdl_links.one_round_bound(blocks, bits, 48, link[3], s, precision=0.007)["epsilon"]
        error = 100 * abs(ours["epsilon"] / known - 1)
        yield Reading(f"Rayleigh, {name}: per cent", error, f"of {known:.3g}", at_most=3)


def simulated() -> Iterator[Reading]:
    """The largest difference from the simulator's times and counts, in its standard errors."""
    for name, (channel, _) in tdl_links.SIMULATED.items():
        for code in (None,) if channel.get("modulation") == "gaussian" else (None, "lte", "nr"):
            settings = {"bits": 16, "margin": 3.0} if code else {}
            row = tdl_links.simulated_row(name, 10_000 if code else 40_000, code, **settings)
            worst = max(map(abs, tdl_links.deviations(row).values()))
            detail = f"{row['errors_timeout']:,} timeouts in {row['packets']:,} packets"
            yield Reading(f"{name}, {code or 'random'} code", worst, detail, at_most=4)


def _covered(name: str, rows: list[dict[str, float]], known: float) -> Reading:
    ratios = np.array([row["epsilon"] for row in rows]) / known
    detail = f"{known:.3g}; estimates are {ratios.mean():.3f} ± {ratios.std():.3f} times that"
    covered = sum(row["epsilon_upper"] >= known for row in rows)
    return Reading(
        f"{name}: seeds covered, of {len(rows)}", covered, detail, at_least=0.96 * len(rows)
    )


def coverage() -> Iterator[Reading]:
    """How often epsilon_upper lies above the value from block fading, or from a far longer run."""
    for name, (*link, bits) in list(_RAYLEIGH.items())[1:]:
        grid, blocks, s = tdl_links.as_block_fading(*link)
        known = tdl_links.one_round_bound(blocks, bits, 48, link[3], s, precision=0.005)["epsilon"]
        ours = partial(tdl_links.one_round_bound, grid, bits, 48, link[2] * link[3], 1.0)
        rows = [ours(seed=seed, precision=0.1) for seed in range(_SEEDS)]
        yield _covered(f"random code, {name}", rows, known)
    for name, link in _RARE.items():
        # The other two links draw all the packets that they may, and take far longer.
        most = 2**16 if name == "deep fades" else 2**15
        long = tdl_links.nr_row(*link, seed=_SEEDS, precision=0.001, max_packets=16 * most)
        rows = [tdl_links.nr_row(*link, seed=seed, max_packets=most) for seed in range(_SEEDS)]
        yield _covered(f"5G's code, {name}", rows, long["epsilon"])


SECTIONS = {"tdl": references, "tdl-simulator": simulated, "tdl-coverage": coverage}
