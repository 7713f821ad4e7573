"""A row's error probability as text. Where nothing failed, that is only its upper limit."""

import math

from vlnsf_ray.readers.error_limits import has_only_a_limit, is_loose, is_unseen
from vlnsf_ray.wording.numbers import number, plural
from vlnsf_ray.wording.settings import Row


def below(limit: float, digits: int = 4) -> str:
    """An upper limit in the place of a value.

    >>> below(1.405e-4, 2)
    '< 1.4e-4'
    """
    return f"< {number(limit, digits)}"


def epsilon_text(row: Row, digits: int = 4) -> str:
    """The row's ε, or its upper limit where it has only that."""
    if has_only_a_limit(row):
        return below(row["epsilon_upper"], digits)
    return number(row["epsilon"], digits)


def undelivered_text(row: Row, chance: float, digits: int) -> str:
    """The ``chance`` that a packet is undelivered after one of the row's rounds."""
    return epsilon_text(row, digits) if is_unseen(row, chance) else number(chance, digits)


def required_snr_text(row: Row) -> str:
    """The answer of a row that found its own SNR, and nothing for any other."""
    if (stderr := row.get("snr_db_stderr")) is None:
        return ""
    target = number(row["target_epsilon"])
    return (
        f"Epsilon reaches {target} at an SNR of {row['snr_db']:.2f} ± "
        f"{math.ceil(200 * stderr) / 100:.2f} dB (two standard errors)."
    )


def predicts_only_a_limit(row: Row) -> bool:
    """Whether ``evaluate`` saw too few errors for the value that it gave beside a simulation."""
    epsilon = row["bound_epsilon"]
    return epsilon is not None and is_loose(epsilon, row["bound_epsilon_upper"])


def prediction_text(row: Row, digits: int = 4) -> str:
    """As ``epsilon_text``, for the ``bound_epsilon`` of a simulation."""
    if predicts_only_a_limit(row):
        return below(row["bound_epsilon_upper"], digits)
    return number(row["bound_epsilon"], digits)


def how_measured(row: Row) -> str:
    """The ``method``, ``errors`` and ``samples`` of a real code's row.

    >>> how_measured({"method": "splitting", "errors": 1, "samples": 8192})
    'splitting: 1 failure in 8,192 packets'
    """
    packets = plural(row["samples"], "packet", "packets")
    if row["errors"] is None:
        return f"{row['method']} of {packets}"
    return f"{row['method']}: {plural(row['errors'], 'failure', 'failures')} in {packets}"
