"""TOML and JSON files, as editors on any system save them."""

import codecs
import json
import os
import re
import tomllib
from contextlib import suppress
from pathlib import Path
from typing import Any

from vlnsf_ray.errors import InputError

MAX_FILE_BYTES = 1_000_000

# UTF-32 comes first: its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LITERAL = re.compile(r"\b0(o[0-7](_?[0-7])*|b[01](_?[01])*|x[\da-fA-F](_?[\da-fA-F])*)\b")
_UNDECODABLE = "\ufffd"
_CURES = (
    ("[“”‘’„]", 'replace the curly quotes with straight ones (")'),
    ("[−–—]", "replace the typographic dash with a plain minus (-)"),
    ("[\u00a0\u2000-\u200d\u202f\u2060\ufeff]", "retype the line: it holds an invisible character"),
    (_UNDECODABLE, "save the file as UTF-8"),
    ("^```", "remove the Markdown fence around the text"),
)
_JSON_CURES = (
    (r"(^|\s)(//|/\*|#)", "remove the comment, as JSON has none"),
    (r"^\s*[]}]|,\s*[]}]", "check for a comma before a closing bracket"),
    (r":\s*inf", 'write infinity in quotes, as "inf"'),
    (r"'|[{,]\s*[A-Za-z]|^\s*[A-Za-z]", 'put keys and text in double quotes (")'),
)
_TOML_CURES = (
    (r"=\s*-?\d+,\d", "write decimals with a point (0.5), and lists in brackets ([0, 5])"),
    (r"=\s*-?[\d.]+\s*[a-df-zA-DF-Z%]", "give the number without a unit"),
    (r"=\s*-?\.\d", "write a digit before the decimal point (0.5)"),
    (r"\d\s*(\^|\*\*)", "write powers of ten as 1e-5"),
    (r"=\s*(True|False|Inf|INF|Infinity)\b", "write true, false and inf in lower case"),
    (r"=\s*[A-Za-z]", 'put text in quotes, as in kind = "biawgn"'),
    (r"^\s*\w+\s*:", "write key = value; the file must be TOML or JSON"),
)


def read_text(path: str | os.PathLike[str]) -> str:
    """The file's text with plain newlines. Bytes that are not UTF-8 become U+FFFD."""
    try:
        with Path(path).expanduser().open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except FileNotFoundError:
        raise InputError(
            f"{path}: no such file; check the path (`vlnsf init` writes a study file)"
        ) from None
    except IsADirectoryError:
        raise InputError(f"{path} is a folder; give a TOML or JSON file") from None
    except (OSError, ValueError, RuntimeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path} cannot be read ({cause}); check the path") from None
    if len(data) > MAX_FILE_BYTES:
        raise InputError(
            f"{path} is larger than the limit of 1 MB; write long lists as {{start, stop, step}}"
        )
    text = data.decode(_encoding_of(data), errors="replace")
    # DOS editors end a file with Ctrl-Z, and fixed-size writers pad it with zeros.
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"{path} is not a text file; give a TOML or JSON file")
    return re.sub(r"\r+\n?", "\n", text)


def _encoding_of(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Both formats open with an ASCII character, so UTF-16 without a mark shows a zero byte.
    if data[:1] == b"\0":
        return "utf-16-be"
    return "utf-16-le" if data[1:2] == b"\0" else "utf-8"


def parse_text(text: str, origin: str) -> Any:
    """The data in ``text``, which is JSON if it opens like JSON and TOML otherwise."""
    if not text.strip():
        raise InputError(f"{origin} is empty; `vlnsf init` writes a study file to start from")
    is_json = re.match(r"\s*(\{|\[\s*[\[\]{\d])", text) is not None
    try:
        data = json.loads(text, object_pairs_hook=_unique) if is_json else parse_toml(text)
        # Comments may be in any code page, but a value must not be guessed at.
        garbled = _UNDECODABLE in text and _UNDECODABLE in repr(data)
    except RecursionError:
        raise InputError(f"{origin} is nested too deeply; remove the extra brackets") from None
    except ValueError as error:
        raise InputError(_syntax_message(text, origin, is_json, error)) from None
    if garbled:
        raise InputError(f"{origin} has text in an unknown encoding; save the file as UTF-8")
    return data


class WrittenInteger(int):
    """A generator that TOML gave as an integer. ``octal_digits`` is "133" for 133 and 0o133."""

    octal_digits: str


def parse_toml(text: str, generators: tuple[str, ...] = ("code", "generators")) -> dict[str, Any]:
    """The data in ``text``. Integers in lists at the keys ``generators`` keep their spelling."""
    data = tomllib.loads(text)
    if found := _lists_at(data, generators):
        with suppress(LookupError, ValueError):
            # tomllib gives only the value, so the text is read again with its literals in octal.
            respelt = tomllib.loads(_LITERAL.sub(lambda match: f"{int(match[0], 0):o}", text))
            for values, written in zip(found, _lists_at(respelt, generators), strict=True):
                for place, digits in enumerate(written):
                    if type(values[place]) is int:
                        values[place] = WrittenInteger(values[place])
                        values[place].octal_digits = str(digits)
    return data


def _lists_at(data: Any, keys: tuple[str, ...]) -> list[list[Any]]:
    """The lists that ``keys`` lead to, through each table of any list on the way."""
    if not keys:
        return [data] if isinstance(data, list) else []
    tables = [each for each in (data if isinstance(data, list) else [data]) if type(each) is dict]
    return [found for table in tables for found in _lists_at(table.get(keys[0]), keys[1:])]


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise ValueError(f'"{key}" is given twice')
        table[key] = value
    return table


def _syntax_message(text: str, origin: str, is_json: bool, error: ValueError) -> str:
    message = f"{origin} is not valid {'JSON' if is_json else 'TOML'}: {error}"
    lines = text.rstrip().split("\n")
    place = re.search(r"line (\d+)", str(error))
    if place is None and "end of document" not in str(error):
        return message
    line = lines[min(int(place[1]), len(lines)) - 1 if place else -1][:200]
    if re.search("overwrite|twice", str(error)):
        cure = "give each key and table once"
        if re.match(r"\s*\[+\s*code\s*\]", line):
            cure = "for several codes, head each with [[code]]"
    else:
        setting = line if is_json else line.partition("#")[0]
        cures = _CURES + (_JSON_CURES if is_json else _TOML_CURES)
        cure = next((c for pattern, c in cures if re.search(pattern, setting)), "correct the line")
    return f"{message}; {cure}\n    {line.strip()}"
