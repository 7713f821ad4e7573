"""From a study file, or a mapping of the same shape, to the studies it asks for."""

import logging
import math
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from vlnsf_ray.errors import InputError
from vlnsf_ray.spec.channel import CHANNELS, ChannelSpec
from vlnsf_ray.spec.code import CodeSpec, read_codes, settle_spelling
from vlnsf_ray.spec.deadline import (
    DEADLINE_IN_MS,
    expand_requirements,
    in_users_units,
    read_requirement_axes,
)
from vlnsf_ray.spec.files import parse_text, read_text
from vlnsf_ray.spec.messages import check_keys, shown, validated
from vlnsf_ray.spec.objects import plain_document
from vlnsf_ray.spec.other_tools import answer_to_key
from vlnsf_ray.spec.overrides import apply_override, merge
from vlnsf_ray.spec.own_code import PackedSampler
from vlnsf_ray.spec.required import STAND_IN_SNR_DB, asks_for_snr
from vlnsf_ray.spec.search_space import check_code, check_search_space
from vlnsf_ray.spec.studies import Campaign, own_code_of
from vlnsf_ray.spec.study import Requirement, Search, Study
from vlnsf_ray.spec.sweeps import SweptValues, listed
from vlnsf_ray.spec.tables import GRANT_AXES, expand, read_axes, read_search
from vlnsf_ray.spec.values import number

MAX_STUDIES = 100_000
MAX_NAME_LENGTH = 200
_MOST_DOUBTS = 4

StudyInput = str | os.PathLike[str] | Mapping[str, Any] | None

_TABLES = ("channel", "requirement", "search")
_KEYS_OF_SOME_CHANNELS = (
    *("snr_db", "feedback_snr_db", "k_factor", "blocks_per_round", "modulation"),
    *("receive_antennas", "feedback_antennas", "diversity_branches"),
    *("profile", "delay_spread_ns", "delays_ns", "powers_db", "doppler_hz", "estimator"),
    *("subcarrier_spacing_khz", "resource_blocks", "resource_block_spacing"),
    *("speed_kmh", "carrier_ghz"),
    *("mcs_table", "mapping", "tdd_pattern", "grant_loss", "processing_capability"),
)
_KEYS_OF_FREE_ROUNDS = (
    "n_tot",
    "n_f",
    "n_p",
    "s",
    "feedback_symbols",
    "multiple_of",
    "strategy",
    "trials",
)
_REQUIREMENT_KEYS = (*Requirement.model_fields, DEADLINE_IN_MS)
_HOMES = {
    **dict.fromkeys(("name", "seed"), "it belongs at the top, before the first table"),
    **{
        key: f"it belongs in [{table}], as {table}.{key}"
        for table, keys in (
            ("channel", ("kind", "snr_db", "feedback_snr_db", *ChannelSpec.model_fields)),
            ("requirement", _REQUIREMENT_KEYS),
            ("search", Search.model_fields),
            ("code", ("generators", "termination", "memory", "puncture", "rotate_repeats")),
        )
        for key in keys
        if not answer_to_key(key)
    },
}


def load_campaign(
    source: StudyInput,
    *,
    overrides: Sequence[str] = (),
    changes: Mapping[str, Any] | None = None,
    sampler: PackedSampler | None = None,
) -> Campaign:
    """Read and validate a campaign, or raise InputError.

    ``changes`` has the shape of a study file and is laid over ``source``; then come
    ``overrides``, each written as ``channel.snr_db=3``.
    """
    document, text, default_name = _read(source)
    merge(document, plain_document(changes or {}))
    for override in overrides:
        apply_override(document, override)
    check_keys(document, ("name", "seed", *_TABLES, "code"), "", _HOMES)
    name = _read_name(document.get("name", default_name))
    studies = _studies(document, sampler)
    if "code" in document:
        settle_spelling(document["code"])
    _warn_of_units(studies)
    own_code = own_code_of(studies, sampler)
    return Campaign(name, studies, document | {"name": name}, text, "name" in document, own_code)


