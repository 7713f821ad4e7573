"""Reading and wording whether a result row meets its target ε, the same way in every view."""

from collections.abc import Mapping
from typing import Any

# Starts the reason of a row whose confidence limits lie either side of the target.
TOO_CLOSE = "Too close to tell"


def is_too_close(row: Mapping[str, Any]) -> bool:
    """Whether ``feasible`` is false only because there were too few samples to decide."""
    return str(row["reason"]).startswith(TOO_CLOSE)


def told_apart(target: float, *values: float) -> list[str]:
    """Format ``target`` and ``values`` with enough digits to tell each value from the target.

    >>> told_apart(1e-5, 9.97e-6, 1.00003e-5)
    ['1e-05', '9.97e-06', '1.00003e-05']
    """
    others = [value for value in values if value != target]
    digits = next(
        count
        for count in range(3, 18)
        if all(f"{value:.{count}g}" != f"{target:.{count}g}" for value in others)
    )
    return [f"{value:.{digits}g}" for value in (target, *values)]
