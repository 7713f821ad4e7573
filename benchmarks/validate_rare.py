"""The long checks of a real code's rare errors and their limits: sections of `make validate`."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from benchmarks.measure import Reading
from tests.oracles.rare_links import RARE_LINKS, evaluated

_SEEDS = 100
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


SECTIONS = {"limits": limits}
