"""The threads of the numerical libraries."""

from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController, threadpool_limits


def one_thread() -> Any:
    """Limit BLAS to one thread: a worker has one CPU, and sums must not depend on the count."""
    return threadpool_limits(1)


def one_numpy_thread() -> Any:
    """The same for a few lines of NumPy, which must be loaded. It takes a hundredth of the time."""
    return _first_libraries().limit(limits=1)


_first_libraries = cache(ThreadpoolController)
