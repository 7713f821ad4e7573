"""A design: the rounds of the protocol and their thresholds."""

from typing import Annotated, Self, TypeVar

from pydantic import Field

from vlnsf_ray.spec.fields import (
    Finite,
    Frozen,
    Integer,
    MetricScale,
    Uses,
    UsesOrNone,
)
from vlnsf_ray.spec.grant import GrantDesign, Missed


class Round(Frozen):
    """``n`` forward channel uses, pilots included, and then ``n_f`` on the feedback link.

    ``n_p`` counts the pilots of each fading block. ``gamma_dec`` is in nats. ``gamma_f`` is None
    where the link has no threshold. The feedback of a last round only takes time. ``rv`` is
    the redundancy version, and None leaves it to ``Study.versions_of``.
    """

    n: Uses
    n_f: UsesOrNone
    n_p: UsesOrNone = 0
    gamma_dec: Finite
    gamma_f: Finite | None = None
    rv: Annotated[Integer, Field(ge=0, le=3)] | None = None

    def is_like(self, other: Self) -> bool:
        """Whether the two differ at most in their redundancy version."""
        return self is other or vars(self) | {"rv": other.rv} == vars(other)


class Design(Frozen):
    """The rounds, the share ``q`` of packets sent, and the scale ``s`` of a mismatched metric."""

    schedule: Annotated[tuple[Round, ...], Field(min_length=1)]
    q: Annotated[Finite, Field(gt=0, le=1)] = 1.0
    s: MetricScale = 1.0

    @classmethod
    def uniform(cls, each: Round, rounds: int, *, q: float = 1.0, s: float = 1.0) -> Self:
        """The paper's design: ``rounds`` equal rounds."""
        return cls(schedule=(each,) * rounds, q=q, s=s)

    @property
    def is_uniform(self) -> bool:
        """Whether all rounds have the same sizes and thresholds."""
        has_feedback = self.schedule[0].n_f > 0 or len(self.schedule) > 1
        return has_feedback and all(each.is_like(self.schedule[0]) for each in self.schedule)

    @property
    def shifting(self) -> list[bool]:
        """Which γ_dec trade time against ε. The last of unequal rounds costs no time."""
        rounds = len(self.schedule)
        return [True] * (rounds - 1) + [self.is_uniform or rounds == 1]

    @property
    def gammas(self) -> list[float]:
        """The γ_dec of each round."""
        return [each.gamma_dec for each in self.schedule]

    @property
    def missed(self) -> Missed:
        """Free rounds are always heard."""
        return ()


AnyDesign = Design | GrantDesign
DesignT = TypeVar("DesignT", bound=AnyDesign)
