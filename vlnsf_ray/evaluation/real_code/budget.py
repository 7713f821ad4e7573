"""How precisely a real code's ε is measured, and how many packets that may take."""

import math

from vlnsf_ray.channels.base import GaussianChannel
from vlnsf_ray.evaluation.source import BATCHES, TIME_SHARE, Method, Sampling
from vlnsf_ray.spec.command import RUN, FixedLength
from vlnsf_ray.spec.study import Study

# Error counting aims at a relative standard error this many times ``search.precision``: by default,
# about 100 errors.
COUNTING_PRECISION = 20
# A search need only know on which side of the target ε lies. The other commands draw curves, which
# are measured down to this share of the target.
_LEAST_IN_A_SEARCH, _LEAST_ON_A_CURVE = 1 / 2, 1e-3
# The default packet limit, as a multiple of the packets needed to count errors to the precision.
_SPARE = 4
_MOST_AVERAGED, _MOST_COUNTED = 2**24, 2**32
# ``fixed-length`` tries many lengths, so where the union bound can take over each gets few packets.
MOST_AVERAGED_A_LENGTH = 2**20
# The packets that suffice to split to a standard error of 100%, however rare the errors are.
_ENOUGH_TO_SPLIT = 2**24 / 100


def counted_sampling(study: Study, chunk: int) -> Sampling:
    """The plan for counting errors plainly, in chunks of up to ``chunk`` packets."""
    target, precision = study.requirement.epsilon, counting_precision(study)
    # Plain counting of rare errors makes the times very precise. The other methods draw far fewer
    # packets, so tighten the times' precision to keep some of that.
    time_share = min(max(3 * math.sqrt(target), TIME_SHARE / 4), TIME_SHARE)
    most = most_counted(study)
    size = _first_size(most, chunk)
    expected = max(math.ceil(math.log2(1 / (target * precision**2 * size))), 0)
    levels = 0, size, (most // size).bit_length() - 1
    return Sampling(
        *levels, precision, time_share * precision, expected, Method.COUNTED, _least(study)
    )


def averaged_sampling(study: Study, chunk: int) -> Sampling:
    """The plan for averaging true posterior odds."""
    precision, is_fixed = study.search.precision, study.command_name == FixedLength.name
    needed = min(_needed(study.requirement.epsilon, precision), _MOST_AVERAGED)
    most = study.search.max_packets or (MOST_AVERAGED_A_LENGTH if is_fixed else needed)
    size = _first_size(most, chunk)
    levels = 0, size, (most // size).bit_length() - 1
    return Sampling(
        *levels, precision, TIME_SHARE * precision, None, Method.AVERAGED, _least(study)
    )


def counting_precision(study: Study) -> float:
    """The relative standard error of ε that counting, weights and splitting aim at."""
    return min(COUNTING_PRECISION * study.search.precision, 0.3)


def most_counted(study: Study) -> int:
    """``search.max_packets``, or its default where errors are counted.

    A design far under its target shows no errors and would never reach the precision, so the
    default follows from the target. With an SNR to split over, lower rates are worth more packets.
    """
    precision = counting_precision(study)
    most = min(_needed(study.requirement.epsilon, precision), _MOST_COUNTED)
    if isinstance(study.channel, GaussianChannel):
        to_split = min(_needed(_least(study), precision), int(_ENOUGH_TO_SPLIT / precision**2))
        most = max(most, min(to_split, _MOST_COUNTED))
    return study.search.max_packets or most


def _least(study: Study) -> float:
    share = _LEAST_IN_A_SEARCH if study.command_name == RUN else _LEAST_ON_A_CURVE
    return share * study.requirement.epsilon


def _needed(epsilon: float, precision: float) -> int:
    return int(min(_SPARE * max(1 / epsilon, 100) / precision**2, 1e18))


def _first_size(most: int, chunk: int) -> int:
    """The packets of level 0: one chunk for each batch, made smaller if ``most`` demands it."""
    return BATCHES * min(chunk, 1 << (most // BATCHES).bit_length() - 1)
