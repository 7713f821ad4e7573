"""The base class of a user's own channel."""

from abc import abstractmethod
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from vlnsf_ray.bounds.law import Floats, Law, deposit, dyadic_step, mix, trim
from vlnsf_ray.channels.base import ChannelModel, Draw, Effort
from vlnsf_ray.errors import InputError
from vlnsf_ray.spec.users_class import UsersClass

# Symbols are drawn this many at a time, so that memory does not grow with the sample count.
_CHUNK = 2**16
_BINS = 2**14
# A symbol whose metric is at or below this, in nats, is counted as a packet error.
_DEEPEST = -500.0


class Channel(UsersClass, ChannelModel):
    """A memoryless channel of your own.

    Set ``kind``, declare parameters as annotated fields, write the three methods, and decorate
    the class with ``register_channel``. In every array the first axis counts channel uses.

    The metric must satisfy E[exp(metric(X, y))] ≤ 1 for each y, X drawn by ``draw_inputs``; any
    log q(x, y)/E[q(X, y)] does. Set ``matched = True`` only if q is the channel's own law, which
    allows the tighter change of measure.
    """

    matched: ClassVar[bool] = False
    effort: ClassVar[Effort] = Effort(search=2**22, batch=2**20, most_symbols=3e8)

    @abstractmethod
    def draw_inputs(self, rng: np.random.Generator, count: int) -> NDArray[Any]:
        """``count`` independent codeword symbols."""

    @abstractmethod
    def transmit(self, rng: np.random.Generator, x: NDArray[Any]) -> NDArray[Any]:
        """The channel's output for each symbol of ``x``."""

    @abstractmethod
    def metric(self, x: NDArray[Any], y: NDArray[Any]) -> Floats:
        """The decoding metric of each pair, in nats."""

    def sample(self, generator: np.random.Generator, draw: Draw) -> list[Law]:
        self._check_metric(generator)
        law = self._sample_chunk(generator)
        for drawn in range(1, draw.count // _CHUNK):
            shares = [drawn / (drawn + 1), 1 / (drawn + 1)]
            law = mix([law, self._sample_chunk(generator)], shares)
        return [law]

    def _checked_metric(self, x: NDArray[Any], y: NDArray[Any]) -> Floats:
        metric = np.asarray(self.metric(x, y), dtype=np.float64)
        if metric.shape != (_CHUNK,):
            raise InputError(
                f'channel "{self.kind}": metric gave shape {metric.shape} for {_CHUNK} channel '
                "uses; return one number for each"
            )
        if not (metric < np.inf).all():
            raise InputError(
                f'channel "{self.kind}": metric gave NaN or +inf; '
                "compute it in the log domain, for example with numpy.logaddexp"
            )
        return metric

    def _sample_chunk(self, generator: np.random.Generator) -> Law:
        x = self.draw_inputs(generator, _CHUNK)
        metric = self._checked_metric(x, self.transmit(generator, x))
        kept = metric[metric > _DEEPEST]
        if kept.size == 0:
            raise InputError(
                f'channel "{self.kind}": the metric of every symbol sent is below {_DEEPEST:g} '
                "nats; check its sign and its normalisation"
            )
        step = dyadic_step(max(float(np.ptp(kept)), 0.1) / _BINS)
        law = deposit(kept, np.full(kept.size, 1 / _CHUNK), step)
        return trim(replace(law, lost=1 - kept.size / _CHUNK))

    def _check_metric(self, generator: np.random.Generator) -> None:
        """Raise InputError if a sample shows E[exp(metric(X, y))] > 1, which voids every bound.

        A ``matched`` metric must also have E[exp(−metric)] ≤ 1 for the symbol that was sent.
        """
        x = self.draw_inputs(generator, _CHUNK)
        y = self.transmit(generator, x)
        rival = self._checked_metric(self.draw_inputs(generator, _CHUNK), y)
        # Capping can only lower the mean, and keeps its standard error trustworthy.
        self._require_mean_at_most_one(
            np.exp(np.minimum(rival, 5)),
            "an independent codeword's exp(metric)",
            "subtract log E[q(X, y)] from the metric",
        )
        if self.matched:
            self._require_mean_at_most_one(
                np.exp(np.minimum(-self._checked_metric(x, y), 5)),
                "the sent codeword's exp(-metric)",
                "the metric is not the channel's information density, so set matched = False",
            )

    def _require_mean_at_most_one(self, values: Floats, what: str, cure: str) -> None:
        if values.mean() > 1 + 1e-9 + 7 * values.std() / np.sqrt(values.size):
            raise InputError(
                f'channel "{self.kind}": {what} averages {values.mean():.4g}, above 1; {cure}'
            )
