"""Numbers as plain text. A dash stands for no value."""

import math


def number(value: object, digits: int = 4) -> str:
    """``digits`` significant digits, as in 0.088 or 1.7e-6. Whole numbers and text stay as is."""
    if value is None:
        return "-"
    if not isinstance(value, float):
        return str(value)
    if value == 0 or not math.isfinite(value) or 1e-3 <= abs(value) < 10**digits:
        text = f"{value:.{digits}g}"
        # A q of 0.99999 drops packets, and must not read as 1.
        return text if text != "1" or value >= 1 else number(value, digits + 1)
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    return f"{float(mantissa):.{digits}g}e{int(exponent)}"


def duration(value: float | None, stderr: float | None = None) -> str:
    """A time in channel uses with two standard errors, as in 140.81 ± 0.04."""
    if value is None:
        return "-"
    # Rounded up, so that a small error never reads as none.
    return f"{value:.2f} ± {math.ceil(200 * stderr) / 100:.2f}" if stderr else f"{value:.2f}"


def milliseconds(value: float | None, digits: int = 4) -> str:
    """A time in ms, or nothing where the study has no ``uses_per_ms``."""
    return "" if value is None else f"{number(value, digits)} ms"


def plural(count: int, one: str, many: str) -> str:
    return f"{count:,} {one if count == 1 else many}"
