"""What ``evaluate``, ``fixed-length`` and ``simulate`` ask at one point, with their arguments.

A study without a command is one of ``run``, which searches for the best design.
"""

from typing import ClassVar

from vlnsf_ray.spec.design import AnyDesign
from vlnsf_ray.spec.fields import Frozen

RUN = "run"


class Command(Frozen):
    """The ``name`` and every field are part of the study's key."""

    name: ClassVar[str]


class Evaluate(Command):
    """The times and ε of a given design."""

    name = "evaluate"

    design: AnyDesign


class Rank(Command):
    """A search's rough look at a design whose errors come from fades. No user can ask for it.

    It needs an estimate but no confidence limit, so it weights the fades and sends no scouts.
    """

    name = "rank"


class FixedLength(Command):
    """The ε of a code that is sent once. What is None is searched."""

    name = "fixed-length"

    blocklength: int | None = None
    n_tot: int | None = None
    n_p: int | None = None
    s: float | None = None


class Simulate(Command):
    """A given design, run packet by packet. None leaves their number to the simulator."""

    name = "simulate"

    design: AnyDesign
    packets: int | None = None
