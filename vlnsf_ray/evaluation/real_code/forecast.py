"""The notice, before a run starts, of the packets and time needed to count a real code's errors."""

from __future__ import annotations

import logging
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

from vlnsf_ray.evaluation.journal import rough_time
from vlnsf_ray.readers.code_names import name_code
from vlnsf_ray.spec.studies import by_code

if TYPE_CHECKING:
    from vlnsf_ray.evaluation.real_code.searched import DecodedPackets
    from vlnsf_ray.spec.study import Study

# The assumed number of decodings per packet: one after each round that it reaches.
_DECODINGS = 3
_SECONDS_A_USE = 2e-8
_TRIAL_SECONDS = 0.2
# The packets per counted error when importance sampling of the fades works best.
_WEIGHTED_PACKETS_AN_ERROR = 300

_log = logging.getLogger("vlnsf_ray")


def announce_counting(studies: Sequence[Study], *, searches: bool = False) -> None:
    """Check each code, and log the packets and time that counting its errors will take.

    The warning also says if ``search.max_packets`` is too low for a target.
    """
    from vlnsf_ray.evaluation.rows.question import question_columns

    groups = by_code(study for study in studies if study.code)
    for alike in groups:
        name = name_code(question_columns(alike[0])["code"])
        _announce(alike, searches, f" ({name.full})" * (len(groups) > 1))


def _announce(studies: Sequence[Study], searches: bool, name: str) -> None:
    """``announce_counting`` for studies that all have the same code."""
    _check_code(studies, searches)
    counted = [each for each in studies if each.code and not each.code.has_true_odds(each.channel)]
    if not counted:
        return
    hardest = min(counted, key=lambda study: study.requirement.epsilon)
    try:
        search = _search_like(hardest)
    except Exception:
        # The study itself will hit the same error, and report it.
        return
    budgets = [search.receiver.sampling(study) for study in counted]
    needed = [each.size << (each.expected_level or 0) for each in budgets]
    drawn = [search.receiver.expected_packets(study) for study in counted]
    decoding = _decoding_seconds(search)
    seconds = _DECODINGS * decoding + _SECONDS_A_USE * hardest.requirement.max_latency
    packets, duration = f"about {sum(needed):,} packets", rough_time(sum(drawn) * seconds)
    fewest = sum(
        min(round(_WEIGHTED_PACKETS_AN_ERROR / each.precision**2), most)
        for each, most in zip(budgets, drawn, strict=True)
    )
    if hardest.channel.has_pilots and 2 * fewest < sum(needed):
        packets = f"from about {fewest:,} packets, if weighting the fades helps, to {sum(needed):,}"
        duration = " to ".join(dict.fromkeys([rough_time(fewest * seconds), duration]))
    subject = f"the targets of {len(counted):,} studies need"
    if len(counted) == 1:
        subject = f"epsilon = {hardest.requirement.epsilon:g} needs"
    text = f"this code's errors must be counted{name}: {subject} {packets}"
    if short := sum(most < need for most, need in zip(drawn, needed, strict=True)):
        which = "the target" if len(counted) == 1 else f"{short:,} of them"
        text += f". search.max_packets stops at {sum(drawn):,}, perhaps too few to confirm {which}"
    text += f". A rough guess is {duration} on one CPU for each design that is measured"
    if searches:
        text += f", and {rough_time(decoding * sum(map(search.decodings, counted)))}"
        text += " for a full search"
    _log.warning("%s", text)


def _check_code(studies: Sequence[Study], searches: bool) -> None:
    from vlnsf_ray.codes.checks import check_before_start
    from vlnsf_ray.evaluation.performance import gamma_range

    easiest = max(studies, key=lambda study: study.requirement.epsilon)
    check_before_start(studies, gamma_range(easiest, 1) if searches else None)


def _search_like(study: Study) -> DecodedPackets:
    from vlnsf_ray.codes.convolutional import Convolutional
    from vlnsf_ray.evaluation.packets.source import Packets
    from vlnsf_ray.evaluation.real_code.searched import DecodedPackets
    from vlnsf_ray.evaluation.sources import Sources

    if isinstance(code := study.code, Convolutional) and code.needs_search:
        # Decoding time depends only on the memory, so any generators can stand in.
        taps = tuple(f"{2**code.cells + low:o}" for low in (1, 3))
        study = study.changed(code=Convolutional(generators=taps, termination=code.termination))
    source = Sources().of(study)
    assert isinstance(source, Packets) and isinstance(source.search, DecodedPackets)
    return source.search


def _decoding_seconds(search: DecodedPackets) -> float:
    """The seconds per decoding: measured for a user's decoder, a fixed estimate for a built-in one.

    Timing a built-in decoder would mean compiling it first.
    """
    codec, times = search.receiver.codec, list[float]()
    if not codec.is_batched:
        generator = search.source.generator(2)
        with suppress(Exception):
            while len(times) < 3 or (sum(times) < _TRIAL_SECONDS and len(times) < 50):
                bits = codec.encode(generator.integers(2, size=codec.bits), codec.period)
                # The LLRs of bi-AWGN at 0 dB.
                llrs = 2 * (1 - 2.0 * bits + generator.standard_normal(bits.shape))
                started = time.perf_counter()
                codec.decode(llrs)
                times.append(time.perf_counter() - started)
    return sorted(times)[len(times) // 2] if times else codec.seconds
