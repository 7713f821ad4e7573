"""Choosing the source of forward terms for a study, and building it from its parts."""

from collections.abc import Callable
from functools import partial

from vlnsf_ray.channels.base import ChannelModel
from vlnsf_ray.evaluation.packets.kept_metrics import KeptMetrics
from vlnsf_ray.evaluation.packets.source import Packets
from vlnsf_ray.evaluation.performance import model_of
from vlnsf_ray.evaluation.recursion import Recursion
from vlnsf_ray.evaluation.source import Coded, Source
from vlnsf_ray.spec.study import Study

SourceOf = Callable[[Study], Source]


def random_code_source(channel: ChannelModel, seed: int) -> Source:
    """A new source for a random code: whole packets if fades span rounds, else the recursion."""
    if channel.fades_last:
        return Packets(channel, seed, KeptMetrics)
    return Recursion(channel, seed)


def _real_code_source(channel: ChannelModel, seed: int, coded: Coded, random: Source) -> Source:
    # Imported here, so that studies without a real code do not load the decoders.
    from vlnsf_ray.evaluation.real_code.after_screen import DecodedAfterScreen
    from vlnsf_ray.evaluation.real_code.by_length import DecodedByLength
    from vlnsf_ray.evaluation.real_code.by_rounds import DecodedByRounds
    from vlnsf_ray.evaluation.real_code.rare.estimator import RareErrorReceiver
    from vlnsf_ray.evaluation.real_code.searched import DecodedPackets

    receiver = RareErrorReceiver(channel, coded)
    search: type[DecodedPackets] = DecodedByLength
    if not coded.code.has_threshold:
        search = DecodedAfterScreen
    elif channel.has_pilots or coded.code.depends_on_rounds:
        search = DecodedByRounds
    return Packets(channel, seed, partial(search, receiver, random), coded)


class Sources:
    """A worker's current sources, kept until a different forward channel or seed is requested.

    It holds one source for a random code, and at most one for a real code.
    """

    def __init__(self) -> None:
        self._random: Source | None = None
        self._coded: Source | None = None

    def of(self, study: Study) -> Source:
        """The source for the study's real code, or for a random code if it has none."""
        coded = None if study.code is None else Coded(study.code, study.requirement.bits)
        return self.get(model_of(study), study.seed, coded)

    def get(self, channel: ChannelModel, seed: int, coded: Coded | None) -> Source:
        """The source for this channel, seed and code. A ``Task`` has these instead of a study."""
        if coded is not None and coded.is_screen:
            screen = self.get(channel, seed, coded._replace(is_screen=False)).screen
            assert screen is not None
            return screen
        held = self._random
        if (
            held is None
            or type(held.channel) is not type(channel)
            or (held.channel.forward_key(), held.seed) != (channel.forward_key(), seed)
        ):
            for source in filter(None, (self._random, self._coded)):
                source.forget()
            held, self._coded = random_code_source(channel, seed), None
            self._random = held
        if coded is None:
            return held
        if self._coded is None or self._coded.coded != coded:
            if self._coded is not None:
                self._coded.forget()
            self._coded = _real_code_source(channel, seed, coded, held)
        return self._coded