def _warn_of_units(studies: Sequence[Study]) -> None:
    """Before any work is done. Each row says so too."""
    parts = {id(part): part for each in studies for part in (each.channel, each.requirement)}
    doubts = dict.fromkeys(doubt for part in parts.values() for doubt in part.unit_doubts)
    for doubt in list(doubts)[:_MOST_DOUBTS]:
        logging.getLogger("vlnsf_ray").warning("%s", doubt)


def _read(source: StudyInput) -> tuple[dict[str, Any], str | None, str]:
    if source is None or isinstance(source, Mapping):
        return plain_document(source or {}), None, "study"
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"{shown(source)} is not a study; give a file's path or a dictionary")
    text = read_text(source)
    data = parse_text(text, str(source))
    if not isinstance(data, dict):
        raise InputError(f"{source} holds a list; a study is one object with channel, requirement")
    return plain_document(data), text, name_of_file(source)


def name_of_file(path: str | os.PathLike[str]) -> str:
    """The name of a campaign whose file gives none."""
    stem = "".join(c if c.isprintable() else "_" for c in Path(path).stem[:MAX_NAME_LENGTH])
    return stem.strip() or "study"


def _read_name(name: object) -> str:
    if not isinstance(name, str):
        raise InputError(f"name: {shown(name)} is not text; put it in quotes")
    if not 0 < len(name.strip()) <= MAX_NAME_LENGTH:
        raise InputError(f"name: {shown(name)} cannot be used; give 1 to 200 characters")
    if re.search("[\0-\x1f\x7f-\x9f\ud800-\udfff]", name):
        raise InputError(f"name: {name!a} holds a control character; give one line of text")
    return name.strip()


def _table(document: Mapping[str, Any], name: str) -> dict[str, Any]:
    if name not in document and name != "search":
        raise InputError(f"[{name}] is missing; add it (`vlnsf init` writes an example)")
    table = document.get(name, {})
    if not isinstance(table, dict):
        raise InputError(
            f"{name}: {shown(table)} is not a table; write [{name}] with its keys below it "
            "(in Python or JSON, a dictionary)"
        )
    return dict(table)


def _studies(document: dict[str, Any], sampler: PackedSampler | None) -> tuple[Study, ...]:
    channel_table, requirement_table, search_table = (_table(document, name) for name in _TABLES)
    kind = CHANNELS.require(channel_table.pop("kind", None))
    keys = sorted(kind.model_fields, key=lambda key: key in ChannelSpec.model_fields)
    listed_keys = [key for key in keys if kind.has_grid or not key.endswith("_symbols")]
    foreign = {
        key: f"the {kind.kind} channel takes {', '.join(listed_keys)}"
        for key in _KEYS_OF_SOME_CHANNELS
    }
    check_keys(channel_table, ["kind", *keys], "channel", _HOMES | foreign)
    check_keys(requirement_table, _REQUIREMENT_KEYS, "requirement", _HOMES)
    check_keys(search_table, Search.model_fields, "search", _HOMES)
    if kind.has_grants:
        _with_defaults_of_grants(document, requirement_table, search_table)
    else:
        stated = [f"search.{key}" for key in GRANT_AXES if key in search_table]
        stated += ["requirement.period_ms"] if "period_ms" in requirement_table else []
        if stated:
            raise InputError(
                f"{stated[0]} applies to pdsch and pusch, not to {kind.kind}; remove it"
            )
    if finds_snr := asks_for_snr(channel_table):
        channel_table["snr_db"] = STAND_IN_SNR_DB

    channel_axes = read_axes(kind, channel_table, "channel")
    requirement_axes = read_requirement_axes(requirement_table)
    codes: Sequence[CodeSpec | None] = (
        read_codes(document["code"]) if "code" in document else [None]
    )
    _check_size({"code": listed(list(codes)), **channel_axes, **requirement_axes})
    channels = expand(kind, channel_axes, "channel")
    # A deadline in milliseconds is another number of channel uses at each rate.
    by_rate: dict[float | None, list[ChannelSpec]] = {}
    for channel in channels:
        by_rate.setdefault(channel.uses_per_ms, []).append(channel)
    requirements = {rate: expand_requirements(requirement_axes, by_rate[rate]) for rate in by_rate}
    first = requirements[channels[0].uses_per_ms]

    searches = _searches(search_table, kind, {each.bound for each in first})
    if kind.has_grants:
        _check_grant_search(kind, searches["tight"], first, sampler is not None)
    for rate, alike in () if kind.has_grants else by_rate.items():
        with in_users_units(document, rate):
            check_search_space(
                searches["tight"], alike, {r.max_latency for r in requirements[rate]}
            )
    for code in codes:
        check_code(code, searches["tight"], channels, {each.bits for each in first})
    seed = number(document.get("seed", 0), "seed", whole=True)
    validated(Study, {"channel": channels[0], "requirement": first[0], "seed": seed}, "")
    if sampler and searches["tight"].strategy == "grid":
        raise InputError('sampler and search.strategy = "grid" both choose the trials; remove one')
    return tuple(
        Study(
            channel=channel,
            requirement=each,
            search=searches[each.bound],
            seed=int(seed),
            code=code,
            finds_snr=finds_snr,
            sampler=sampler.pickled if sampler else None,
            sampler_key=sampler.key if sampler else None,
        )
        for code in codes
        for channel in channels
        for each in requirements[channel.uses_per_ms]
    )


