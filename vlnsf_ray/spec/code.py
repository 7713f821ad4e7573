"""What a study knows of a code: its ``[code]`` table, and the registry that finds it by name."""

import json
import logging
import math
from collections.abc import Mapping
from itertools import product
from typing import Any, ClassVar, TypeVar

from vlnsf_ray.errors import InputError
from vlnsf_ray.spec.channel import ChannelSpec
from vlnsf_ray.spec.fields import Frozen
from vlnsf_ray.spec.files import WrittenInteger
from vlnsf_ray.spec.messages import check_keys, shown, validated
from vlnsf_ray.spec.registry import Registry
from vlnsf_ray.spec.sweeps import alternatives, read_sweep
from vlnsf_ray.spec.values import plain

_MOST_CODES = 1000


class CodeSpec(Frozen):
    """The ``[code]`` table."""

    kind: ClassVar[str]
    # Whether its confidence is the log-odds of the message given the LLRs.
    gives_posterior: ClassVar[bool] = False
    # False for a decoder that answers only yes or no, and so has no γ_dec to choose.
    has_threshold: ClassVar[bool] = True
    # The bits of its CRC, if that is always the same. Others override ``crc_pass_rate``.
    crc_bits: ClassVar[int] = 0
    # Whether each round starts at the place of its redundancy version.
    has_versions: ClassVar[bool] = False
    # Whether the coded bits that are sent depend on where the rounds end.
    depends_on_rounds: ClassVar[bool] = False

    @property
    def needs_search(self) -> bool:
        """Whether the table leaves the choice of the code to a search."""
        return False

    def crc_pass_rate(self, bits: int) -> float:
        """About how many wrong messages its CRC passes for each decoding that it refuses.

        ``bits`` is the payload. Without a CRC the rate is 1.
        """
        return 0.5**self.crc_bits

    def version_of(self, round_number: int) -> int | None:
        """The redundancy version of a round, counted from 0. None if the table leaves it open."""
        return 0

    @classmethod
    def cures_for_keys(cls, table: Mapping[str, Any]) -> dict[str, str]:
        """What to write instead, for keys of ``table`` that this code lacks on purpose."""
        return {}

    def spelling_doubts(self, table: Mapping[str, Any]) -> list[str]:
        """Warnings that ``table``, from which it was read, may have meant another code."""
        return []

    def parameters(self) -> dict[str, object]:
        """Every parameter that has a value."""
        return self.model_dump(mode="json", exclude_none=True)

    @property
    def key(self) -> str:
        """The same text for two tables of the same code."""
        return json.dumps([self.kind, self.parameters()], sort_keys=True, default=str)

    def has_true_odds(self, channel: ChannelSpec) -> bool:
        """Whether its confidence is, on ``channel``, the true log-odds that it is right."""
        return False

    def check_channel(self, channel: ChannelSpec) -> None:
        """Raise InputError if ``channel`` cannot carry coded bits."""

    def rate_warning(self, bits: int, coded_bits: int) -> str | None:
        """What a row should say if its first round has so many ``coded_bits``."""
        return None

    def check_payload(self, bits: int) -> None:
        """Raise InputError if the code cannot carry messages of ``bits`` bits."""


_Spec = TypeVar("_Spec", bound=type[CodeSpec])
_BUILT_IN = {
    "convolutional": "vlnsf_ray.codes.convolutional",
    "lte": "vlnsf_ray.codes.lte",
    "nr": "vlnsf_ray.codes.nr.table",
    "polar": "vlnsf_ray.codes.polar.table",
}

CODES = Registry("code", CodeSpec, "vlnsf_ray.codes", _BUILT_IN, yielding=["polar"])


def register_code(code: _Spec) -> _Spec:
    """Class decorator that lets studies name ``code`` by its ``kind``."""
    if missing := sorted(getattr(code, "__abstractmethods__", ())):
        raise InputError(f"{code.__name__} lacks {' and '.join(missing)}; write each as a method")
    CODES.register(code)
    return code


def read_code(table: Mapping[str, Any]) -> CodeSpec:
    """The code that a ``[code]`` table describes. Without ``kind`` it is convolutional."""
    if not isinstance(table, Mapping):
        raise InputError(
            f"code: {shown(table)} is not a table; write [code] with its keys below it "
            "(in Python or JSON, a dictionary)"
        )
    values = plain(table, "code")
    model = CODES.require(values.pop("kind", "convolutional"))
    keys = ["kind", *model.model_fields]
    cure = f"the {model.kind} code takes only {', '.join(keys)}"
    foreign = dict.fromkeys(("generators", "termination", "memory", "order", "puncture"), cure)
    check_keys(values, keys, "code", foreign | model.cures_for_keys(values))
    return validated(model, values, "code")


def _points(table: Any) -> list[Any]:
    """One table for each combination of the numbers that ``table`` sweeps."""
    if not isinstance(table, Mapping):
        return [table]
    fields, axes = CODES.require(table.get("kind", "convolutional")).model_fields, {}
    for key, value in table.items():
        allowed = alternatives(fields[key].annotation) if key in fields else [None]
        if isinstance(value, list | Mapping) and all(each in (int, float) for each in allowed):
            axes[key] = read_sweep(value, f"code.{key}", whole=float not in allowed)
    if math.prod(axis.count for axis in axes.values()) > _MOST_CODES:
        raise InputError(f"code: it sweeps more than {_MOST_CODES:,} codes; use coarser steps")
    points = product(*(axis.values() for axis in axes.values()))
    return [{**table, **dict(zip(axes, point, strict=True))} for point in points]


def read_codes(tables: Any) -> list[CodeSpec]:
    """The codes of a ``[code]`` table, or those of ``[[code]]`` tables. A repeat counts once."""
    if not isinstance(tables, list):
        return list({code.key: code for code in map(read_code, _points(tables))}.values())
    if not tables:
        raise InputError("code: the list is empty; give at least one table, or remove it")
    codes: list[CodeSpec] = []
    for number, table in enumerate(tables, start=1):
        if isinstance(table, str):
            raise InputError(
                f"code: {shown(table)} is not a table; write [[code]] with kind = {shown(table)} "
                "below it (in Python or JSON, a list of dictionaries)"
            )
        try:
            codes += map(read_code, _points(table))
        except InputError as error:
            raise InputError(f"in [[code]] table {number}, {error}") from None
    return list({code.key: code for code in codes}.values())


def warn_of_spelling(code: CodeSpec, table: Mapping[str, Any]) -> None:
    """For a table that a user wrote, and not for one that a search made."""
    for doubt in code.spelling_doubts(plain(table, "code")):
        logging.getLogger("vlnsf_ray").warning("%s", doubt)


def settle_spelling(tables: Any) -> None:
    """Warn of doubtful generators in the tables that a user wrote, and make them fit for JSON."""
    for table in tables if isinstance(tables, list) else [tables]:
        code, given = read_code(_points(table)[0]), table.get("generators")
        warn_of_spelling(code, table)
        if isinstance(given, list) and any(isinstance(each, WrittenInteger) for each in given):
            # JSON would lose the spelling of 0o133.
            table["generators"] = code.parameters()["generators"]
