"""Cases of a parametrised test that only `make validate` runs."""

import pytest


def long(*values):
    """A case that repeats what the others show, on another input."""
    return pytest.param(*values, marks=pytest.mark.long)


def only(quick, among):
    """Every value ``among`` these as a case, and as a long one unless it is ``quick``."""
    return [value if value in quick else long(value) for value in among]
