"""What a row asks: its settings, with their names and units, as labels and as a question."""

import json
import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from vlnsf_ray.readers.code_names import code_labels, name_code
from vlnsf_ray.store.schema import GRANT_CHANNELS
from vlnsf_ray.wording.numbers import milliseconds, number

Row = Mapping[str, Any]
Setting = float | int | str | None


class _Words(NamedTuple):
    """``phrase`` has {} for the value, and {s} for the ending of a plural."""

    name: str
    unit: str = ""
    # How a question puts it, if not as the name, the value and the unit.
    phrase: str = ""


_USES = "channel uses"
_WORDS = {
    "channel": _Words("channel", phrase="{} channel"),
    "snr_db": _Words("SNR", "dB"),
    "feedback_snr_db": _Words("feedback SNR", "dB"),
    "bits": _Words("payload", "bits", "{} bit{s}"),
    "max_latency": _Words("latency limit", _USES, "within {} channel uses"),
    "max_latency_ms": _Words("latency limit", "ms"),
    "target_epsilon": _Words("target ε", phrase="error probability at most {}"),
    "period_ms": _Words("period", "ms", "a packet every {} ms"),
    "code": _Words("code", phrase="code: {}"),
    "k_factor": _Words("K-factor"),
    "blocks_per_round": _Words("blocks a round", phrase="{} blocks a round"),
    "crossover": _Words("crossover probability"),
    "feedback_crossover": _Words("feedback crossover probability"),
    "erasure": _Words("erasure probability"),
    "feedback_erasure": _Words("feedback erasure probability"),
    "feedback_p_sc": _Words("P[ACK→NACK]", phrase="{} of ACKs missed"),
    "feedback_p_cs": _Words("P[NACK→ACK]", phrase="{} of NACKs misread"),
    "feedback_n_f": _Words("feedback length", _USES, "feedback length {} use{s}"),
    "receive_antennas": _Words("receive antennas", phrase="{} receive antenna{s}"),
    "feedback_antennas": _Words("feedback antennas", phrase="{} feedback antenna{s}"),
    "diversity_branches": _Words("diversity branches", phrase="{} lasting fade{s}"),
    "feedback_delay": _Words("feedback delay", _USES, "feedback delay {} use{s}"),
    "header_uses": _Words("header", _USES, "header {} use{s}"),
    "uses_per_ms": _Words("channel uses a ms", phrase="{} uses a ms"),
    "delays_ns": _Words("tap delays in ns"),
    "powers_db": _Words("tap powers in dB"),
    "delay_spread_ns": _Words("delay spread", "ns"),
    "doppler_hz": _Words("Doppler", "Hz"),
    "subcarrier_spacing_khz": _Words("subcarrier spacing", "kHz"),
    "resource_blocks": _Words("resource blocks", phrase="{} resource block{s}"),
    "resource_block_spacing": _Words("resource block spacing"),
    "mcs_table": _Words("MCS table"),
    "dmrs_additional_position": _Words("additional DMRS position"),
    "processing_capability": _Words("processing capability"),
    "gnb_processing_symbols": _Words("gNB processing", "symbols"),
    "control_symbols": _Words("PDCCH length", "symbols", "PDCCH of {} symbol{s}"),
    "occasion_symbols": _Words("occasion spacing", "symbols", "an occasion every {} symbols"),
    "tdd_pattern": _Words("TDD pattern"),
    "special_slot": _Words("special slot"),
    "arrival_symbol": _Words("arrival symbol"),
    "configured_grant": _Words("configured grant"),
    "grant_loss": _Words("grant loss"),
    "full_power_prbs": _Words("PRBs at full power", phrase="full power on {} PRB{s}"),
}
_CHOICES: dict[str, dict[Setting, str]] = {
    "channel": {
        "biawgn": "bi-AWGN",
        "awgn": "AWGN",
        "rayleigh": "Rayleigh",
        "rician": "Rician",
        "bsc": "BSC",
        "bec": "BEC",
        "tdl": "TDL",
        "pdsch": "PDSCH",
        "pusch": "PUSCH",
    },
    "modulation": {
        "qpsk": "QPSK",
        **{f"{points}qam": f"{points}-QAM" for points in (16, 64, 256)},
        "gaussian": "Gaussian",
    },
    "estimator": {"lmmse": "LMMSE"},
    "objective": {
        "service_time": "service time",
        "receiver_latency": "receiver latency",
        "airtime": "airtime",
        "delivery_time": "delivery time",
    },
    "bound": {"theorem1": "Theorem 1", "tight": "tight"},
    "feedback_snr_db": {math.inf: "noiseless"},
}
# Values that have a phrase of their own.
_PHRASES: dict[tuple[str, Setting], str] = {
    ("feedback_snr_db", math.inf): "noiseless feedback",
    ("feedback_n_f", 0): "free feedback",
    **{("objective", key): f"least {name}" for key, name in _CHOICES["objective"].items()},
    **{("modulation", key): f"{name} inputs" for key, name in _CHOICES["modulation"].items()},
    ("estimator", "lmmse"): "LMMSE estimates",
    ("estimator", "averaged"): "averaged estimates",
    ("estimator", "perfect"): "perfect estimates",
    ("bound", "theorem1"): "Theorem 1",
    ("bound", "tight"): "tight bound",
}
_GOES_WITHOUT_SAYING = {
    "objective": "service_time",
    "bound": "theorem1",
    "blocks_per_round": 1,
    "resource_block_spacing": 1,
    "control_symbols": 1,
    "occasion_symbols": 2,
    "arrival_symbol": 0,
    "grant_loss": 0,
}

