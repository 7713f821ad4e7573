"""Rician block fading with pilots, and on-off feedback."""

from typing import Annotated

from pydantic import Field

from vlnsf_ray.channels.fading import FadingChannel
from vlnsf_ray.spec.channel import register_channel
from vlnsf_ray.spec.fields import Finite


@register_channel
class Rician(FadingChannel):
    """h ~ CN(√(K/(K+1)), 1/(K+1)) on both links. The receivers know neither h nor its mean."""

    kind = "rician"

    k_factor: Annotated[Finite, Field(ge=0, le=100)]

    @property
    def line_of_sight(self) -> float:
        return self.k_factor
