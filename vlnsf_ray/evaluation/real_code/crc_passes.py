"""Whether the wrong messages that pass a CRC are measured, or inferred from those it refuses."""

from vlnsf_ray.spec.code import CodeSpec

# A CRC that passes more than this is weak. Its wrong acceptances are common enough to measure, and
# have to be: where errors are rare, a list decoder's are several times ``crc_pass_rate``.
_STRONG = 2.0**-15


def assumed_pass_rate(code: CodeSpec, bits: int) -> float | None:
    """The share of failures that are taken to pass the CRC. None where they are measured."""
    rate = code.crc_pass_rate(bits)
    return rate if rate <= _STRONG else None
