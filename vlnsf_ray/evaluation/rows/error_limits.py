"""Reading what a result row knows of its ε, the same way in every view."""

from collections.abc import Mapping
from typing import Any

from vlnsf_ray.evaluation.rows.times import LEAST_UNDELIVERED

_Row = Mapping[str, Any]

# The ``method`` of a fixed-length row whose ε is proved, whatever was drawn.
UNION_BOUND = "union bound"
# Every column that ``has_outdated_limit`` reads.
LIMIT_COLUMNS = ("channel", "code", "epsilon_upper", "epsilon_lower", "within_bound")
_FADING = ("rayleigh", "rician", "tdl")


def has_only_a_limit(row: _Row) -> bool:
    """Whether nothing failed, so that ``epsilon`` and its parts must not be shown as measured.

    They are then allowances, or null in a simulation. Rows of release 0.3.0 or earlier do not say.
    """
    if _is_simulated(row):
        return bool(row["errors"] == 0)
    return bool(row["epsilon_lower"] == 0 and row["method"] != UNION_BOUND)


def is_unseen(row: _Row, chance: float) -> bool:
    """Whether a chance of being undelivered is no more than the allowance of such a row."""
    return has_only_a_limit(row) and chance <= row["epsilon"] * (1 + 1e-6) + LEAST_UNDELIVERED


def has_outdated_limit(row: _Row) -> bool:
    """Whether release 0.3.0 or earlier may have weighted the fades, and so understated ε.

    Those releases stored no lower limit, and did not record whether they had used weights.
    """
    is_early = row["epsilon_lower"] is None and not _is_simulated(row)
    could_be_higher = row["epsilon_upper"] is not None and row["epsilon_upper"] < 1
    return bool(is_early and could_be_higher and row["code"] and row["channel"] in _FADING)


def _is_simulated(row: _Row) -> bool:
    return "within_bound" in row
