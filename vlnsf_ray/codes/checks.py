"""What is checked of a campaign's code before its studies start."""

import logging
from collections.abc import Sequence
from contextlib import suppress

from vlnsf_ray.channels.coded_bits import bit_channel
from vlnsf_ray.codes.custom import Code, try_decoder
from vlnsf_ray.codes.repeats import RepeatingCode
from vlnsf_ray.spec.study import Study

_PAYLOADS_NAMED = 8

_log = logging.getLogger("vlnsf_ray")


def check_before_start(studies: Sequence[Study], thresholds: tuple[float, float] | None) -> None:
    """Try a user's decoder, and warn of weak repeats. The studies all have the same code.

    ``thresholds`` are the lowest and the highest that a search will try, or None without one.
    """
    code, payloads = studies[0].code, sorted({study.requirement.bits for study in studies})
    if isinstance(code, Code):
        try_decoder(code, payloads[-1], thresholds)
        if len(payloads) > 1:
            try_decoder(code, payloads[0], None)
    if isinstance(code, RepeatingCode) and not (code.rotate_repeats or code.needs_search):
        _warn_of_weak_repeats(code, studies)


def _warn_of_weak_repeats(code: RepeatingCode, studies: Sequence[Study]) -> None:
    """QAM protects a symbol's bits unequally, and a repeat should not meet the same weak place."""
    longest: dict[int, dict[int, int]] = {}
    for study in studies:
        if (carrier := bit_channel(study.channel)) and (width := carrier.bits_a_symbol) > 2:
            by_width = longest.setdefault(study.requirement.bits, {})
            by_width[width] = max(by_width.get(width, 0), width * study.requirement.max_latency)
    weak = []
    for bits, by_width in sorted(longest.items()):
        # The study will meet any fault of a user's encoder too, and report it.
        with suppress(Exception):
            period = code.build(bits).period
            if any(period % width == 0 and most > period for width, most in by_width.items()):
                weak.append(str(bits))
    if weak:
        more = f" and {len(weak) - _PAYLOADS_NAMED} more" if len(weak) > _PAYLOADS_NAMED else ""
        _log.warning(
            "code: with bits = %s the codeword fills whole QAM symbols, so a bit that is sent "
            "again returns to the same weak or strong place in its symbol. If rounds go beyond "
            "one codeword, set code.rotate_repeats = true",
            ", ".join(weak[:_PAYLOADS_NAMED]) + more,
        )