_CHANNEL = ("channel", "snr_db", "feedback_snr_db")
_REQUIREMENT = ("bits", "max_latency", "target_epsilon", "objective", "bound", "period_ms")
_TIMING = ("header_uses", "uses_per_ms")
_SCHEDULING = (
    *("mcs_table", "mapping", "dmrs_additional_position", "processing_capability", "tdd_pattern"),
    *("gnb_processing_symbols", "control_symbols", "occasion_symbols", "special_slot"),
    *("arrival_symbol", "configured_grant", "grant_loss", "full_power_prbs"),
)
_LONGEST_LINE = 100
# The starts of the settings that play no part in a code that is sent once.
NOT_IN_A_BASELINE = ("feedback_", "header_uses", "objective", "bound")


def settings_of(row: Row) -> dict[str, Any]:
    """What a row asks, with the channel's own parameters as keys of their own."""
    settings = {key: row[key] for key in _CHANNEL}
    for name, value in json.loads(row["channel_parameters"] or "{}").items():
        # A user's channel may have a parameter called "bits" of its own.
        is_taken = name in (*_CHANNEL, *_REQUIREMENT, "code", "seed")
        is_plain = isinstance(value, int | float | str) and not isinstance(value, bool)
        settings[f"channel.{name}" if is_taken else name] = value if is_plain else json.dumps(value)
    settings |= {key: row.get(key) for key in _REQUIREMENT}
    settings["code"] = row["code"] and name_code(row["code"]).full
    return {key: value for key, value in settings.items() if value is not None}


def settings_of_all(rows: Iterable[Row]) -> list[dict[str, Any]]:
    """As ``settings_of``, with each code named as it has to be beside those of the other rows."""
    asked = [(settings_of({**row, "code": None}), row["code"]) for row in rows]
    labels = code_labels((tuple(each.items()), code) for each, code in asked if code)
    return [each | {"code": labels[code]} if labels else each for each, code in asked]


def _words(setting: str) -> _Words:
    return _WORDS.get(setting, _Words(setting))


def name_of(setting: str) -> str:
    return _words(setting).name


def axis_label(setting: str) -> str:
    """The name and the unit, as in "SNR [dB]"."""
    name, unit, _ = _words(setting)
    return f"{name} [{unit}]" if unit else name


def value_of(setting: str, value: Setting, *, unit: bool = False, digits: int = 6) -> str:
    if value in _CHOICES.get(setting, {}):
        return _CHOICES[setting][value]
    has_unit = unit and _words(setting).unit and not isinstance(value, str)
    return f"{number(value, digits)} {_words(setting).unit}" if has_unit else number(value, digits)


def time_label(objectives: Iterable[str]) -> str:
    """What the minimised time is called."""
    distinct = set(objectives)
    if len(distinct) == 1:
        return f"average {value_of('objective', distinct.pop())}"
    return "minimised average time"


def _label(setting: str, value: Setting, digits: int) -> str:
    named = f"{name_of(setting)} {value_of(setting, value, unit=True, digits=digits)}"
    return _PHRASES.get((setting, value), named)


def describe(settings: Mapping[str, Setting], names: Iterable[str]) -> str:
    """The named settings as a label, as in "SNR 3 dB, noiseless feedback"."""
    given = (name for name in names if settings.get(name) is not None)
    return ", ".join(_label(name, settings[name], 4) for name in given)


def question(settings: Row) -> list[str]:
    """The link, with its feedback apart if that is long, what is required of it, and any code."""
    phrases = {key: _phrase(key, value) for key, value in settings.items()}
    if "max_latency" in settings and "uses_per_ms" in settings:
        deadline = settings["max_latency"] / settings["uses_per_ms"]
        if settings.get("channel") in GRANT_CHANNELS and {"resource_blocks", "mapping"} <= {
            *settings
        }:
            symbols = settings["max_latency"] // (12 * settings["resource_blocks"])
            phrases |= {"max_latency": f"within {symbols} symbols", "uses_per_ms": ""}
        phrases["max_latency"] += f" ({milliseconds(deadline)})"
    lines = ["", "", "", ""]
    for key in filter(phrases.get, phrases):
        is_of_protocol = key.startswith("feedback_") or key in (*_TIMING, *_SCHEDULING)
        topic = 2 if key in _REQUIREMENT else int(is_of_protocol)
        topic = 3 if key == "code" else topic
        lines[topic] += f", {phrases[key]}" if lines[topic] else phrases[key]
    if len(link := ", ".join(filter(None, lines[:2]))) <= _LONGEST_LINE:
        lines[:2] = [link]
    return [line for line in lines if line]


def _phrase(setting: str, value: Setting) -> str:
    if _GOES_WITHOUT_SAYING.get(setting) == value:
        return ""
    if (setting, value) in _PHRASES or not (phrase := _words(setting).phrase):
        return _label(setting, value, 6)
    return phrase.format(number(value, 6), s="" if value == 1 else "s")
