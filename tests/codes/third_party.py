"""A user's own code, around the 5G polar encoder, decoder and CRC of the py3gpp package."""

from typing import Literal

import numpy as np
from py3gpp import nrCRCEncode, nrPolarEncode
from py3gpp.helper import generate_5g_ranking
from py3gpp.nrPolarDecode import Polar_SC_decoder

import vlnsf_ray

_layouts = {}


def _layout(carried, length):
    """Frozen places, information places and generator matrix. py3gpp is slow to make them."""
    if (carried, length) not in _layouts:
        frozen, information = generate_5g_ranking(carried, length)
        stages = length.bit_length() - 1
        rows = [nrPolarEncode(unit, length, nmax=stages) for unit in np.eye(carried, dtype=int)]
        _layouts[carried, length] = set(frozen.tolist()), information, np.array(rows)
    return _layouts[carried, length]


@vlnsf_ray.register_code
class Polar(vlnsf_ray.Code):
    """Successive cancellation, with the CRC's verdict as the confidence.

    The codeword is sent from its end, so that a prefix is a punctured polar code. This is not
    the rate matching of 5G.
    """

    kind = "py3gpp-polar"

    length: Literal[32, 64, 128, 256, 512] = 64
    crc: Literal[6, 11, 16] = 11

    def check_payload(self, bits):
        if bits + self.crc >= self.length:
            raise vlnsf_ray.InputError(
                f"code.length: {self.length} cannot hold {bits} bits and a CRC; give more"
            )

    def _with_crc(self, message):
        # Without a mask, the zeros that the decoder makes of silence would pass.
        return nrCRCEncode(message, str(self.crc), mask=1).ravel()

    def encode(self, message):
        _, _, generator = _layout(len(message) + self.crc, self.length)
        return (self._with_crc(message) @ generator % 2)[::-1]

    def decode(self, llrs, bits):
        frozen, information, _ = _layout(bits + self.crc, self.length)
        # The decoder adds LLRs, and infinite ones of both signs would give NaN.
        word = Polar_SC_decoder(self.length, frozen, np.clip(llrs[::-1], -1e9, 1e9))[information]
        return word[:bits], np.array_equal(self._with_crc(word[:bits]), word)
