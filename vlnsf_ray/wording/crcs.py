"""What a table or a figure must say if it compares codes whose CRCs differ."""

from collections.abc import Iterable

from vlnsf_ray.readers.code_names import name_code
from vlnsf_ray.wording.settings import Row


def differing_crcs(rows: Iterable[Row]) -> str:
    """A sentence with each code's CRC. It is empty unless two CRCs differ at one payload.

    >>> tables = '{"kind": "nr"}', '{"kind": "lte"}'
    >>> differing_crcs({"code": table, "bits": 20} for table in tables)
    'The CRCs differ: 16 bits for 5G LDPC; none for tail-biting.'
    """
    by_payload: dict[int, dict[tuple[int, str], None]] = {}
    for row in rows:
        if row["code"] and (name := name_code(row["code"])).crc_bits is not None:
            kind = name.family.partition(",")[0]
            by_payload.setdefault(row["bits"], {})[name.crc_bits, kind] = None
    lengths: dict[str, set[int]] = {}
    for codes in by_payload.values():
        if len({crc_bits for crc_bits, _ in codes}) > 1:
            for crc_bits, kind in codes:
                lengths.setdefault(kind, set()).add(crc_bits)
    parts = [f"{_in_words(each)} for {kind}" for kind, each in lengths.items()]
    return f"The CRCs differ: {'; '.join(parts)}." if parts else ""


def _in_words(lengths: set[int]) -> str:
    words = " or ".join(str(each or "none") for each in sorted(lengths))
    return f"{words} bits" if any(lengths) else words


def crc_caveats(rows: Iterable[Row]) -> list[str]:
    """``differing_crcs`` with what it means for the comparison, as a list of one line or none."""
    if not (sentence := differing_crcs(rows)):
        return []
    return [f"{sentence} A shorter CRC needs less SNR, and leaves more errors undetected."]
