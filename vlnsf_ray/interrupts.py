"""Ctrl-C that arrives while compiled code runs."""

from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def plain_interrupts() -> Iterator[None]:
    """Raise an interrupt as KeyboardInterrupt, also where numba has wrapped it in SystemErrors.

    numba calls Python to return an array from a kernel, and does not expect that call to raise.
    """
    try:
        yield
    except SystemError as error:
        cause: BaseException | None = error
        while isinstance(cause, SystemError):
            cause = cause.__cause__
        if isinstance(cause, KeyboardInterrupt):
            raise cause from None
        raise
