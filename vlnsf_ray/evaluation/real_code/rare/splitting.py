"""Many ladders of one kind: running them on the workers, and keeping what they found."""

import threading
from collections.abc import Iterator
from typing import Any

from vlnsf_ray.channels.base import GaussianChannel
from vlnsf_ray.evaluation.cache import ByteCache
from vlnsf_ray.evaluation.journal import TaskProgress, checkpoint_name, current_journal
from vlnsf_ray.evaluation.real_code.rare.ladder import RUNG_COST, Ladder, Top, Trunk, climb
from vlnsf_ray.evaluation.real_code.rare.normals import at_snr
from vlnsf_ray.evaluation.source import Source
from vlnsf_ray.evaluation.work import run_tasks, state_name

# Progress is reported as if every ladder had this many rungs.
_USUAL_RUNGS = 12

# A source lasts for one SNR only, so the trunks that a curve's points share are kept here. They
# save time, and change no result.
_trunks: ByteCache[Trunk] = ByteCache(400e6, lambda trunk: trunk.pool.nbytes)
_trunks_lock = threading.Lock()


def forget_trunks() -> None:
    with _trunks_lock:
        _trunks.clear()


class Ladders:
    """The ladders that one source has climbed."""

    def __init__(self) -> None:
        self._tops: ByteCache[list[Top]] = ByteCache(
            100e6,
            lambda tops: sum(each.confidence.nbytes + 4 * each.chances.nbytes for each in tops),
        )

    def tops(self, source: Source, ladder: Ladder, count: int) -> list[Top]:
        """The tops of the first ``count`` ladders of this kind, with checkpoints."""
        name = state_name(source, "ladders", ladder)
        tops = self._tops.get(name, lambda: current_journal().recall(name, list[Top]) or [])
        if len(tops) >= count:
            return tops[:count]
        channel, numbers = source.channel, range(len(tops), count)
        assert isinstance(channel, GaussianChannel)
        kind = checkpoint_name(
            at_snr(channel, 0.0).forward_key(), source.seed, repr(source.coded), ladder[:4]
        )

        def calls() -> Iterator[tuple[Any, ...]]:
            for number in numbers:
                with _trunks_lock:
                    trunk = _trunks.find((kind, number))
                is_under = trunk is not None and trunk.rungs[-1].snr_db <= channel.snr_db
                yield ladder, number, trunk if is_under else None

        packets = _USUAL_RUNGS * RUNG_COST * ladder.size
        progress = TaskProgress(name, len(tops) * packets, count * packets)
        for (top, trunk), seconds in run_tasks(source, climb, calls()):
            if trunk is not None:
                with _trunks_lock:
                    _trunks.keep((kind, len(tops)), trunk)
            tops = [*tops, top]
            progress.advance(packets, seconds, tops)
        return self._tops.keep(name, tops)
