"""``snr_db = "required"``, which asks a command for the SNR instead of stating it."""

from collections.abc import Mapping
from typing import Any

from vlnsf_ray.errors import InputError
from vlnsf_ray.spec.command import Evaluate, FixedLength

# The SNR of such a study's channel. Each point that is measured gets its own.
STAND_IN_SNR_DB = 0.0


def asks_for_snr(channel: Mapping[str, Any]) -> bool:
    """Whether this ``[channel]`` table does."""
    value = channel.get("snr_db")
    words = [
        each for each in (value if isinstance(value, list) else [value]) if isinstance(each, str)
    ]
    is_asked = any(word.strip().lower() == "required" for word in words)
    if is_asked and isinstance(value, list):
        raise InputError('channel.snr_db: "required" cannot be part of a list; give it alone')
    return is_asked


def check_command(command: str, arguments: Mapping[str, Any]) -> None:
    """Refuse a command that has no one design whose SNR could be found."""
    has_length = command == FixedLength.name and {"blocklength", "symbols"} & arguments.keys()
    if command != Evaluate.name and not has_length:
        raise InputError(
            'channel.snr_db: "required" needs a given design; use evaluate, or fixed-length with '
            "--blocklength. To find a design, give an SNR"
        )
