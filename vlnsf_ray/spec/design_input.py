"""A design of free rounds as a user gives it, checked against the study it is meant for."""

from collections.abc import Mapping, Sequence
from typing import Any

from vlnsf_ray.errors import InputError
from vlnsf_ray.spec.design import Design, Round
from vlnsf_ray.spec.fields import whole_uses
from vlnsf_ray.spec.messages import check_keys, field_name, validated
from vlnsf_ray.spec.schedule_input import SYMBOL_KEYS, Schedule, read_schedule
from vlnsf_ray.spec.search_space import FREE_FEEDBACK, round_needs
from vlnsf_ray.spec.study import Study
from vlnsf_ray.spec.values import number, plain

_COUNTS = ("n", "n_tot", "n_f", "n_p", "rv", "symbols")


def build_design(
    study: Study,
    *,
    n_tot: int | None = None,
    n_f: int | None = None,
    n_p: int | None = None,
    gamma_dec: float | None = None,
    gamma_f: float | None = None,
    q: float | None = None,
    s: float | None = None,
    schedule: Schedule | None = None,
    symbols: int | None = None,
    feedback_symbols: float | None = None,
) -> Design:
    """Equal rounds from their sizes and thresholds, or the rounds of ``schedule``.

    ``gamma_f`` is dropped where the link has no threshold, so one design serves a sweep over
    noisy and noiseless links. So is ``gamma_dec`` where the decoder has none. ``q`` and ``s``
    default to those of a result row given as ``schedule``, and otherwise to 1.
    """
    equal = plain(
        {"n_tot": n_tot, "n_f": n_f, "n_p": n_p, "gamma_dec": gamma_dec, "gamma_f": gamma_f}
    )
    equal |= plain({"symbols": symbols, "feedback_symbols": feedback_symbols})
    shared = plain({"q": q, "s": s})
    if schedule is None:
        rounds = _equal_rounds(study, equal)
    elif equal:
        raise InputError(f"schedule and {', '.join(equal)} both describe the rounds; give one")
    else:
        given = read_schedule(schedule)
        shared = {key: given[key] for key in ("q", "s") if key in given} | shared
        rounds = _scheduled_rounds(study, given["schedule"])
    numbers = {key: number(value, key) for key, value in shared.items()}
    design = validated(Design, {"schedule": rounds, **numbers}, "")
    if fault := study.channel.span_fault(study.channel.free_timing.timeline(rounds)[-1].decoded):
        fewer = "" if schedule else ". search.max_rounds sends fewer rounds"
        raise InputError(f"the design is too long: {fault}{fewer}")
    if design.s != 1 and study.code is not None:
        raise InputError("s: a real code is decoded with s = 1; omit it")
    if design.s != 1 and not study.channel.has_pilots:
        raise InputError(
            f"s is for channels with pilots; {study.channel.kind} has none, so omit it"
        )
    if design.s != 1 and study.requirement.bound != "tight":
        raise InputError('s: Theorem 1 fixes s = 1; omit it, or set requirement.bound = "tight"')
    return design


def _numbers(values: Mapping[str, Any], where: str) -> dict[str, Any]:
    return {
        key: number(value, field_name(where, key), whole=key in _COUNTS)
        for key, value in values.items()
    }


def _equal_rounds(study: Study, equal: Mapping[str, Any]) -> tuple[Round, ...]:
    channel, latency = study.channel, study.requirement.max_latency
    values = _in_uses(study, equal, "")
    if channel.feedback_n_f is not None:
        values.setdefault("n_f", channel.feedback_n_f)
    if "n" in values:
        values["n_tot"] = values.pop("n") + values.get("n_f", 0)
    needed = ["n_tot", "n_f", "gamma_dec"] if study.has_threshold else ["n_tot", "n_f"]
    missing = [key for key in needed if key not in values]
    if missing:
        flags = ", ".join("--" + key.replace("_", "-") for key in missing)
        raise InputError(f"the design lacks {', '.join(missing)}; give {flags}, or a schedule")
    n_tot, n_f = values.pop("n_tot"), values["n_f"]
    n_p = max(values.get("n_p", 0), 0) if channel.has_pilots else 0
    if n_f < 1 and channel.feedback_n_f != 0:
        raise InputError(f"n_f: {n_f} is too small; give at least 1, {FREE_FEEDBACK}")
    if not (count := study.equal_rounds_of(max(n_tot, 1))):
        raise InputError(
            f"n_tot: {n_tot} exceeds max_latency = {latency}, so no round fits; lower it"
        )
    if n_tot < n_f + channel.shortest_round(n_p):
        raise InputError(
            f"n_tot: {n_tot} leaves no room for data, as {round_needs(channel, n_f, n_p)}; "
            "raise n_tot, or lower the others"
        )

    return (_round(study, values | {"n": n_tot - n_f}, "", is_last=count == 1),) * count