def _with_defaults_of_grants(
    document: dict[str, Any], requirement: dict[str, Any], search: dict[str, Any]
) -> None:
    """Grants have the code ``nr``, and by default unequal rounds of least airtime."""
    requirement.setdefault("objective", "airtime")
    search.setdefault("rounds", "variable")
    codes = document.setdefault("code", {})
    for table in codes if isinstance(codes, list) else [codes]:
        if isinstance(table, dict):
            table.setdefault("kind", "nr")


def _check_grant_search(
    kind: type[ChannelSpec], search: Search, requirements: Sequence[Requirement], has_sampler: bool
) -> None:
    stated = search.model_dump(exclude_defaults=True)
    for key in _KEYS_OF_FREE_ROUNDS:
        if key in stated:
            raise InputError(
                f"search.{key} does not apply to {kind.kind}, whose search takes symbols, "
                f"{', '.join(GRANT_AXES)}; remove it"
            )
    if has_sampler:
        raise InputError(f"sampler: it draws equal rounds, and {kind.kind} has grants; omit it")
    if any(each.bound == "tight" for each in requirements):
        raise InputError(
            f"requirement.bound: on {kind.kind} a block that fails its CRC is lost, and is never "
            "guessed; remove it"
        )


def _check_size(axes: Mapping[str, SweptValues]) -> None:
    if math.prod(axis.count for axis in axes.values()) > MAX_STUDIES:
        sizes = " × ".join(
            f"{key} ({axis.count:,} values)" if axis.count < 10**15 else f"{key} (over 1e15 values)"
            for key, axis in axes.items()
            if axis.count > 1
        )
        raise InputError(
            f"the sweep over {sizes} has more than {MAX_STUDIES:,} studies; "
            "use coarser steps, or split it into several files"
        )


def _searches(
    table: Mapping[str, Any], kind: type[ChannelSpec], bounds: set[str]
) -> dict[str, Search]:
    """The search under each bound. Theorem 1 fixes s, also in a campaign that compares bounds."""
    for key in ("n_p", "s"):
        if str(table.get(key, "any")).strip().lower() != "any" and not kind.has_pilots:
            raise InputError(
                f"search.{key} applies to channels with pilots, and {kind.kind} has none; remove it"
            )
    search = read_search(table)
    for key, in_uses in (("symbols", "n_tot"), ("feedback_symbols", "n_f")):
        if getattr(search, key) != "any" and not kind.has_grid:
            raise InputError(
                f"search.{key} needs an OFDM grid, and {kind.kind} has none; give search.{in_uses}"
            )
        if getattr(search, key) != "any" and getattr(search, in_uses) != "any":
            raise InputError(f"search.{key} and search.{in_uses} both limit one length; remove one")
    if search.s != "any" and "tight" not in bounds:
        raise InputError(
            'search.s: Theorem 1 fixes s = 1; remove it, or set requirement.bound = "tight"'
        )
    return {"tight": search, "theorem1": search.model_copy(update={"s": "any"})}
