"""Changes laid over a study file: ``--set channel.snr_db=3``, or keyword arguments."""

from collections.abc import Mapping
from typing import Any

from vlnsf_ray.errors import InputError
from vlnsf_ray.spec.files import parse_toml
from vlnsf_ray.spec.messages import shown
from vlnsf_ray.spec.values import plain


def apply_override(document: dict[str, Any], override: str) -> None:
    """Set one dotted key of ``document`` from ``key=value``, where the value is TOML or a word."""
    dotted, equals, text = override.partition("=")
    *tables, key = path = [word.strip() for word in dotted.split(".")]
    if not (equals and text.strip() and all(path)) or len(path) > 3:
        raise InputError(f"--set {shown(override)}: write KEY=VALUE, as in --set channel.snr_db=3")
    value = _parse_value(text.strip(), path)
    is_text = path == ["name"] and not isinstance(value, str)
    value = text.strip() if is_text else plain(value, dotted)
    if tables == ["code"]:
        merge(document, {"code": {key: value}})
        return
    table = document
    for name in tables:
        if not isinstance(table.get(name), dict):
            table[name] = {}
        table = table[name]
    table[key] = value


def _parse_value(text: str, path: list[str]) -> object:
    generators = ("value",) if path == ["code", "generators"] else ("value", "generators")
    try:
        (value,) = parse_toml(f"value = {text}", generators).values()
    except (ValueError, RecursionError):
        # A shell strips the quotes from ["theorem1", "tight"].
        if text.startswith("[") and text.endswith("]"):
            return [word.strip() for word in text[1:-1].split(",")]
        return text
    return value


def merge(document: dict[str, Any], changes: Mapping[str, Any]) -> None:
    """Lay ``changes`` over ``document``, key by key within each table.

    A key goes to each of several ``[[code]]`` tables, but a ``kind`` replaces them all.
    """
    for name, value in changes.items():
        old = document.get(name)
        if isinstance(value, dict) and isinstance(old, dict):
            old.update(value)
        elif isinstance(value, dict) and "kind" not in value and name == "code" and _tables(old):
            document[name] = [each | value for each in document[name]]
        else:
            document[name] = value


def _tables(value: object) -> bool:
    return isinstance(value, list) and all(isinstance(each, dict) for each in value)
