"""The limits of the tapped delay line, and the error messages and warnings that report them."""

import math

import numpy as np

from vlnsf_ray.channels.tdl.grid import Grid, pilot_symbols

# The most Doppler cycles in a packet, and the most independent gains (modes) that it may have at
# one antenna and over all antennas.
MOST_CYCLES, _MOST_MODES, _MOST_GAINS = 16, 640, 8192
# The number of modes exceeds bandwidth × longest delay, or 2·f_D × duration, by at most about this.
_SPARE_MODES = 6
# The cyclic prefix, in units of 1/Δf.
_PREFIX = 1 / 14
# Warn of interference above this fraction of the noise power, which costs 0.4 dB.
_TOLERATED = 0.1
# Another spacing is offered if it leaves this fraction of the interference, or less.
_WORTH_CHANGING = 0.7


def pilot_fault(n_p: int, width: int) -> str | None:
    """An error message if the pilots do not divide equally among their OFDM symbols, or None."""

    def fits(count: int) -> bool:
        return count % max(pilot_symbols(count, width), 1) == 0

    if fits(n_p):
        return None
    fewer, more = (next(filter(fits, range(n_p, n_p + side * width, side))) for side in (-1, 1))
    symbols = pilot_symbols(n_p, width)
    return (
        f"{n_p} pilots take {symbols} OFDM symbols, at up to {width // 2} each, and cannot be "
        f"shared equally among them; give {fewer} or {more}"
    )


def size_fault(grid: Grid, uses: int) -> str | None:
    """An error message if ``uses`` channel uses span too many Doppler cycles or modes, or None."""
    cycles = grid.doppler * uses / grid.width
    if cycles > MOST_CYCLES:
        return (
            f"{uses} channel uses span {cycles:.3g} cycles of the Doppler shift, and the limit is "
            f"{MOST_CYCLES}; use fewer, a lower doppler_hz, or the rayleigh channel"
        )
    return modes_fault(grid, int(grid.frequencies[-1]), modes_over(cycles), f"{uses} channel uses")


def modes_over(cycles: float) -> int:
    """About how many modes in time a stretch of that many Doppler cycles has."""
    return math.ceil(2 * cycles) + _SPARE_MODES if cycles else 1


def modes_fault(grid: Grid, band: int, in_time: int, subject: str) -> str | None:
    """An error message if ``band`` subcarriers have too many modes, with ``in_time`` in time."""
    resolved = math.ceil(band * max(grid.delays))
    modes = in_time * min(len(grid.delays), grid.width, resolved + _SPARE_MODES)
    most = min(_MOST_MODES, _MOST_GAINS // grid.antennas)
    if modes > most:
        return (
            f"{subject} hold about {modes} independent gains at each antenna, and the "
            f"limit is {most}; use fewer, or lower doppler_hz, resource_blocks or receive_antennas"
        )
    return None


def interference_warning(grid: Grid) -> str | None:
    """A warning if a real link would have notable ICI or ISI, which the model omits; else None.

    Doppler moves the fraction (π·f_D/Δf)²/6 of the power to other subcarriers. A tap whose delay
    exceeds the cyclic prefix by the fraction x of a symbol leaks 1 − (1 − x)² of its power.
    """

    def leaks(factor: float) -> tuple[float, float]:
        """At ``factor`` times the subcarrier spacing."""
        late = np.clip(factor * np.array(grid.delays) - _PREFIX, 0, 1)
        moved = (math.pi * grid.doppler / factor / (1 + _PREFIX)) ** 2 / 6
        return min(moved, 1.0), float(np.dot(grid.powers, 1 - (1 - late) ** 2))

    causes = (
        "The Doppler shift is large for this subcarrier spacing",
        "Some taps come after the cyclic prefix",
    )
    sentences = [
        f"{cause}: a real link would have interference {10 * math.log10(1 / leak):.0f} dB under "
        "its signal, which the model leaves out."
        for cause, leak in zip(causes, leaks(1), strict=True)
        if leak * (1 + grid.snr) > _TOLERATED
    ]
    if not sentences:
        return None
    totals = {factor: sum(leaks(factor)) for factor in (1 / 8, 1 / 4, 1 / 2, 2, 4, 8)}
    best = min(totals, key=lambda factor: totals[factor])
    cure = f"{'Raise' if best > 1 else 'Lower'} subcarrier_spacing_khz."
    helps = totals[best] < _WORTH_CHANGING * sum(leaks(1))
    return " ".join([*sentences, cure if helps else "No other subcarrier spacing has much less."])
