"""Parsing of generator polynomials, with checks for notations that may mean another code."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from vlnsf_ray.codes._polynomials import common_factor
from vlnsf_ray.spec.files import WrittenInteger
from vlnsf_ray.spec.messages import shown

MAX_GENERATORS = 16
MEMORIES = range(2, 11)

_RECURSIVE_KEYS = r"feed_?back.*|(is_)?(recursive|systematic)|rsc|denominator"
_INVERTING_KEYS = r"(inver[st]|complement|negate).*"
_SAME_CODEWORDS = "have the same codewords, and so the same frame error rate"
_SAME_DISTANCES = "inverting an output changes no distance between codewords"


def read_generators(values: object) -> tuple[str, ...]:
    """The generators as strings of octal digits. Raises a ValueError that says what to change."""
    if not isinstance(values, list | tuple) or not 2 <= len(values) <= MAX_GENERATORS:
        raise ValueError(
            f"{shown(values)} is not a list of 2 to {MAX_GENERATORS} generators; "
            'give one such as ["133", "171"]'
        )
    _refuse_other_encoders([_digits(value) for value in values])
    taps = [_read_generator(value) for value in values]
    if fault := _fault(taps):
        other = _as_binary(taps) or _as_padded(taps)
        raise ValueError(f"{_listed(taps)} {fault}" + (f". {other}" if other else ""))
    return tuple(f"{each:o}" for each in taps)


def doubts(values: Sequence[object]) -> list[str]:
    """Warnings for generators that are valid in octal, but may be meant in another notation."""
    taps, found = [_read_generator(value) for value in values], []
    read = f"{_listed(taps)} is read as octal, with memory {_memory(taps)}"
    # Python has already turned 0o515 into 333, which cannot be told from the digits 333.
    if any(type(value) is int for value in values):
        literals = [v if type(v) is int else each for v, each in zip(values, taps, strict=True)]
        found.append(
            f"the digits of the integers are taken as written, so {read}. If you wrote "
            f"{', '.join(map(oct, literals))}, give {_listed(literals)}. Quotes avoid this doubt"
        )
    if other := _as_binary(taps) or _as_padded(taps):
        found.append(f"{read}. {other}")
    return [f"code.generators: {each}" for each in found]


def cures_for_keys(table: Mapping[str, Any]) -> dict[str, str]:
    """Advice on what to write in place of each key that asks for recursion or inverted outputs."""
    cures = {}
    for key, value in table.items():
        if re.fullmatch(_INVERTING_KEYS, key.lower()):
            cures[key] = f"remove it: {_SAME_DISTANCES}"
        elif re.fullmatch(_RECURSIVE_KEYS, key.lower()):
            given = table.get("generators")
            forward = list(map(_digits, given)) if isinstance(given, list) else []
            feedback = _digits(value[0] if isinstance(value, list) and value else value)
            if not (forward and re.fullmatch("[0-7]+", feedback)):
                forward, feedback = ["15"], "13"
            forward = [each for each in forward if each not in (feedback, "1")]
            outputs = ", ".join(f"{each}/{feedback}" for each in forward)
            cures[key] = (
                f"remove it. For the recursive systematic code (1, {outputs}) give the "
                f"feed-forward generators {shown([feedback, *forward])}, which {_SAME_CODEWORDS}"
            )
    return cures


def _digits(value: object) -> str:
    """The octal digits of a well-formed generator. Any other value is returned as text."""
    if isinstance(value, WrittenInteger):
        return value.octal_digits
    text = str(value).strip()
    if re.fullmatch("0o[0-7]+|0b[01]+|0x[0-9a-f]+", text, re.IGNORECASE):
        return f"{int(text, 0):o}"
    return text


def _refuse_other_encoders(texts: Sequence[str]) -> None:
    """Raise a ValueError for recursive (15/13) or inverted (-133) generators."""
    if not all(re.fullmatch(r"[-~!]?[0-7]+(\s*/\s*[0-7]+)?", text) for text in texts):
        return
    ratios = [re.findall("[0-7]+", text) for text in texts]
    if denominators := {ratio[1] for ratio in ratios if len(ratio) == 2}:
        if len(denominators) > 1 or any(len(ratio) == 1 and ratio != ["1"] for ratio in ratios):
            meant = 'multiply every output by the denominators: (1, 15/13) becomes ["13", "15"]'
        else:
            meant = shown([ratio[0] if len(ratio) == 2 else min(denominators) for ratio in ratios])
        raise ValueError(
            f"{shown(texts)} is recursive; give the feed-forward generators that "
            f"{_SAME_CODEWORDS}: {meant}"
        )
    if (plain := [ratio[0] for ratio in ratios]) != texts:
        raise ValueError(
            f"{shown(texts)} is not octal, as it has an inverted output; give {shown(plain)}, "
            f"since {_SAME_DISTANCES}"
        )


def _read_generator(value: object) -> int:
    if not (isinstance(value, str | int) and re.fullmatch("[0-7]+", _digits(value))):
        cure = 'give digits 0 to 7, such as "133"'
        if type(value) is int and value > 0:
            cure += f'. If you wrote {value:#o}, give it as the text "{value:o}"'
        raise ValueError(f"{shown(value)} is not octal; {cure}")
    if (taps := int(_digits(value), 8)) == 0:
        raise ValueError(f"{shown(value)} is all zero, and would send nothing; remove it")
    return taps


def _memory(taps: Sequence[int]) -> int:
    return max(taps).bit_length() - 1


def _listed(taps: Iterable[int]) -> str:
    return "[" + ", ".join(f'"{each:o}"' for each in taps) + "]"


def _fault(taps: Sequence[int]) -> str | None:
    if (memory := _memory(taps)) > MEMORIES[-1]:
        longest = f'"{2 ** (MEMORIES[-1] + 1) - 1:o}", which has memory {MEMORIES[-1]}'
        return f"is too long: its memory is {memory}; give at most {longest}"
    if memory < MEMORIES[0]:
        return 'has a memory under 2; give longer ones, as in ["7", "5"]'
    if (factor := common_factor(taps)) != 1:
        return (
            f"is catastrophic: all share the factor {factor:o} (octal), so a few "
            "channel errors can spoil any number of bits; change one of them"
        )
    return None


def _as_binary(taps: Sequence[int]) -> str | None:
    """A hint if the octal digits are all 0 or 1, and make a valid code when read as binary."""
    digits = [f"{each:o}" for each in taps]
    if set("".join(digits)) <= {"0", "1"} and not _fault(meant := [int(d, 2) for d in digits]):
        return f"It looks binary; for that code, of memory {_memory(meant)}, give {_listed(meant)}"
    return None


def _as_padded(taps: Sequence[int]) -> str | None:
    """A hint if all generators end in zero bits, and make a valid code without them."""
    zeros = min((each & -each).bit_length() - 1 for each in taps)
    if zeros and not _fault(meant := [each >> zeros for each in taps]):
        return (
            "No generator taps the last cell, as when a textbook pads them with zeros on the "
            f"right; for that code, of memory {_memory(meant)}, give {_listed(meant)}"
        )
    return None