def _scheduled_rounds(study: Study, given: Sequence[Mapping[str, Any]]) -> tuple[Round, ...]:
    rounds = []
    for position, entry in enumerate(given, start=1):
        where, is_last = f"schedule[round {position}]", position == len(given)
        keys = [*Round.model_fields, *SYMBOL_KEYS]
        check_keys(entry, keys, where, {"n_tot": "give n, which is n_tot - n_f"})
        values = _in_uses(study, entry, where)
        if is_last:
            values.setdefault("n_f", 0)
        elif study.channel.feedback_n_f is not None:
            values.setdefault("n_f", study.channel.feedback_n_f)
        rounds.append(_round(study, values, where, is_last=is_last))
        _check_version(study, rounds[-1].rv, position - 1, field_name(where, "rv"))
    total = study.channel.free_timing.timeline(rounds)[-1].known
    latency = study.requirement.max_latency
    if total > latency:
        raise InputError(
            f"schedule: its rounds take {total} channel uses{_with_waits(study, rounds)}, more "
            f"than max_latency = {latency}; shorten them or raise max_latency"
        )
    return tuple(rounds)


def _with_waits(study: Study, rounds: Sequence[Round]) -> str:
    """Names what a schedule takes beyond its own lengths."""
    timing, causes = study.channel.free_timing, []
    if timing.delay and len(rounds) > 1:
        causes.append(f"feedback_delay = {timing.delay}")
    if any((each.n_f + timing.delay) % timing.symbol for each in rounds[:-1]):
        causes.append("each round starting on a whole OFDM symbol")
    return f" with {' and '.join(causes)}" if causes else ""


def _in_uses(study: Study, values: Mapping[str, Any], where: str) -> dict[str, Any]:
    """``values`` as numbers, with ``symbols`` and ``feedback_symbols`` made ``n`` and ``n_f``."""
    numbers, unit = _numbers(values, where), study.channel.round_unit
    for key, in_uses in SYMBOL_KEYS.items():
        if key not in numbers:
            continue
        field, twin = field_name(where, key), "n_tot" if in_uses == "n" and not where else in_uses
        if not study.channel.has_grid:
            raise InputError(
                f"{field} needs an OFDM grid, and {study.channel.kind} has none; give {twin}"
            )
        if twin in numbers:
            raise InputError(f"{field} and {twin} state the same length; remove one")
        least, most = int(key == "symbols"), study.requirement.max_latency // unit
        if not least <= numbers[key] <= most:
            raise InputError(f"{field}: {numbers[key]:g} does not fit; give {least} to {most}")
        numbers[in_uses] = whole_uses(numbers.pop(key) * unit)
    return numbers


def _check_version(study: Study, rv: int | None, round_number: int, field: str) -> None:
    if rv is None:
        return
    if not study.has_versions:
        raise InputError(f'{field}: only [code] kind = "nr" has redundancy versions; omit it')
    if (stated := study.stated_version(round_number)) not in (None, rv):
        raise InputError(
            f"{field}: {rv} contradicts code.redundancy_versions, which gives this round "
            f"{stated}; omit one of them"
        )


def _round(study: Study, values: dict[str, Any], where: str, *, is_last: bool) -> Round:
    channel = study.channel

    def fault(key: str, message: str) -> InputError:
        return InputError(f"{field_name(where, key)}{message}")

    if not channel.needs_gamma_f or values.get("n_f") == 0:
        values.pop("gamma_f", None)
    if not study.has_threshold:
        values["gamma_dec"] = 0.0
    if values.get("rv", 0) not in range(4):
        raise fault("rv", f": {values['rv']} is no redundancy version; give 0, 1, 2 or 3")
    each = validated(Round, values, where)
    if each.n_f == 0 and not is_last and channel.feedback_n_f != 0:
        raise fault(
            "n_f",
            f": only the last round may go without feedback; give at least 1, {FREE_FEEDBACK}",
        )
    if each.n_f and channel.feedback_n_f not in (None, each.n_f):
        raise fault(
            "n_f",
            f": {each.n_f} contradicts channel.feedback_n_f = {channel.feedback_n_f}; omit it",
        )
    if channel.needs_pilots and each.n_p == 0:
        raise fault("n_p", f": {channel.kind} needs pilots to estimate its fading; give 1 or more")
    if each.n_p and not channel.has_pilots:
        raise fault("n_p", f": {channel.kind} has no pilots; omit it")
    if unfit := channel.pilot_fault(each.n_p):
        raise fault("n_p", f": {unfit}")
    if each.n % (unit := channel.round_unit):
        # Equal rounds are given by n_tot.
        feedback, below = 0 if where else each.n_f, each.n // unit * unit
        nearest = [n + feedback for n in (below, below + unit) if n]
        raise fault(
            "n" if where else "n_tot",
            f": {each.n} forward channel uses are not whole OFDM symbols of {unit} resource "
            f"elements; give {' or '.join(map(str, nearest))}",
        )
    if each.n < (shortest := channel.shortest_round(each.n_p)):
        cause = "leaves no room for data after pilots and header"
        if unit > 1 and each.n > channel.header_length:
            cause = f"is too short for n_p = {each.n_p}, as a symbol has at most {unit // 2} pilots"
        raise fault("n", f": {each.n} {cause}; give at least {shortest}")
    if channel.needs_gamma_f and each.gamma_f is None and not is_last:
        raise fault("gamma_f", " is missing; a noisy feedback link needs its ACK/NACK threshold")
    return each
