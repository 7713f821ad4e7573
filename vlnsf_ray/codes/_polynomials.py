"""Algebra over GF(2), with a polynomial or a vector held in the bits of an integer."""

from collections.abc import Iterable
from functools import reduce


def _gcd(a: int, b: int) -> int:
    while b:
        while a.bit_length() >= b.bit_length():
            a ^= b << (a.bit_length() - b.bit_length())
        a, b = b, a
    return a


def common_factor(generators: Iterable[int]) -> int:
    """The generators' GCD without factors of D. Unless it is 1, the code is catastrophic."""
    factor = reduce(_gcd, generators)
    return factor // (factor & -factor)


def rank(vectors: Iterable[int]) -> int:
    basis: dict[int, int] = {}
    for vector in vectors:
        while vector and vector.bit_length() in basis:
            vector ^= basis[vector.bit_length()]
        if vector:
            basis[vector.bit_length()] = vector
    return len(basis)
