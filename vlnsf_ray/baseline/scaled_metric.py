"""A user's channel with its metric q raised to a power s, which RCUs may choose freely.

The metric is then log q(x, y)^s / E[q(X, y)^s]. The mean must be exact for the bound to hold, so
the inputs must be few enough to sum over.
"""

from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray
from pydantic import InstanceOf

from vlnsf_ray.bounds.law import Floats, Law
from vlnsf_ray.channels.base import Draw, Effort
from vlnsf_ray.channels.custom import Channel
from vlnsf_ray.evaluation.recursion import Recursion
from vlnsf_ray.evaluation.source import Source

# Each input costs one more call of the user's metric for every symbol drawn.
_MOST_INPUTS = 16
_INPUTS_DRAWN = 2**18
# Sweeps ask for the same channel's samples again and again.
_sources: WeakKeyDictionary[Source, Recursion | None] = WeakKeyDictionary()


class _ScaledMetric(Channel):
    """Codewords are drawn with the ``shares`` that the ``inputs`` had in a large sample.

    Those differ a little from the user's own, and define a random code that is just as valid.
    """

    kind = "scaled metric"

    original: InstanceOf[Channel]
    # An array, whose first axis counts them.
    inputs: Any
    shares: tuple[float, ...]
    s: float = 1.0

    @property
    def effort(self) -> Effort:  # type: ignore[override]
        """Fewer symbols where each takes more calls of the user's metric."""
        halvings = min(max(len(self.shares) - 1, 1).bit_length() - 1, 2)
        return Effort(2**20 >> halvings, 2**18 >> halvings, 2**26 >> halvings)

    def parameters(self) -> dict[str, object]:
        return {"original": self.original.forward_key()}

    def sample(self, generator: np.random.Generator, draw: Draw) -> list[Law]:
        return Channel.sample(self.model_copy(update={"s": draw.s}), generator, draw)

    def _check_metric(self, generator: np.random.Generator) -> None:
        """This metric is normalised by construction."""

    def draw_inputs(self, rng: np.random.Generator, count: int) -> NDArray[Any]:
        return np.asarray(self.inputs[rng.choice(len(self.shares), count, p=self.shares)])

    def transmit(self, rng: np.random.Generator, x: NDArray[Any]) -> NDArray[Any]:
        return self.original.transmit(rng, x)

    def metric(self, x: NDArray[Any], y: NDArray[Any]) -> Floats:
        every = np.empty((len(self.shares), len(x)))
        own = np.empty(len(x))
        for row, symbol in zip(every, self.inputs, strict=True):
            same = np.repeat(np.asarray(symbol)[None], len(x), axis=0)
            row[:] = self.original.metric(same, y)
            np.copyto(own, row, where=(x == same).reshape(len(x), -1).all(axis=1))
        # The floor serves an output that the metric rules out for every input.
        top = np.maximum(every.max(axis=0), -1e300)
        mean = np.dot(self.shares, np.exp(self.s * (every - top)))
        metric: Floats = self.s * (own - top) - np.log(np.maximum(mean, 1e-300))
        return metric


def scalable_source(source: Source) -> Recursion | None:
    """A source whose blocks heed their s, if ``source`` is that of a user's few inputs."""
    if not isinstance(channel := source.channel, Channel):
        return None
    if source not in _sources:
        _sources[source] = _new_source(channel, source)
    return _sources[source]


def _new_source(channel: Channel, source: Source) -> Recursion | None:
    drawn = np.asarray(channel.draw_inputs(source.generator(), _INPUTS_DRAWN))
    # Sorting all of a continuous input would be wasted.
    if drawn.dtype == object or len(np.unique(drawn[:1024], axis=0)) > _MOST_INPUTS:
        return None
    inputs, counts = np.unique(drawn, axis=0 if drawn.ndim > 1 else None, return_counts=True)
    if len(inputs) > _MOST_INPUTS:
        return None
    # A faulty metric is refused here, under the name of the user's channel.
    channel.sample(source.generator(), Draw(1))
    shares = tuple((counts / counts.sum()).tolist())
    return Recursion(_ScaledMetric(original=channel, inputs=inputs, shares=shares), source.seed)
