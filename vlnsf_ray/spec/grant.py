"""A design whose rounds are grants, as a 5G scheduler gives them."""

from typing import Annotated

from pydantic import Field

from vlnsf_ray.spec.fields import Finite, Frozen, Integer

MOST_GRANTS = 4
# The rounds, counted from 0, of which the receiver gets nothing.
Missed = tuple[int, ...]


class Grant(Frozen):
    """``symbols`` OFDM symbols on ``prbs`` resource blocks, in each of ``repetitions`` slots.

    ``cdm_groups`` counts those without data. On PDSCH every round but the last is answered on
    ``pucch_symbols`` symbols, which the gNB tests against ``gamma_f`` if its link has a threshold.
    """

    symbols: Integer
    prbs: Integer
    mcs: Integer
    first_prb: Integer = 0
    rv: Integer = 0
    cdm_groups: Integer = 2
    repetitions: Integer = 1
    pucch_symbols: Integer = 0
    gamma_f: Finite | None = None


class GrantDesign(Frozen):
    """The grants of a packet. Every packet is sent, and the decoder has no threshold."""

    schedule: Annotated[tuple[Grant, ...], Field(min_length=1)]
    # Set only on the copy that stands for one pattern of missed grants while that is measured.
    missed: Missed = ()

    @property
    def q(self) -> float:
        return 1.0

    @property
    def gammas(self) -> list[float]:
        return [0.0] * len(self.schedule)

    @property
    def shifting(self) -> list[bool]:
        """As ``Design.shifting``."""
        return [True] * len(self.schedule)
