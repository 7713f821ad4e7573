"""Redundancy versions: the coded bits of each round, and the information lost to repetition."""

from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np
from scipy import optimize

from vlnsf_ray.bounds.law import Floats
from vlnsf_ray.channels.base import ChannelModel
from vlnsf_ray.channels.coded_bits import bit_channel
from vlnsf_ray.channels.layouts import RoundLayout
from vlnsf_ray.codes.codec import Codec, build_codec
from vlnsf_ray.evaluation.performance import model_of
from vlnsf_ray.spec.study import Study

_Rounds = tuple[tuple[int, int], ...]


def coded_bits(channel: ChannelModel, layout: RoundLayout) -> int:
    """The number of coded bits that a round carries."""
    carrier = bit_channel(channel)
    assert carrier is not None
    return carrier.for_round(layout).bits_a_symbol * sum(
        block.n_d for block in channel.symbol_groups(layout)
    )


class Repeats:
    """Counts how often each coded bit is sent, and estimates the information in those copies.

    A round is given as (number of coded bits, redundancy version). The information is modelled as
    on an erasure channel: if each copy is erased with probability δ, a bit sent m times carries
    1 − δ^m bits. On Gaussian channels that is accurate to a few per cent.
    """

    def __init__(self, codec: Codec) -> None:
        self._codec = codec
        self._copies = lru_cache(1024)(self._new_copies)
        self._freshest = lru_cache(4096)(self._new_freshest)

    def _new_copies(self, rounds: _Rounds) -> Floats:
        codec = self._codec.for_first_round(rounds[0][0])
        (count, rv), sent = rounds[-1], sum(count for count, _ in rounds[:-1])
        copies = np.bincount(codec.places(count, sent, rv), minlength=codec.size).astype(np.float64)
        return copies + self._copies(rounds[:-1]) if len(rounds) > 1 else copies

    def information(self, rounds: Sequence[tuple[int, int]], without_repeats: float) -> float:
        """The information in ``rounds``, in bits, allowing for repeated coded bits.

        ``without_repeats`` is what the channel would have carried had every coded bit been new.
        """
        copies = self._copies(tuple(rounds))
        return float((1 - max(1 - without_repeats / copies.sum(), 0) ** copies).sum())

    def without_repeats(self, rounds: Sequence[tuple[int, int]], information: float) -> float:
        """The inverse of ``information``, in bits. It is inf if too few bits are distinct."""
        copies = self._copies(tuple(rounds))
        bits_by_copies = np.bincount(copies.astype(np.int64))[1:]
        if bits_by_copies.sum() <= information:
            return np.inf
        if bits_by_copies.size == 1:
            return information
        powers = np.arange(1, bits_by_copies.size + 1)
        lost = optimize.brentq(lambda x: bits_by_copies @ (1 - x**powers) - information, 0, 1)
        return float(copies.sum() * (1 - lost))

    def freshest(self, counts: Sequence[int], given: Sequence[int | None]) -> list[int]:
        """The redundancy version of each round, where round ν carries ``counts[ν]`` coded bits.

        Each None in ``given`` is filled, in order, with the version that repeats the fewest bits.
        Ties go to the lowest version, as the early parity bits of the circular buffer are the more
        useful.
        """
        rounds: _Rounds = ()
        for count, rv in zip(counts, given, strict=True):
            rounds = (*rounds, (count, self._freshest(rounds, count) if rv is None else rv))
        return [rv for _, rv in rounds]

    def _new_freshest(self, before: _Rounds, count: int) -> int:
        known = [(1 - 0.5 ** self._copies((*before, (count, rv)))).sum() for rv in range(4)]
        return int(np.argmax(np.round(known, 6)))


def version_chooser(
    study: Study,
) -> Callable[[Sequence[RoundLayout], Sequence[int | None]], tuple[RoundLayout, ...]]:
    """A function that assigns redundancy versions to rounds.

    A round takes the version given for it, else the one that the study's code states, else the one
    that repeats least.
    """
    code, channel = study.code, model_of(study)
    assert code is not None
    repeats = Repeats(build_codec(code, study.requirement.bits))

    def choose(
        layouts: Sequence[RoundLayout], given: Sequence[int | None]
    ) -> tuple[RoundLayout, ...]:
        stated = [code.version_of(nu) if rv is None else rv for nu, rv in enumerate(given)]
        versions = repeats.freshest([coded_bits(channel, layout) for layout in layouts], stated)
        return tuple(layout._replace(rv=rv) for layout, rv in zip(layouts, versions, strict=True))

    return choose
