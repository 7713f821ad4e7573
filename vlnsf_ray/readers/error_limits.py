"""Reading what a result row knows of its ε, the same way in every view."""

from collections.abc import Mapping
from typing import Any

from vlnsf_ray.readers.times import LEAST_UNDELIVERED

_Row = Mapping[str, Any]

# The ``method`` of a fixed-length row whose ε is proved, whatever was drawn.
UNION_BOUND = "union bound"
ONLY_AN_ALLOWANCE = (
    "no failure was drawn, so epsilon is only an allowance for unseen ones: quote epsilon_upper"
)
# Every column that ``has_outdated_limit`` reads.
LIMIT_COLUMNS = ("channel", "code", "epsilon_upper", "epsilon_lower", "within_bound")
_FADING = ("rayleigh", "rician", "tdl")
# An upper limit this many times ε means under a dozen errors, or none but the one allowed for.
_LOOSEST_ESTIMATE = 3.0


def has_only_a_limit(row: _Row) -> bool:
    """Whether ``epsilon`` and its parts must not be shown as measured.

    They are then allowances for failures that were not seen, or null in a simulation. Rows of
    release 0.3.0 or earlier do not say.
    """
    if _is_simulated(row):
        return bool(row["errors"] == 0)
    return row["epsilon_lower"] is not None and is_only_a_limit(row, is_real_code=bool(row["code"]))


def is_only_a_limit(row: _Row, *, is_real_code: bool) -> bool:
    """``has_only_a_limit``, from just the columns of ε, ``errors`` and ``method``."""
    if row["method"] == UNION_BOUND:
        return False
    if row["epsilon_lower"] == 0:
        return True
    # A rare false ACK or dropped packet lifts the lower limit above 0, while ε stays the allowance.
    saw_no_failure = is_real_code and not row["errors"]
    return bool(saw_no_failure and is_loose(row["epsilon"], row["epsilon_upper"]))


def is_loose(epsilon: float, upper: float) -> bool:
    """Whether the ``upper`` limit is so far above ``epsilon`` that it may be just an allowance."""
    return upper > _LOOSEST_ESTIMATE * epsilon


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
