"""A slot of a PDSCH or PUSCH from its definition: taps, DMRS, the estimate, and the LLRs.

Times are in seconds and frequencies in Hz. Nothing is expanded in modes or left out.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.random import Generator
from scipy import linalg, special

from vlnsf_ray.channels.nr.channel import SharedChannel
from vlnsf_ray.codes._trellis import Bits
from vlnsf_ray.simulator.coded import bit_llrs, gray_constellation
from vlnsf_ray.simulator.decoder import Floats, Indices
from vlnsf_ray.simulator.symbols import Complexes, complex_noise
from vlnsf_ray.spec.grant import Grant

# A little power of their own keeps the covariance of slow taps positive definite.
_JITTER = 1e-10
_SCORES_AT_A_TIME = 2**19


def _in_time(channel: SharedChannel, symbols: Indices, others: Indices) -> Floats:
    seconds = np.subtract.outer(symbols, others) * 15e-3 / (14 * channel.subcarrier_spacing_khz)
    return np.asarray(special.j0(2 * np.pi * channel.doppler_hz * seconds))


def draw_taps(channel: SharedChannel, symbols: Indices, count: int, rng: Generator) -> Complexes:
    """[packet, antenna, tap, symbol], of unit power, at these OFDM ``symbols``."""
    shape = count, channel.antennas, len(channel.taps.delays), symbols.size
    if not channel.fades_last:
        return np.ones(shape, np.complex128)
    covariance = _in_time(channel, symbols, symbols) + _JITTER * np.eye(symbols.size)
    innovations = complex_noise(rng, shape).reshape(-1, symbols.size)
    return np.reshape(innovations @ np.linalg.cholesky(covariance).T, shape)


class SlotLink:
    """Any one slot of ``grant``. A resource element is a pair of a symbol and a subcarrier."""

    def __init__(self, channel: SharedChannel, grant: Grant) -> None:
        self._channel, self._grant = channel, grant
        self._dmrs = channel.grant_link.dmrs(grant.symbols)
        self.bits_per_symbol = channel.grant_link.mcs(grant.mcs).bits_per_symbol
        every = [(t, f) for t in range(grant.symbols) for f in range(12 * grant.prbs)]
        pilots = [(t, f) for t, f in every if t in self._dmrs and f % 2 == 0]
        data = [(t, f) for t, f in every if t not in self._dmrs or (f % 2 and grant.cdm_groups < 2)]
        self._pilots, self._data = np.array(pilots).T, np.array(data).T
        self.coded_bits = len(data) * self.bits_per_symbol

        snr = channel.snr * min((channel.full_power_prbs or grant.prbs) / grant.prbs, 1)
        delays_ns, powers_db = map(np.array, channel.taps)
        powers = 10 ** (powers_db / 10) / np.sum(10 ** (powers_db / 10))
        places = 12 * grant.first_prb + np.arange(12 * grant.prbs)
        # The receiver's window starts with the first path.
        phases = np.outer(
            1e3 * channel.subcarrier_spacing_khz * places, 1e-9 * (delays_ns - delays_ns.min())
        )
        # [subcarrier, tap]: what a tap of unit power adds to √ρ·H.
        self._responses = np.sqrt(snr * powers) * np.exp(-2j * np.pi * phases)
        # The weights [data, pilot] of the estimate, if one is made, and the noise assumed [data].
        self._filter: Complexes | None = None
        self._noise = np.ones(len(data))
        if channel.estimator == "averaged":
            self._filter, self._noise = self._averaged()
        elif channel.estimator == "lmmse":
            self._filter, self._noise = self._lmmse(snr)

    def _covariance(self, elements: Indices) -> Complexes:
        """E[ρ·H·H*] between these resource elements and the pilots."""
        in_frequency = self._responses[elements[1]] @ self._responses[self._pilots[1]].conj().T
        return np.asarray(_in_time(self._channel, elements[0], self._pilots[0]) * in_frequency)

    def _lmmse(self, snr: float) -> tuple[Complexes, Floats]:
        noise = np.eye(self._pilots.shape[1]) / self._grant.cdm_groups
        with_pilots = self._covariance(self._data)
        weights = linalg.solve(self._covariance(self._pilots) + noise, with_pilots.conj().T)
        return weights.conj().T, 1 + snr - np.sum(with_pilots * weights.T, axis=1).real

    def _averaged(self) -> tuple[Complexes, Floats]:
        (times, subcarriers), (pilot_times, pilot_subcarriers) = self._data, self._pilots
        weights = np.equal.outer(subcarriers // 12, pilot_subcarriers // 12) / 6
        for symbol in self._dmrs:
            along = np.asarray(np.interp(times, self._dmrs, np.equal(self._dmrs, symbol)))
            weights[:, pilot_times == symbol] *= along[:, None]
        return weights + 0j, 1 + np.sum(weights**2, axis=1) / self._grant.cdm_groups

    def llrs(self, bits: Bits, taps: Complexes, rng: Generator) -> Floats:
        """Send ``bits[packet, bit]`` over the ``taps`` of the slot's symbols."""
        width, points = self.bits_per_symbol, gray_constellation(self.bits_per_symbol, 1.0)
        grid = np.swapaxes(taps, 2, 3) @ self._responses.T
        h = estimate = grid[:, :, self._data[0], self._data[1]]
        if self._filter is not None:
            heard = grid[:, :, self._pilots[0], self._pilots[1]]
            heard = heard + complex_noise(rng, heard.shape) / math.sqrt(self._grant.cdm_groups)
            estimate = (heard.reshape(-1, heard.shape[2]) @ self._filter.T).reshape(h.shape)
        letters = bits.reshape(len(bits), -1, width) @ (1 << np.arange(width))
        received = h * points[letters][:, None] + complex_noise(rng, h.shape)
        # −Σ|y − ĥx|²/σ² over the antennas, without the term that is the same for every letter x.
        matched = np.sum(estimate.conj() * received, axis=1) / self._noise
        energy = np.sum(np.abs(estimate) ** 2, axis=1) / self._noise
        most, parts = max(_SCORES_AT_A_TIME // (len(bits) << width), 1), []
        for first in range(0, letters.shape[1], most):
            z, b = matched[:, first : first + most, None], energy[:, first : first + most, None]
            scores = 2 * (z * points.conj()).real - b * np.abs(points) ** 2
            parts.append(bit_llrs(np.ascontiguousarray(scores), width))
        return np.concatenate(parts, axis=1)


slot_link = lru_cache(maxsize=4)(SlotLink)
