"""A cache that is bounded in bytes."""

from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

_Value = TypeVar("_Value")
# A key and the objects around an array take about this many bytes.
_OVERHEAD = 1000


class ByteCache(Generic[_Value]):
    """A least-recently-used cache of at most ``limit`` bytes. ``size`` gives a value's bytes."""

    def __init__(self, limit: float, size: Callable[[_Value], int]) -> None:
        self._limit, self._size = limit, size
        self._values: OrderedDict[Hashable, _Value] = OrderedDict()
        self._bytes = 0

    def __contains__(self, key: Hashable) -> bool:
        return key in self._values

    def __getitem__(self, key: Hashable) -> _Value:
        self._values.move_to_end(key)
        return self._values[key]

    def find(self, key: Hashable) -> _Value | None:
        return self[key] if key in self._values else None

    def get(self, key: Hashable, compute: Callable[[], _Value]) -> _Value:
        """The value of ``key``, computed if it is not there."""
        return self[key] if key in self._values else self.keep(key, compute())

    def clear(self) -> None:
        """Forget everything."""
        self._values.clear()
        self._bytes = 0

    def keep(self, key: Hashable, value: _Value) -> _Value:
        """Store ``value``, and give it back."""
        if key in self._values:
            self._bytes -= self._size(self._values.pop(key)) + _OVERHEAD
        self._values[key] = value
        self._bytes += self._size(value) + _OVERHEAD
        while self._bytes > self._limit:
            self._bytes -= self._size(self._values.popitem(last=False)[1]) + _OVERHEAD
        return value
