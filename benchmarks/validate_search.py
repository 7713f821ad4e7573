"""How close the searches come to the best design."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks.measure import CHANNELS, PAPER, Reading
from tests.oracles import more_freedom
from tests.oracles.studies import best_row, make_study
from tests.oracles.two_rounds import best_two_rounds

_SEEDS = 20
_RANDOM_LINKS, _RANDOM_FADING_LINKS = 16, 4
# Each runs from the worst link to the best, and starts beyond the edge of feasibility.
_SWEEPS: dict[str, list[Any]] = {
    "snr_db": [tenths / 10 for tenths in range(-42, -14)],
    "feedback_snr_db": [-20, *range(-16, 8, 2), 10, 13, 16, 20],
    "max_latency": [
        170,
        174,
        176,
        178,
        180,
        183,
        186,
        190,
        195,
        200,
        210,
        230,
        260,
        300,
        400,
        2000,
    ],
    "bits": [118, 116, 115, 114, 113, 112, 110, 100, 90, 70, 50, 31, 30, 29, 10],
}


def against_grid() -> Iterator[Reading]:
    """The default search and "joint" against every frame, with n_tot = "any"."""
    for name, channel in CHANNELS.items():
        grid, nested, joint = (
            np.array(
                [
                    best_row(**channel, **PAPER, seed=seed, search=search)["service_time"]
                    for seed in range(_SEEDS)
                ]
            )
            for search in ({"strategy": each} for each in ("grid", "nested", "joint"))
        )
        for strategy, times, limit in (("nested", nested, 0.3), ("joint", joint, 3)):
            worst, same = 100 * (times / grid - 1).max(), np.count_nonzero(times == grid)
            title = f"{name}, {strategy}: worst of {_SEEDS} seeds, per cent"
            yield Reading(title, worst, f"identical for {same}", at_most=limit)
        within = np.count_nonzero(joint <= 1.01 * grid)
        yield Reading(f"{name}, joint: seeds within 1%", within, at_least=18)


def schedules() -> Iterator[Reading]:
    """Unequal rounds on bi-AWGN as the link improves, and beside every schedule of two rounds."""
    for key, values in _SWEEPS.items():
        times, excess = [], []
        for value in values:
            link = {"snr_db": 0, key: value}
            row = best_row("biawgn", **link, search={"rounds": "variable"})
            times.append(row.get("service_time", math.inf))
            study = make_study("biawgn", **link)
            two = best_two_rounds(study, min(times[-1], study.requirement.max_latency))
            excess.append(times[-1] / two - 1 if two < math.inf else 0.0)
        feasible = np.array(times[int(np.argmax(np.isfinite(times))) :])
        rise = (feasible / np.minimum.accumulate(feasible) - 1).max()
        detail = " ".join(f"{time:.2f}" for time in times)
        yield Reading(f"{key}: worst rise, per cent", 100 * rise, detail, at_most=0.1)
        detail = f"at {values[int(np.argmax(excess))]}"
        yield Reading(f"{key}: over two rounds, per cent", 100 * max(excess), detail, at_most=0.3)


def freedom() -> Iterator[Reading]:
    """Random links with a longer deadline, more rounds, a better channel or a larger target."""
    for kind in more_freedom.KINDS:
        by_rounds: dict[str, dict[str, float]] = {}
        for seed in range(_RANDOM_FADING_LINKS if kind in more_freedom.FADING else _RANDOM_LINKS):
            link = more_freedom.random_link(kind, seed, wide=True)
            rises = by_rounds.setdefault(link["search"].get("rounds", "uniform"), {})
            rises |= {f"seed {seed}, {name}": by for name, by in more_freedom.rises(link).items()}
        for rounds, rises in filter(lambda item: item[1], by_rounds.items()):
            worst = max(rises, key=rises.__getitem__)
            title = f"{kind}, {rounds}: worst rise beyond the error bars, per cent"
            # Unequal rounds have local minima, and are held to the limit of ``schedules``.
            limit = 0.1 if rounds == "variable" else 100 * more_freedom.RESOLUTION
            yield Reading(title, 100 * rises[worst], f"of {len(rises)}, at {worst}", at_most=limit)
