"""Error messages that name the field, the cause and the cure."""

import difflib
import json
import re
from collections.abc import Collection, Iterable, Mapping
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from vlnsf_ray.errors import InputError
from vlnsf_ray.spec.other_tools import answer_to_key, answer_to_value

_TABLES = ("", "channel", "requirement", "search", "code")
_Model = TypeVar("_Model", bound=BaseModel)

# What people write for a name, where spelling alone would not lead to it.
_SYNONYMS = {
    "type": "kind",
    "model": "kind",
    "k": "bits",
    "payload": "bits",
    "deadline": "max_latency",
    "bler": "epsilon",
    "target": "epsilon",
    "pilots": "n_p",
    "antennas": "receive_antennas",
    "branches": "diversity_branches",
    "delay": "feedback_delay",
    "fading": "rayleigh",
    "bpsk": "biawgn",
    "4qam": "qpsk",
    "4-qam": "qpsk",
}
# A word that is less like a name than this is another concept, and no misspelling.
_LEAST_LIKENESS = 0.72
_UNITS = {"ns": "ns", "ms": "ms", "hz": "Hz", "khz": "kHz", "ghz": "GHz", "kmh": "km/h", "db": "dB"}
_ES_N0 = "Es/N0 + 3.01 dB on biawgn, whose noise is real, and Es/N0 itself on a complex channel"
# Keys for another quantity than the one they resemble. Renaming one would run another link.
_CONVERSIONS = (
    (r"es_?(/|over|to)?_?n[0o](_?db)?", "snr_db", f"is {_ES_N0}"),
    (
        r"eb_?(/|over|to)?_?n[0o](_?db)?|snr_?per_?bit(_?db)?",
        "snr_db",
        f"is {_ES_N0}. In dB, Es/N0 = Eb/N0 + 10·log10(bits / channel uses sent)",
    ),
    (r"rho|snr_?lin(ear)?", "snr_db", "is in dB: 10·log10 of a linear SNR"),
    (r"k(_?factor)?_?db", "k_factor", "is linear: 10^(dB / 10)"),
    (r"(payload_?)?bytes", "bits", "is 8 times the bytes"),
    (
        r"(max_?)?(latency|deadline)_?(s|[muµ]s|sec(onds)?)",
        "max_latency",
        "counts channel uses, and max_latency_ms milliseconds",
    ),
)
_LIMITS = {
    "greater_than": ("gt", "is too small; give more than"),
    "greater_than_equal": ("ge", "is too small; give at least"),
    "less_than": ("lt", "is too large; give less than"),
    "less_than_equal": ("le", "is too large; give at most"),
}


def shown(value: object) -> str:
    """``value`` much as a file spells it, cut to fit in a message."""
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    try:
        text = json.dumps(value, ensure_ascii=False, default=str)
    except (TypeError, ValueError):
        return "the value"
    return text if len(text) <= 60 else text[:57] + "..."


def suggestion(word: str, known: Collection[str]) -> str:
    """The cure for an unknown ``word``: the nearest known one, or else all of them."""
    if answer := answer_to_value(word):
        return f"{answer}. Choose from {', '.join(known)}"
    word = word[:100].strip().lower()
    # "32qam" is no misspelling of "256qam", nor "8psk" of "qpsk".
    digits = re.findall(r"\d+", word)
    alike = [name for name in known if not digits or re.findall(r"\d+", name) == digits]
    nearest = (
        [name for name in known if name == _SYNONYMS.get(word)]
        or [name for name in alike if sorted(name) == sorted(word)]
        or difflib.get_close_matches(word, alike, n=1, cutoff=_LEAST_LIKENESS)
        or [name for name in known if len(word) > 2 and name.startswith(word)]
    )
    if not nearest:
        return f"choose from {', '.join(known)}"
    unit = _UNITS.get(nearest[0].rpartition("_")[2])
    is_unsaid = unit and not word.endswith(nearest[0].rpartition("_")[2])
    return f'did you mean "{nearest[0]}"?' + (f" It is in {unit}." if is_unsaid else "")


def check_keys(
    table: Iterable[str],
    known: Collection[str],
    where: str,
    elsewhere: Mapping[str, str] | None = None,
) -> None:
    """Refuse a key outside ``known``. ``elsewhere`` has the cures for keys of other tables."""
    for key in table:
        if key not in known:
            cures = elsewhere or {}
            cure = cures.get(key) or _conversion(key, known, cures)
            # The keys of a round are not those of a study file.
            cure = cure or (where in _TABLES and answer_to_key(key)) or suggestion(key, known)
            raise InputError(f"{field_name(where, key[:60])}: unknown key; {cure}")


def _conversion(key: str, known: Collection[str], elsewhere: Mapping[str, str]) -> str | None:
    """The cure for a key that has to be converted, and not only renamed."""
    word = key[:100].strip().lower()
    link = "feedback_" if word.startswith("feedback_") else ""
    for pattern, name, rule in _CONVERSIONS:
        meant = link + name
        if re.fullmatch(pattern, word.removeprefix(link)) and meant in {*known, *elsewhere}:
            cure = f"convert it to {meant}, which {rule}"
            return cure if meant in known else f"{cure}; {elsewhere[meant]}"
    return None


def field_name(where: str, key: str) -> str:
    return f"{where}.{key}" if where and key else where or key


def validated(model: type[_Model], values: Mapping[str, Any], where: str) -> _Model:
    """``model`` built from ``values``, or an InputError with a line for each fault."""
    try:
        return model.model_validate(values)
    except ValidationError as error:
        # A field that is a word or a list fails as both; the later fault is the list's.
        faults = {fault["loc"][:1]: fault for fault in error.errors()}
        raise InputError("\n".join(_describe(f, where) for f in faults.values())) from None


def _describe(fault: Mapping[str, Any], where: str) -> str:
    field = field_name(where, str(fault["loc"][0]) if fault["loc"] else "")
    if fault["type"] == "missing":
        return f"{field} is missing; add it"
    if fault["type"] == "value_error":
        return f"{field}: {fault['ctx']['error']}"
    value = shown(fault["input"])
    if fault["type"] in _LIMITS:
        limit, words = _LIMITS[fault["type"]]
        return f"{field}: {value} {words} {shown(fault['ctx'][limit])}"
    if fault["type"] == "finite_number":
        return f"{field}: {value} is not finite; give a finite number"
    return f"{field}: {value} cannot be used; {fault['msg'].replace('Input', 'it', 1)}"
