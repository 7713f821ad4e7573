"""Checks on a campaign's code that run before its studies start."""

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
    """Test a user's decoder, and warn if repeated bits land on the same QAM bit positions.

    All ``studies`` have the same code. ``thresholds`` are the lowest and highest confidence
    thresholds that the search will try, or None if there is no search.
    """
    code, payloads = studies[0].code, sorted({study.requirement.bits for study in studies})
    if isinstance(code, Code):
        try_decoder(code, payloads[-1], thresholds)
        if len(payloads) > 1:
            try_decoder(code, payloads[0], None)
    if isinstance(code, RepeatingCode) and not (code.rotate_repeats or code.needs_search):
        _warn_of_weak_repeats(code, studies)


def _warn_of_weak_repeats(code: RepeatingCode, studies: Sequence[Study]) -> None:
    """Warn if a codeword that may be repeated fills a whole number of QAM symbols.

    Every copy of a bit then has the same position in its symbol, so the weak bits stay weak.
    """
    longest: dict[int, dict[int, int]] = {}
    for study in studies:
        if (carrier := bit_channel(study.channel)) and (width := carrier.bits_a_symbol) > 2:
            by_width = longest.setdefault(study.requirement.bits, {})
            by_width[width] = max(by_width.get(width, 0), width * study.requirement.max_latency)
    weak = []
    for bits, by_width in sorted(longest.items()):
        # Ignore an exception from a user's encoder: the study will raise it again and report it.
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
