"""Lists and ranges of numbers, counted before they are expanded."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from vlnsf_ray.errors import InputError
from vlnsf_ray.spec.messages import check_keys, shown
from vlnsf_ray.spec.values import Number, number


@dataclass(frozen=True)
class SweptValues:
    """``count`` values, repeats included, that cost nothing until ``values`` is called."""

    count: int
    values: Callable[[], list[Any]]


def listed(values: list[Any]) -> SweptValues:
    return SweptValues(len(values), lambda: values)


def read_sweep(value: object, where: str, *, whole: bool) -> SweptValues:
    """A number, a range, or a list of numbers and ranges. A value that repeats counts once."""
    items = value if isinstance(value, list) else [value]
    if not items:
        raise InputError(f"{where}: the list is empty; give at least one value")
    pieces = [
        _read_range(item, where, whole)
        if isinstance(item, Mapping)
        else listed([number(item, where, whole=whole)])
        for item in items
    ]
    return SweptValues(
        sum(piece.count for piece in pieces),
        lambda: list(dict.fromkeys(each for piece in pieces for each in piece.values())),
    )


def _read_range(table: Mapping[str, Any], where: str, whole: bool) -> SweptValues:
    check_keys(table, ("start", "stop", "step", "count", "log"), where)

    def finite(key: str, whole: bool) -> Number:
        if key not in table:
            raise InputError(
                f"{where}.{key} is missing; write {{start, stop, step}} or {{start, stop, count}}"
            )
        value = number(table[key], f"{where}.{key}", whole=whole)
        if math.isinf(value):
            raise InputError(
                f"{where}.{key}: a range must be finite; list inf beside it: [{{...}}, inf]"
            )
        return value

    start, stop = finite("start", whole), finite("stop", whole)
    log = str(table.get("log", False)).strip().lower()
    if log not in ("true", "false"):
        raise InputError(f"{where}.log: {shown(table['log'])} cannot be used; give true or false")
    if "step" in table and "count" in table:
        raise InputError(f"{where}: step and count both set the spacing; remove one")
    if "step" in table and log == "true":
        raise InputError(f"{where}: a range with log = true has no step; give count instead")
    if "count" in table or log == "true":
        return _counted(start, stop, int(finite("count", True)), log == "true", where, whole)
    step = finite("step", whole) if "step" in table or not whole else 1
    return _stepped(start, stop, step, where, whole)


def _stepped(start: Number, stop: Number, step: Number, where: str, whole: bool) -> SweptValues:
    if step == 0 or (stop > start and step < 0) or (stop < start and step > 0):
        raise InputError(
            f"{where}: a step of {shown(step)} never leads from {shown(start)} to {shown(stop)}; "
            f"give a {'negative' if stop < start else 'positive'} step"
        )
    # Exact decimals: three steps of 0.1 must give the same study as a written 0.3.
    first, last, stride = (Fraction(str(each)) for each in (start, stop, step))
    # The slack keeps the stop of a step such as 1/3, which no decimal holds exactly.
    count = math.floor((last - first) / stride + Fraction(1, 10**9)) + 1

    def values() -> list[Number]:
        points = [first + index * stride for index in range(count)]
        if abs(points[-1] - last) <= abs(stride) / 10**9:
            points[-1] = last
        return [int(point) if whole else float(point) for point in points]

    return SweptValues(count, values)


def _counted(
    start: Number, stop: Number, count: int, log: bool, where: str, whole: bool
) -> SweptValues:
    if count < (1 if start == stop else 2):
        raise InputError(f"{where}.count: {count} cannot hold both start and stop; give 2 or more")
    if log and min(start, stop) <= 0:
        raise InputError(
            f"{where}: log = true needs a positive start and stop; change them, or remove log"
        )
    first, last = Fraction(str(start)), Fraction(str(stop))

    def point(share: Fraction) -> float:
        if not log:
            return float(first + share * (last - first))
        exponent = math.log10(start) + share * (math.log10(stop) - math.log10(start))
        # Twelve digits make 1e-5 exactly 1e-5, whatever the platform's power function gives.
        return float(f"{10 ** min(exponent, 308):.12g}")

    def values() -> list[Number]:
        inner = (point(Fraction(index, count - 1)) for index in range(1, count - 1))
        return [start, *(round(each) if whole else each for each in inner), stop]

    return SweptValues(count, values)


def alternatives(annotation: Any) -> list[Any]:
    """The types and literal values that a field allows, None aside."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return alternatives(arguments[0])
    if origin is Literal:
        return list(arguments)
    if origin in (Union, UnionType):
        return [each for argument in arguments for each in alternatives(argument)]
    return [] if annotation is NoneType else [annotation]
