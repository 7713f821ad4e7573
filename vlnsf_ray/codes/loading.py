"""Rebuilding a codec from a result row."""

import json
from collections.abc import Mapping
from typing import Any

from vlnsf_ray.codes.codec import Codec, build_codec
from vlnsf_ray.errors import InputError
from vlnsf_ray.spec.code import read_code, warn_of_spelling
from vlnsf_ray.spec.values import number, plain


def load_codec(row: Mapping[str, Any] | Any) -> Codec:
    """The encoder and decoder of a result row, from its ``code`` and ``bits`` columns.

    ``row`` may also be a table with exactly one row.
    """
    table, bits = (_cell(row, column) for column in ("code", "bits"))
    # pandas represents a missing string as NaN.
    if not isinstance(table, str | Mapping) or table == "nan":
        raise InputError("row: it has no code; give a row of a study that has a [code] table")
    try:
        table = json.loads(table) if isinstance(table, str) else table
    except (ValueError, RecursionError):
        raise InputError("code: the text is not JSON; give the column as it was stored") from None
    code = read_code(table)
    warn_of_spelling(code, table)
    return build_codec(code, int(number(bits, "bits", whole=True)))


def _cell(row: Any, column: str) -> Any:
    try:
        value = [each[column] for each in row] if isinstance(row, list) and row else row[column]
    except (LookupError, TypeError):
        raise InputError(
            "row: it lacks the columns code and bits; give one row, such as rows.to_pylist()[0]"
        ) from None
    if not isinstance(value := plain(value, column), list):
        return value
    if len(value) != 1:
        raise InputError(
            f"row: this table has {len(value):,} rows; give one, such as rows.to_pylist()[0]"
        )
    return value[0]
