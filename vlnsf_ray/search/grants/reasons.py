"""Why no grants meet a requirement: where the time or the errors go, and what would cure it."""

import math
from typing import Any

from vlnsf_ray.channels.nr.tdd import SLOT
from vlnsf_ray.evaluation.error_bars import Estimate
from vlnsf_ray.search.grants.space import Choice, GrantSpace, Plan
from vlnsf_ray.search.outcome import nearest_miss
from vlnsf_ray.spec.study import Study
from vlnsf_ray.spec.tables import GRANT_AXES


def why_nothing_fits(study: Study) -> str | None:
    """The reason if no legal grant holds the payload and is decoded in time, or None."""
    space, bits = GrantSpace(study), study.requirement.bits
    if not (shapes := list(space.shapes())):
        return f"No legal grant holds {bits:,} bits. Send fewer{_widen(study)}."
    quickest = min(shapes, key=lambda each: space.duration((each,)))
    if (duration := space.duration((quickest,))) <= space.deadline:
        return None
    if duration == math.inf:
        return (
            f"No grant that holds {bits:,} bits has room in this tdd_pattern. Change the pattern, "
            f"special_slot or mapping, or send fewer bits{_widen(study)}."
        )
    timing = space.link.timing
    arrival, (placed,) = timing.place_keys((quickest.time_keys,))
    wait, sending = placed.start - arrival, SLOT * (quickest.repetitions - 1) + quickest.symbols
    decoding = placed.decoded - placed.start - sending
    is_tdd = len(set(timing.directions)) > 1
    awaited = "its PDCCH and the next occasion"
    if timing.is_uplink:
        awaited = "an uplink slot" if is_tdd else "the next occasion"
    elif is_tdd:
        awaited = "a downlink slot and its PDCCH"
    cures = [f"raise max_latency_ms to {_in_ms(space, duration)}"]
    if wait > SLOT:
        cures += ["align arrival_symbol with that slot", "use a tdd_pattern that has more of them"]
    elif timing.mapping == "A":
        cures.append('use mapping = "B"')
    if timing.capability == 1 and space.link.spacing_khz < 120:
        cures.append("use processing_capability = 2")
    cure = ", or ".join(cures)
    return (
        f"No grant is decoded within the deadline of {space.deadline} symbols. The quickest takes "
        f"{duration}{' for the worst arrival' * (timing.arrival is None)}: it waits {wait} for "
        f"{awaited}, is sent in {sending}, and is decoded in {decoding}. "
        f"{cure[0].upper()}{cure[1:]}{_widen(study)}."
    )


def why_missed(study: Study, found: Estimate[Any]) -> str:
    """The reason, where the best design ``found`` misses the target."""
    space, need = GrantSpace(study), study.requirement
    sentences = [
        f"No grants were found that deliver {need.bits:,} bits within {space.deadline} symbols at "
        f"{nearest_miss(study, found)}."
    ]
    if space.deadline < (twice := _quickest_with_retransmission(space)) < math.inf:
        sentences.append(
            f"No retransmission fits: two rounds take at least {twice} symbols, or "
            f"max_latency_ms = {_in_ms(space, twice)}."
        )
    cures = "Raise epsilon, send fewer bits, or add receive_antennas or snr_db"
    if space.link.timing.has_pdcch(0) and space.link.grant_loss > need.epsilon:
        cures = (
            f"The first PDCCH is missed with probability {space.link.grant_loss:g}, which only "
            "further rounds make up for. Lower grant_loss, set configured_grant = true, raise "
            "max_latency_ms, or improve the channel"
        )
    return " ".join([*sentences, f"{cures}{_widen(study)}."])


def _quickest_with_retransmission(space: GrantSpace) -> float:
    pucch = 0 if space.link.timing.is_uplink else 1
    laters = [
        Choice(symbols, space.repetitions[0], groups, 2)
        for symbols in space.symbols[:2]
        for groups in space.cdm_groups
        if space.link.elements(symbols, groups)
    ]
    plans: list[Plan] = [
        (first._replace(pucch_symbols=pucch), later) for first in space.shapes() for later in laters
    ]
    return min(map(space.duration, plans), default=math.inf)


def _in_ms(space: GrantSpace, symbols: float) -> str:
    """Rounded up, so that the value holds that many ``symbols``."""
    return f"{math.ceil(symbols * 15e3 / (SLOT * space.link.spacing_khz) - 1e-9) / 1e3:g}"


def _widen(study: Study) -> str:
    keys = [key for key in ("symbols", *GRANT_AXES) if getattr(study.search, key) != "any"]
    keys += ["max_rounds"] if study.search.max_rounds else []
    return f"; or widen {' or '.join(f'search.{key}' for key in keys)}" if keys else ""
