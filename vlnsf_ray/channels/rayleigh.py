"""Rayleigh block fading with pilots, and on-off feedback."""

from vlnsf_ray.channels.fading import FadingChannel
from vlnsf_ray.spec.channel import register_channel


@register_channel
class Rayleigh(FadingChannel):
    """h ~ CN(0, 1), on the forward link and on the feedback link."""

    kind = "rayleigh"
