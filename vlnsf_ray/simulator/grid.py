"""The tapped delay line from its definition: taps, pilots, and the textbook LMMSE formula.

Times are in seconds and frequencies in Hz. Nothing is expanded in modes or left out.
"""

import math
from collections.abc import Iterator

import numpy as np
from numpy.random import Generator
from scipy import linalg, special

from vlnsf_ray.channels.tdl.channel import Tdl
from vlnsf_ray.simulator.clock import next_round_begins
from vlnsf_ray.simulator.decoder import Floats, Indices
from vlnsf_ray.simulator.symbols import Complexes, complex_noise
from vlnsf_ray.spec.design import Round

# A little power of their own keeps the covariance of slow taps positive definite.
_JITTER = 1e-10


class GridLink:
    """The taps of ``count`` packets, and the pilots that their receivers have heard so far."""

    def __init__(self, channel: Tdl, rng: Generator, count: int) -> None:
        self._channel, self._rng, self._count = channel, rng, count
        spacing, blocks = 1e3 * channel.subcarrier_spacing_khz, range(channel.resource_blocks)
        places = [12 * channel.resource_block_spacing * b + j for b in blocks for j in range(12)]
        self._symbol_time, self._uses_so_far = 15 / (14 * spacing), 0
        delays_ns, powers_db = map(np.array, channel.taps)
        powers = 10 ** (powers_db / 10) / np.sum(10 ** (powers_db / 10))
        # [subcarrier, tap]: what a tap of unit power adds to H.
        phases = np.outer(spacing * np.array(places), 1e-9 * delays_ns)
        self._responses = np.sqrt(powers) * np.exp(-2j * np.pi * phases)
        # The OFDM symbols so far, and their innovations [packet, antenna, tap, symbol].
        self._times = np.empty(0)
        self._innovations = np.empty((count, channel.antennas, powers.size, 0), np.complex128)
        # Each pilot's time and subcarrier, and what arrived over √ρ: [packet, antenna, pilot].
        self._pilot_times, self._pilot_subcarriers = np.empty(0), np.empty(0, np.int64)
        self._heard = np.empty((count, channel.antennas, 0), np.complex128)

    def elements(
        self, packets: Indices, each: Round
    ) -> Iterator[tuple[Complexes, Complexes, float]]:
        """For each data symbol of the round: H and Ĥ [packet, antenna], and the noise assumed."""
        channel, width = self._channel, len(self._responses)
        first = (self._uses_so_far + channel.header_length) / width
        times = (first + np.arange((each.n - channel.header_length) // width)) * self._symbol_time
        self._uses_so_far = next_round_begins(channel, self._uses_so_far + each.n + each.n_f)
        taps = self._new_taps(times)[packets]

        carrying = math.ceil(2 * each.n_p / width)
        pilot_symbols = [i * times.size // carrying for i in range(carrying)]
        p = each.n_p // max(carrying, 1)
        comb = np.array([(2 * j + 1) * width // (2 * p) for j in range(p)], np.int64)
        if is_estimated := channel.estimator == "lmmse":
            for symbol in pilot_symbols:
                self._hear(
                    packets, taps[..., symbol] @ self._responses[comb].T, times[symbol], comb
                )
            among_pilots = self._covariance(self._pilot_times, self._pilot_subcarriers)
            root = np.linalg.cholesky(among_pilots + np.eye(len(among_pilots)) / channel.snr)
            heard = self._heard[packets].reshape(-1, len(root))
            weighted = linalg.cho_solve((root, True), heard.T).T
        for symbol, time in enumerate(times):
            data = np.setdiff1d(np.arange(width), comb if symbol in pilot_symbols else comb[:0])
            h = estimate = taps[..., symbol] @ self._responses[data].T
            error = np.zeros(data.size)
            if is_estimated:
                with_pilots = self._covariance(np.full(data.size, time), data)
                estimate = (weighted @ with_pilots.T).reshape(h.shape)
                explained = linalg.solve_triangular(root, with_pilots.conj().T, lower=True)
                error = 1 - np.sum(np.abs(explained) ** 2, axis=0)
            for k in range(data.size):
                yield h[..., k].copy(), estimate[..., k].copy(), 1 + channel.snr * float(error[k])

    def _in_time(self, times: Floats, others: Floats) -> Floats:
        lags = np.subtract.outer(times, others)
        return np.asarray(special.j0(2 * np.pi * self._channel.doppler_hz * lags))

    def _covariance(self, times: Floats, subcarriers: Indices) -> Complexes:
        """E[H·H*] between these resource elements and all pilots so far."""
        in_frequency = (
            self._responses[subcarriers] @ self._responses[self._pilot_subcarriers].conj().T
        )
        return np.asarray(self._in_time(times, self._pilot_times) * in_frequency)

    def _new_taps(self, times: Floats) -> Complexes:
        """[packet, antenna, tap, symbol], of unit power.

        A Cholesky factor begins with that of the earlier times, so the taps already sent stand.
        """
        self._times = np.append(self._times, times)
        new = complex_noise(self._rng, (*self._innovations.shape[:3], times.size))
        self._innovations = np.concatenate([self._innovations, new], axis=3)
        covariance = self._in_time(self._times, self._times) + _JITTER * np.eye(self._times.size)
        factor = np.linalg.cholesky(covariance)[-times.size :]
        return np.reshape(self._innovations.reshape(-1, self._times.size) @ factor.T, new.shape)

    def _hear(self, packets: Indices, h: Complexes, time: float, subcarriers: Indices) -> None:
        """Send a pilot of amplitude √ρ on each of the subcarriers."""
        heard = np.zeros((self._count, *h.shape[1:]), np.complex128)
        heard[packets] = h + complex_noise(self._rng, h.shape) / math.sqrt(self._channel.snr)
        self._heard = np.concatenate([self._heard, heard], axis=2)
        self._pilot_times = np.append(self._pilot_times, np.full(subcarriers.size, time))
        self._pilot_subcarriers = np.append(self._pilot_subcarriers, subcarriers)
