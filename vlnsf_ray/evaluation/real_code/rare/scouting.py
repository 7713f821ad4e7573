"""A few first ladders, the *scouts*, for each risk that matters and is too rare to count.

They show how large such a risk is, and how heavy its failures would be with weighted fades. If
splitting is chosen, they are its first ladders.
"""

import math
from collections.abc import Callable

from vlnsf_ray.bounds.law import Floats
from vlnsf_ray.evaluation.real_code.rare.allowances import Climbed
from vlnsf_ray.evaluation.real_code.rare.weighting import TuningRun
from vlnsf_ray.evaluation.source import BATCHES, Sampling

# A risk needs no ladder of its own if the tuning run drew it this often, or if it is this share of
# an earlier round's loss.
_OFTEN, _COVERED = 8, 1 / 20
# An allowance is negligible under this share of ε.
NEGLIGIBLE = 0.1
# Counting this many packets costs about as much as the scouts of one family.
QUICKLY_COUNTED = 2**17

# (first risk, floor, number of ladders) -> the scouts.
Send = Callable[[int, float, int], Climbed]


def scout(
    run: TuningRun, stakes: Floats, unseen: Floats, sampling: Sampling, send: Send
) -> tuple[list[Climbed], Floats]:
    """The scouts of each family, and the best estimate of every risk.

    ``unseen[risk]`` is the allowance that would stand for a risk if it had no ladder.
    """
    count = min(max(2 ** round(math.log2(0.2 / sampling.precision)), 2), BATCHES)
    risks, scouts, last = run.risks.copy(), list[Climbed](), len(stakes) - 2
    for risk, stake in enumerate(stakes):
        scale = max(float(stakes @ risks), sampling.least_of_interest)
        is_seen, allowance = risks[risk] * run.packets >= _OFTEN, unseen[risk]
        if cover := scouts[-1] if scouts and risk <= last else None:
            is_seen = risks[risk] > _COVERED * cover.grain[0] * cover.family.ladder.size
            allowance = cover.unseen(BATCHES).most[0, risk]
        if is_seen or stake * allowance <= NEGLIGIBLE * scale:
            continue
        if cover:
            earlier = cover.family._replace(risks=range(cover.family.risks.start, risk))
            scouts[-1] = Climbed(earlier, cover.tops, run.at)
        later = stakes[risk : max(last, risk) + 1].sum()
        # One heavy packet can make the tuning run's ε far too high. Ladders would then end above
        # the truth, and leave an allowance that no number of them lowers.
        assumed = math.inf
        while scale < assumed / 2:
            # A power of two does not change with the last digits of the estimates.
            floor = 2.0 ** math.floor(math.log2(scale * sampling.precision / 3 / later))
            new = send(risk, floor, count)
            risks[new.family.risks] = new.risks.mean(axis=0)[new.family.risks, 0]
            assumed, scale = scale, max(float(stakes @ risks), sampling.least_of_interest)
        scouts.append(new)
    return scouts, risks
