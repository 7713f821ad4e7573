"""Values that no radio link has, and the unit that they were probably meant in."""

import math
from collections.abc import Iterator, Sequence

# Real delays are tens of ns or more. In seconds they are under the first of these, and in µs or in
# delay spreads under the second.
_SECONDS, _SMALL_SPREAD, _SMALL_DELAYS = 1e-3, 2.0, 15.0
_SLOWEST_HZ = 0.1


def _listed(values: Sequence[float]) -> str:
    return f"[{', '.join(f'{each:.3g}' for each in values[:4])}{', …' if len(values) > 4 else ''}]"


def of_delay_spread(spread_ns: float | None) -> Iterator[str]:
    if spread_ns is not None and spread_ns < _SMALL_SPREAD:
        unit, factor = ("seconds", 1e9) if spread_ns < _SECONDS else ("µs", 1e3)
        yield (
            f"delay_spread_ns = {spread_ns:g} is flat fading. If that is in {unit}, give "
            f"{spread_ns * factor:.6g}."
        )


def of_delays(delays_ns: Sequence[float]) -> Iterator[str]:
    longest = max(delays_ns, default=0.0)
    if 0 < longest < _SECONDS:
        meant = _listed([1e9 * each for each in delays_ns])
        yield f"delays_ns are all under 0.001 ns. If they are in seconds, give {meant}."
    elif 0 < longest < _SMALL_DELAYS:
        yield (
            f"delays_ns are all within {longest:g} ns, which is almost flat fading. If they are in "
            f"µs, give {_listed([1e3 * each for each in delays_ns])}. If they are normalised, "
            "multiply them by the delay spread in ns."
        )


def of_powers(delays_ns: Sequence[float], powers_db: Sequence[float]) -> Iterator[str]:
    if len(set(powers_db)) < 2 or min(powers_db) < 0:
        return
    by_delay = [power for _, power in sorted(zip(delays_ns, powers_db, strict=True))]
    is_linear = max(powers_db) <= 1 or math.isclose(sum(powers_db), 100, rel_tol=0.01)
    if is_linear and min(powers_db) > 0:
        meant = _listed([10 * math.log10(each / max(powers_db)) for each in powers_db])
        yield f"powers_db look like linear powers, and are read as dB. If so, give {meant}."
    elif by_delay[-1] > by_delay[0] and by_delay[-1] >= sum(by_delay) / len(by_delay):
        meant = _listed([0.0 - each for each in powers_db])
        yield f"powers_db make the late taps the strongest. If they are attenuations, give {meant}."


def of_spacing(spacing_khz: float) -> Iterator[str]:
    if spacing_khz in range(1, 7):
        yield (
            f"subcarrier_spacing_khz = {spacing_khz:g} is no spacing of 5G. If that is the "
            f"numerology, give {15 * 2 ** int(spacing_khz)}."
        )


def of_doppler(doppler_hz: float, spacing_khz: float) -> Iterator[str]:
    if 0 < doppler_hz < _SLOWEST_HZ:
        yield (
            f"doppler_hz = {doppler_hz:g} is a channel that stands still. If that is in kHz, give "
            f"{1e3 * doppler_hz:.6g}; if it is normalised to the subcarrier spacing, give "
            f"{1e3 * doppler_hz * spacing_khz:.6g}."
        )
