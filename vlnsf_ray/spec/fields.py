"""The base model and the number types that every part of a study shares."""

import math
from typing import Annotated

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

# The longest deadline in channel uses, and the same on an OFDM grid: four slots of a full carrier.
MAX_LATENCY, MAX_GRID_USES = 20_000, 200_000
# The same where a round takes only a part of the carrier: 270 ms of the widest at 120 kHz.
MAX_CARRIER_USES = 10**8
# The lowest and the highest scale s of a decoding metric.
SCALES = (0.01, 4.0)


class Frozen(BaseModel):
    """Immutable, hashable and strict about unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", ser_json_inf_nan="strings")


def _refuse_booleans(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError(f"{str(value).lower()} is not a number; give a number")
    return value


def whole_uses(uses: float) -> int:
    """A length that was converted to channel uses, rounded up unless only binary fractions differ.

    >>> whole_uses(0.29 * 100), whole_uses(0.07 * 100), whole_uses(7.2)
    (29, 7, 8)
    """
    return math.ceil(uses * (1 - 1e-12))


Integer = Annotated[int, BeforeValidator(_refuse_booleans)]
Real = Annotated[float, BeforeValidator(_refuse_booleans)]
Finite = Annotated[Real, Field(allow_inf_nan=False)]
Probability = Annotated[Finite, Field(ge=0, le=1)]
Uses = Annotated[Integer, Field(ge=1, le=MAX_GRID_USES)]
UsesOrNone = Annotated[Integer, Field(ge=0, le=MAX_GRID_USES)]
LOWEST_SNR_DB, HIGHEST_SNR_DB = -20, 50
SnrDb = Annotated[Finite, Field(ge=LOWEST_SNR_DB, le=HIGHEST_SNR_DB)]
MetricScale = Annotated[Finite, Field(ge=SCALES[0], le=SCALES[1])]
